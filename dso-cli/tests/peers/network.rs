//! Hosts and links in namespaces of a test's own, which need no privileges and go with their last process.

use crate::support::{Process, Site};

/// Each host has its own `/run`, a resolver on its loopback, and no user but root, whom the daemons can then become.
const PREPARE: &str = "\
mount -t tmpfs run /run
mount --bind etc/resolv.conf /etc/resolv.conf
mount --bind etc/passwd /etc/passwd
mount --bind etc/group /etc/group
ip link set lo up
echo ready
exec sleep 600";

/// A machine with no link yet. The first also has the switches.
pub(crate) struct Host<'a> {
    site: &'a Site,
    /// What runs a command here.
    prefix: String,
    id: u32,
    _holder: Option<Process>,
}

impl<'a> Host<'a> {
    /// The first host of a new network.
    pub(crate) fn hub(site: &'a Site) -> Self {
        Self::here(site).hold("unshare --map-root-user --net --mount")
    }

    /// The namespaces that this process is in.
    pub(crate) fn here(site: &'a Site) -> Self {
        let users = ["root", "avahi", "messagebus"];
        site.write("etc/passwd", &users.map(|user| format!("{user}:x:0:0::/:/bin/sh\n")).concat());
        site.write("etc/group", &users.map(|user| format!("{user}:x:0:\n")).concat());
        site.write("etc/resolv.conf", "nameserver 127.0.0.1\nsearch example.com\n");
        site.write("prepare", PREPARE);
        Self { site, prefix: String::new(), id: std::process::id(), _holder: None }
    }

    /// Another host, with an interface on each of these switches: `eth0`, `eth1` and so on, each with its addresses.
    pub(crate) fn host(&self, links: &[(&str, &str)]) -> Self {
        let host = self.hold("unshare --net --mount");
        for (number, (switch, addresses)) in links.iter().enumerate() {
            let (id, port) = (host.id, format!("p{}-{number}", host.id));
            self.run(&format!(
                "ip link show {switch} >/dev/null 2>&1 || ip link add {switch} up type bridge mcast_snooping 0
                 ip link add {port} up master {switch} type veth peer name eth{number} netns {id}"
            ));
            let add = |address| format!("ip address add {address} dev eth{number}\n");
            host.run(&format!(
                "echo 0 > /proc/sys/net/ipv6/conf/eth{number}/accept_dad
                 {}ip link set eth{number} up
                 until ip link show eth{number} | grep -q 'state UP'; do sleep 0.05; done",
                addresses.split(' ').map(add).collect::<String>()
            ));
        }
        host
    }

    pub(crate) fn start(&self, command: &str) -> Process {
        self.site.start(&format!("{}{command}", self.prefix))
    }

    /// Runs a script that must succeed, and gives its output.
    #[track_caller]
    pub(crate) fn run(&self, script: &str) -> String {
        self.site.run(&format!("{}sh -ec '{}'", self.prefix, script.replace('\'', r"'\''")))
    }

    fn hold(&self, unshare: &str) -> Self {
        let holder = self.start(&format!("{unshare} sh -e prepare"));
        holder.line_with("ready");
        let (id, own_users) = (holder.id(), unshare.contains("--map-root-user") || self.prefix.contains("--user"));
        let users = if own_users { "--user --preserve-credentials" } else { "" };
        Self {
            site: self.site,
            prefix: format!("nsenter -t {id} {users} --net --mount --wd=. "),
            id,
            _holder: Some(holder),
        }
    }
}
