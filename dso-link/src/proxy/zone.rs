//! One delegated zone: how its names map to the link's (RFC 8766 section 5.5), and its own records (section 6).

use dso_core::server::Ports;
use dso_core::wire::{Soa, Srv};
use dso_core::{Name, Question, Record, Type};

use super::Config;

/// The TTL of all that an ordinary query is told, and of the zone's own records (sections 5.5.1 and 6.1).
pub(super) const TTL: u32 = 10;

/// The services that are about the zone itself (section 6.4, and RFC 9665 section 3.1.1).
const OWN_SERVICES: [[&str; 2]; 9] = [
    ["_dns-push-tls", "_tcp"],
    ["_dns-llq", "_udp"],
    ["_dns-llq", "_tcp"],
    ["_dns-llq-tls", "_tcp"],
    ["_dns-update", "_udp"],
    ["_dns-update", "_tcp"],
    ["_dns-update-tls", "_tcp"],
    ["_dnssd-srp", "_tcp"],
    ["_dnssd-srp-tls", "_tcp"],
];

#[derive(Debug)]
pub(super) struct Zone {
    pub(super) origin: Name,
    /// What the origin stands for: `local.`, or in a reverse zone itself.
    on_link: Name,
    /// Where the names of hosts go, and where other names in RDATA.
    hosts: Name,
    others: Name,
}

impl Zone {
    pub(super) fn new(origin: &Name, config: &Config) -> Self {
        let forward = config.zones.iter().find(|zone| !zone.is_reverse()).filter(|_| origin.is_reverse());
        let hosts = config.hosts.as_ref().or(forward).unwrap_or(origin).clone();
        let (on_link, others) = if origin.is_reverse() { (origin.clone(), &hosts) } else { (Name::local(), origin) };
        Self { origin: origin.clone(), on_link, others: others.clone(), hosts }
    }

    /// What to ask the link, unless the name would be too long there.
    pub(super) fn question_on_link(&self, Question { name, rtype, .. }: &Question) -> Option<Question> {
        let rtype = if matches!(*rtype, Type::NSEC | Type::NSEC3) { Type::ANY } else { *rtype };
        Some(Question::new(name.moved(&self.origin, &self.on_link)?, rtype))
    }

    /// A record of the link as this zone has it, unless it is another zone's or a name would be too long.
    pub(super) fn translate(&self, record: &Record) -> Option<Record> {
        let owner = record.name().moved(&self.on_link, &self.origin)?;
        let inner = |name: Name| {
            // Only the names of services and their instances have labels that begin with an underscore.
            let is_host = record.rtype() == Type::SRV || !name.labels().any(|label| label.starts_with(b"_"));
            let zone = if is_host { &self.hosts } else { &self.others };
            if name.is_within(&Name::local()) { name.moved(&Name::local(), zone) } else { Some(name) }
        };
        let record = self.with_admin_url(record).or_else(|| record.with_names(inner))?;
        Some(record.with_name(owner))
    }

    /// Undoes [`translate`](Self::translate), but for a URL in a TXT record.
    pub(super) fn translate_back(&self, record: &Record) -> Option<Record> {
        let mut zones = [&self.hosts, &self.others];
        zones.sort_by_key(|zone| std::cmp::Reverse(zone.as_wire().len()));
        let inner = |name: Name| zones.iter().find_map(|zone| name.moved(zone, &Name::local())).or(Some(name));
        Some(record.with_names(inner)?.with_name(record.name().moved(&self.origin, &self.on_link)?))
    }

    pub(super) fn soa(&self, config: &Config) -> Record {
        let usual = || config.hostname.parent().and_then(|domain| domain.child("hostmaster").ok());
        let (mname, rname) = (config.hostname.clone(), config.mailbox.clone().or_else(usual).unwrap_or(Name::root()));
        let soa = Soa { mname, rname, serial: 0, refresh: 7200, retry: 3600, expire: 86400, minimum: TTL };
        Record::soa(self.origin.clone(), TTL, &soa)
    }

    /// All the records at a name that is the proxy's own, and not a device's.
    pub(super) fn own_records(&self, name: &Name, config: &Config, ports: Ports) -> Option<Vec<Record>> {
        let depth = name.labels().count() - self.origin.labels().count();
        let has = |labels: &[&str]| {
            depth >= labels.len()
                && name.labels().zip(labels).all(|(one, two)| one.eq_ignore_ascii_case(two.as_bytes()))
        };
        if depth == 0 {
            let server = |server: &Name| Record::new(name.clone(), Type::NS, TTL, server.as_wire().to_vec()).ok();
            return Some(config.servers().filter_map(server).chain([self.soa(config)]).collect());
        }
        if let Some(place) = OWN_SERVICES.iter().position(|service| depth == 2 && has(service)) {
            let srv = |port| Srv { priority: 0, weight: 0, port, target: config.hostname.clone() };
            let port = [ports.tls, ports.dns].get(place).copied().flatten();
            return Some(port.map(|port| Record::srv(name.clone(), TTL, &srv(port))).into_iter().collect());
        }
        // Section 6.5: in a reverse zone these are under the address of a subnet.
        let kinds = [("db", 1), ("b", usize::MAX), ("lb", usize::MAX), ("r", 0), ("dr", 0)];
        let (_, most) = kinds.into_iter().find(|(kind, _)| has(&[kind, "_dns-sd", "_udp"]))?;
        let own = config.zones.iter().filter(|zone| config.browse.is_empty() && !zone.is_reverse()).take(1);
        Some(config.browse.iter().chain(own).take(most).map(|domain| Record::ptr(name.clone(), TTL, domain)).collect())
    }

    /// A TXT record whose `adminurl` is on a host of the link, with that host's new name (section 5.5.5).
    fn with_admin_url(&self, record: &Record) -> Option<Record> {
        let mut strings: Vec<_> = record.as_txt()?.map(<[u8]>::to_vec).collect();
        let pair =
            strings.iter_mut().find(|it| it.get(..9).is_some_and(|key| key.eq_ignore_ascii_case(b"adminurl=")))?;
        let (scheme, rest) = str::from_utf8(pair).ok()?.split_once("://")?;
        let (host, path) = rest.split_at(rest.find([':', '/', '?', '#']).unwrap_or(rest.len()));
        let (label, top) = host.strip_suffix('.').unwrap_or(host).rsplit_once('.')?;
        // A zone of rich text would make no URL.
        let zone =
            Some(self.hosts.to_string()).filter(|zone| top.eq_ignore_ascii_case("local") && !zone.contains('\\'))?;
        *pair = format!("{scheme}://{label}.{}{path}", zone.trim_end_matches('.')).into_bytes();
        Record::txt(record.name().clone(), record.ttl(), strings).ok()
    }
}
