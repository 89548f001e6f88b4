//! The servers of the fan-out, each set up to cost as little as it can. None stores a change or checks a password.

use crate::audience::Venue;
use crate::daemons::free_address;
use crate::options::Options;
use crate::programs::{quoted, serve_push};
use crate::protocol::Protocol;
use crate::support::{Process, Site};

pub(crate) const NAMES: [&str; 4] = ["dso", "nats-server", "mosquitto", "floor"];

pub(crate) fn start(options: &Options, site: &Site, name: &'static str) -> (Process, Venue) {
    let tls = free_address();
    let (command, ready, protocol, plain) = match name {
        "dso" => {
            let server = serve_push(options, site, "");
            let venue = Venue::from(&server);
            return (server.process, venue);
        }
        "nats-server" => (nats(site, tls.port()), "Server is ready", Protocol::Nats, None),
        "mosquitto" => (mosquitto(site, tls.port()), " running", Protocol::Mqtt, None),
        _ => {
            let (program, plain) = (quoted(&std::env::current_exe().unwrap()), free_address());
            (format!("{program} --floor {plain} {tls}"), "listening", Protocol::Push, Some(plain))
        }
    };
    let process = site.start(&command);
    process.log_with(ready);
    (process, Venue { name, protocol, tls, plain })
}

fn nats(site: &Site, port: u16) -> String {
    let config = format!(
        r#"
listen: "127.0.0.1:{port}"
# Core NATS, without JetStream, and with no events about each connection.
no_system_account: true
# Its periodic PINGs would count as the cost of deliveries.
ping_interval: "1h"
# On a busy machine, the default of two seconds drops handshakes that are only waiting their turn.
tls {{ cert_file: "server.pem", key_file: "server.key", timeout: 30 }}
"#
    );
    site.write("nats.conf", &config);
    "nats-server -c nats.conf".into()
}

fn mosquitto(site: &Site, port: u16) -> String {
    let config = format!(
        "
# Started as root, it would become a user who cannot read the key. Anyone else stays who they are.
user root
allow_anonymous true
# No line in the log for each connection, and no statistics to publish.
connection_messages false
sys_interval 0
# Its search for duplicates makes a change cost the square of the number of subscribers.
allow_duplicate_messages true
# As the others do. Nagle's algorithm would hold a change back until the one before is acknowledged.
set_tcp_nodelay true
listener {port} 127.0.0.1
certfile server.pem
keyfile server.key
"
    );
    site.write("mosquitto.conf", &config);
    "mosquitto -c mosquitto.conf".into()
}
