//! Devices that speak only Multicast DNS.

use crate::network::Host;
use crate::support::{Process, Site};

const ZEROCONF: &str = r#"
import signal, sys
from zeroconf import ServiceInfo, Zeroconf

instance, address = sys.argv[1:]
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
stack = Zeroconf(interfaces=[address])
name = f"{instance}._ipp._tcp.local."
stack.register_service(
    ServiceInfo("_ipp._tcp.local.", name, 631, properties={"rp": "z"}, server="zc.local.", parsed_addresses=[address])
)
print("ready", flush=True)
signal.sigwait({signal.SIGTERM})
stack.close()
"#;

/// avahi-daemon as the host `name`, with a colour printer called `instance`. SIGTERM makes it say goodbye.
pub(crate) fn avahi(site: &Site, host: &Host<'_>, name: &str, instance: &str) -> Process {
    let service = format!(
        "<service-group><name>{instance}</name><service><type>_ipp._tcp</type><subtype>_color._sub._ipp._tcp</subtype>\
         <port>631</port><txt-record>rp={name}</txt-record></service></service-group>"
    );
    site.write(&format!("{name}/services/printer.service"), &service);
    let daemon = avahi_daemon(site, host, name, "enable-dbus=no");
    daemon.log_with("successfully established");
    daemon
}

pub(crate) fn avahi_daemon(site: &Site, host: &Host<'_>, name: &str, settings: &str) -> Process {
    let settings = format!("[server]\nhost-name={name}\n{settings}\n[wide-area]\nenable-wide-area=no\n");
    site.write(&format!("{name}/avahi-daemon.conf"), &settings);
    host.run(&format!("mount --bind {name} /etc/avahi"));
    host.start("avahi-daemon --no-drop-root --no-chroot --no-rlimits")
}

/// python-zeroconf as the host `zc`, with a printer called `instance`. SIGTERM makes it say goodbye.
pub(crate) fn zeroconf(site: &Site, host: &Host<'_>, instance: &str, address: &str) -> Process {
    site.write("device.py", ZEROCONF);
    // Debian's package is for Debian's Python, whichever comes first on the path.
    let device = host.start(&format!("/usr/bin/python3 device.py '{instance}' {address}"));
    device.line_with("ready");
    device
}
