//! The records that a zone lacks for clients to find this server (RFC 8765 section 6.1).

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use dso_tokio::zone::Zone;
use dso_tokio::zone::text::Line;
use dso_tokio::{Name, Record, Srv, Type};

use super::start::Running;

const TTL: u32 = 3600;
/// Hints for more zones than this are logged only with `-v`.
const MAX_SHOWN: usize = 10;
/// The least and the most time between two looks for a followed zone.
const PAUSES: [Duration; 2] = [Duration::from_millis(50), Duration::from_secs(5)];

/// Logs a hint for each zone that needs one, a followed one once it has arrived, and then rests.
pub(super) async fn give(running: &Running) -> Infallible {
    let files = running.zones.files.iter().map(|(origin, _)| (origin, true));
    let mut waiting: Vec<_> = files.chain(running.settings.followed().map(|(origin, _)| (origin, false))).collect();
    let (mut pause, mut given) = (PAUSES[0], 0);
    while !waiting.is_empty() {
        waiting.retain(|&(origin, is_primary)| {
            let Some(zone) = running.zones.source.zone(origin) else { return true };
            if let Some(records) = missing(&zone, running.server.tls_addresses(), is_primary) {
                log(origin, is_primary, &records, given);
                given += 1;
            }
            false
        });
        tokio::time::sleep(pause).await;
        pause = PAUSES[1].min(pause * 2);
    }
    std::future::pending().await
}

fn log(origin: &Name, is_primary: bool, records: &[Record], earlier: usize) {
    let place = if is_primary { "to its file" } else { "at its primary" };
    let lines: String = records.iter().map(|record| format!("\n{}", Line(record))).collect();
    let hint = format!("{origin:#} does not advertise this server; for clients to find it, add {place}:{lines}");
    if earlier == MAX_SHOWN {
        tracing::info!("more zones do not advertise this server; -v shows what to add");
    }
    if earlier < MAX_SHOWN { tracing::info!("{hint}") } else { tracing::debug!("{hint}") }
}

/// What to add, if no SRV record leads to any of `listeners`.
fn missing(zone: &Zone, listeners: &[SocketAddr], is_primary: bool) -> Option<Vec<Record>> {
    let owner = zone.origin().child("_tcp").and_then(|name| name.child("_dns-push-tls")).ok()?;
    let present = zone.rrset(&owner, Type::SRV);
    // The target `.` says that there is to be no service.
    let settles = |srv: Srv| srv.target.is_root() || listeners.iter().any(|it| may_lead_to(zone, &srv, *it));
    if present.iter().filter_map(Record::as_srv).any(settles) {
        return None;
    }
    let (ttl, mut records) = (present.first().map_or(TTL, Record::ttl), Vec::new());
    for listener in listeners {
        let (target, address) = host(zone, listener.ip(), is_primary)?;
        let srv = Record::srv(owner.clone(), ttl, &Srv { priority: 0, weight: 0, port: listener.port(), target });
        for record in [srv].into_iter().chain(address) {
            if !records.contains(&record) {
                records.push(record);
            }
        }
    }
    Some(records)
}

/// A target that the zone has no address for may be this server, and so may any if it listens on all addresses.
fn may_lead_to(zone: &Zone, srv: &Srv, listener: SocketAddr) -> bool {
    let known = addresses(zone, &srv.target);
    srv.port == listener.port()
        && (listener.ip().is_unspecified() || known.is_empty() || known.contains(&listener.ip()))
}

/// A name for the host that listens on `ip`, with the address record that the zone would need for it.
fn host(zone: &Zone, ip: IpAddr, is_primary: bool) -> Option<(Name, Option<Record>)> {
    let apex = |rtype| zone.rrset(zone.origin(), rtype).into_iter().filter_map(|record| record.names().next());
    // Only an address of this machine can be bound.
    let is_here = |other: IpAddr| if ip.is_unspecified() { UdpSocket::bind((other, 0)).is_ok() } else { other == ip };
    let mut servers = apex(Type::SOA).chain(apex(Type::NS));
    if let Some(name) = servers.find(|name| addresses(zone, name).into_iter().any(is_here)) {
        return Some((name, None));
    }
    if ip.is_unspecified() {
        let name = if is_primary { apex(Type::SOA).next() } else { zone.origin().child("THIS-HOST").ok() };
        return Some((name?, None));
    }
    let labels = ["push".into()].into_iter().chain((2..).map(|number: u32| format!("push{number}")));
    let mut names = labels.map_while(|label| zone.origin().child(label).ok());
    let is_free =
        |name: &Name| [Type::A, Type::AAAA, Type::CNAME, Type::NS].iter().all(|&it| zone.rrset(name, it).is_empty());
    let name = names.find(|name| is_free(name) || addresses(zone, name).contains(&ip))?;
    Some((name.clone(), is_free(&name).then(|| Record::address(name, TTL, ip))))
}

fn addresses(zone: &Zone, name: &Name) -> Vec<IpAddr> {
    [Type::A, Type::AAAA]
        .into_iter()
        .flat_map(|rtype| zone.rrset(name, rtype))
        .filter_map(|it| it.as_address())
        .collect()
}

#[cfg(test)]
mod tests {
    use dso_tokio::zone::ZoneFile;

    use super::*;

    const SRV: &str = "_dns-push-tls._tcp.example.com. 3600 IN SRV 0 0 853";

    fn hint(more: &str, listener: &str, is_primary: bool) -> Vec<String> {
        let text = format!("$TTL 1h\n@ SOA ns hostmaster 1 1h 1h 1w 1h\n@ NS ns\nns A 192.0.2.53\n{more}\n");
        let zone = ZoneFile::new("example.com.zone").load(|_| Ok(text.clone().into())).unwrap().zone;
        let records = missing(&zone, &[listener.parse().unwrap()], is_primary);
        records.iter().flatten().map(|record| Line(record).to_string()).collect()
    }

    #[test]
    fn the_target_is_a_name_for_this_host() {
        assert_eq!(hint("", "192.0.2.53:853", true), [format!("{SRV} ns.example.com.")]);
        assert_eq!(hint("", "[::]:853", true), [format!("{SRV} ns.example.com.")]);
        assert_eq!(hint("", "[::]:853", false), [format!("{SRV} THIS-HOST.example.com.")]);
        assert_eq!(hint("@ NS b\nb A 127.0.0.1", "[::]:853", false), [format!("{SRV} b.example.com.")]);
        assert_eq!(hint("push A 192.0.2.7", "192.0.2.7:853", true), [format!("{SRV} push.example.com.")]);
        assert_eq!(
            hint("push CNAME ns", "192.0.2.7:853", true),
            [format!("{SRV} push2.example.com."), "push2.example.com. 3600 IN A 192.0.2.7".into()]
        );
    }

    #[test]
    fn only_a_record_that_may_lead_here_silences_it() {
        for (data, listener, is_silent) in [
            ("853 ns", "192.0.2.53:853", true),
            ("853 ns", "0.0.0.0:853", true),
            ("853 host.example.net.", "192.0.2.7:853", true),
            ("0 .", "192.0.2.7:853", true),
            ("853 ns", "192.0.2.53:8853", false),
            ("853 ns", "192.0.2.7:853", false),
        ] {
            let hint = hint(&format!("_dns-push-tls._tcp SRV 0 0 {data}"), listener, true);
            assert_eq!(hint.is_empty(), is_silent, "{data} for {listener}");
        }
    }
}
