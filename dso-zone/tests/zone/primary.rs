//! Answering AXFR and IXFR.

use dso_core::wire::{EdnsOption, Flags, Message};
use dso_core::{Rcode, Record, Transport, Type};
use dso_zone::{Access, Caller, Catalog, Denial, Handling, Limits, Rule, Transfer, Zone, ZoneAccess};

use crate::support::*;

fn open(zones: impl IntoIterator<Item = Zone>) -> Catalog {
    let mut access = Access::default();
    (access.update, access.transfer) = (vec![Rule::ANY], vec![Rule::ANY]);
    Catalog::new(zones, access).unwrap()
}

fn xot() -> Caller<'static> {
    local(Transport::Tls).with_xot(true)
}

fn since(serial: u32) -> Message {
    let mut request = Message::query(7, question("@ IXFR"));
    request.authorities.push(record(&format!("@ SOA . . {serial} 0 0 0 0")));
    request
}

fn begin(catalog: &Catalog, request: &Message, client: &Caller<'_>) -> Result<Transfer, (Rcode, Option<Denial>)> {
    match catalog.handle(&request.encode().unwrap(), client, NOW) {
        Handling::Transfer(transfer) => Ok(transfer),
        Handling::Reply(reply) => Err((rcode(&reply.response.unwrap()), reply.denial)),
        other => panic!("{other:?}"),
    }
}

fn messages(mut transfer: Transfer) -> impl Iterator<Item = Message> {
    std::iter::from_fn(move || transfer.next_message(NOW)).map(|wire| Message::decode(&wire).unwrap())
}

/// An SOA record is shown as its serial.
fn summary(transfer: Transfer) -> Vec<String> {
    let show =
        |record: Record| record.as_soa().map_or_else(|| lines([&record]).remove(0), |soa| soa.serial.to_string());
    messages(transfer).flat_map(|message| message.answers).map(show).collect()
}

pub(crate) fn ixfr(catalog: &Catalog, serial: u32) -> Vec<String> {
    summary(begin(catalog, &since(serial), &xot()).unwrap())
}

#[test]
fn ixfr_has_each_step_since_the_serial_and_else_the_whole_zone() {
    let mut catalog = open([zone("")]);
    update(&mut catalog, &["+a TXT one"]);
    update(&mut catalog, &["-a TXT", "+a TXT two"]);
    let (one, two) = ("a 300 TXT \"one\"", "a 300 TXT \"two\"");
    assert_eq!(ixfr(&catalog, 1), ["3", "1", "2", one, "2", one, "3", two, "3"]);
    assert_eq!(ixfr(&catalog, 2), ["3", "2", one, "3", two, "3"]);
    assert_eq!((ixfr(&catalog, 3), ixfr(&catalog, 4)), (vec!["3".into()], vec!["3".into()]));
    assert_eq!(ixfr(&catalog, 0), ["3", "@ 300 NS ns", two, "ns 300 A 192.0.2.53", "3"]);
}

#[test]
fn the_journal_keeps_to_its_limit() {
    let mut limits = Limits::default();
    limits.journal = 1000;
    let mut catalog = open([Zone::new(name("@"), zone("").records(), limits).unwrap()]);
    (0..20).for_each(|number| _ = update(&mut catalog, &[format!("+a TXT {number}")]));
    let reachable: Vec<_> = (1..21).filter(|&serial| ixfr(&catalog, serial)[1] == serial.to_string()).collect();
    assert_eq!(reachable, [16, 17, 18, 19, 20]);
}

#[test]
fn a_transfer_is_of_the_version_that_was_asked_for() {
    let mut catalog = open([zone("$GENERATE 1-2000 host$ A 192.0.2.1\nzz TXT old")]);
    let mut request = Message::query(7, question("@ AXFR"));
    request.edns.as_mut().unwrap().options.push(EdnsOption { code: EdnsOption::PADDING, data: Default::default() });
    let mut rest = messages(begin(&catalog, &request, &xot()).unwrap());
    let mut all = vec![rest.next().unwrap()];
    update(&mut catalog, &["-zz TXT", "+zz TXT new"]);
    all.extend(rest);

    assert!(all.len() > 2);
    for message in &all {
        assert_eq!((message.header.id, message.header.flags), (7, Flags::QR | Flags::AA | Flags::RD));
        assert_eq!((message.encode().unwrap().len() % 468, message.answers.is_empty()), (0, false));
    }
    let records: Vec<_> = all.into_iter().flat_map(|message| message.answers).collect();
    assert_eq!((records.len(), records[0].rtype(), &records[0]), (2005, Type::SOA, &records[2004]));
    assert_eq!(lines([&records[2003]]), ["zz 300 TXT \"old\""]);
}

#[test]
fn a_record_that_fits_no_message_ends_the_transfer_with_an_error() {
    let records = zone("").records().chain([raw(Type(65280), &[0; 65_530])]);
    let catalog = open([Zone::new(name("@"), records, Limits::default()).unwrap()]);
    let codes = messages(begin(&catalog, &since(0), &xot()).unwrap()).map(|message| message.header.rcode);
    assert_eq!(codes.collect::<Vec<_>>(), [Rcode::NOERROR, Rcode::SERVFAIL]);
}

#[test]
fn a_transfer_needs_a_rule_and_tls_as_rfc_9103_has_it() {
    let (catalog, request) = (open([zone("")]), Message::query(7, question("@ AXFR")));
    let refusal = |catalog, request, client| begin(catalog, request, &client).map(drop).unwrap_err();
    let closed = serve("");
    assert_eq!(refusal(&closed, &request, xot()), (Rcode::REFUSED, Some(Denial::TransferForbidden)));
    assert_eq!(refusal(&catalog, &request, local(Transport::Tls)), (Rcode::REFUSED, Some(Denial::NotXot)));
    assert_eq!(refusal(&catalog, &request, local(Transport::Tcp)), (Rcode::REFUSED, Some(Denial::CleartextTransfer)));
    let [elsewhere, bare] = ["ns AXFR", "@ IXFR"].map(|text| Message::query(7, question(text)));
    assert_eq!(refusal(&catalog, &elsewhere, xot()), (Rcode::NOTAUTH, Some(Denial::NoSuchZone(name("ns")))));
    assert_eq!(refusal(&catalog, &bare, xot()), (Rcode::FORMERR, None));

    let response = closed.answer(&request.encode().unwrap(), &xot(), NOW).response.unwrap();
    assert_eq!(Message::decode(&response).unwrap().edns.unwrap().option(15).unwrap()[..], [0, 18]);
}

#[test]
fn over_udp_there_is_only_the_soa() {
    let mut access = Access::default();
    (access.transfer, access.cleartext_transfer) = (vec![Rule::ANY], true);
    let (catalog, client) = (Catalog::new([zone("")], access).unwrap(), local(Transport::Udp));
    assert_eq!(summary(begin(&catalog, &since(0), &client).unwrap()), ["1"]);
    assert_eq!(begin(&catalog, &Message::query(7, question("@ AXFR")), &client).unwrap_err().0, Rcode::NOTIMP);
}

#[test]
fn a_zones_own_rules_take_the_place_of_the_servers() {
    let (mut access, mut own) = (Access::default(), ZoneAccess::default());
    (own.query, own.transfer) = (Some(vec!["10.0.0.0/8".parse().unwrap()]), Some(vec![Rule::ANY]));
    access.zones.insert(name("inner"), own);
    let zones = [zone("alias CNAME ns.inner\nmail MX 1 ns.inner"), zone_at("inner", "")];
    let catalog = Catalog::new(zones, access).unwrap();

    assert_eq!(ask(&catalog, "ns.inner A").header.rcode, Rcode::REFUSED);
    assert_eq!(answers(&catalog, "alias A"), ["alias 300 CNAME ns.inner"]);
    assert_eq!(ask(&catalog, "mail MX").additionals, []);
    assert_eq!(answers(&catalog, "inner SOA").len(), 1, "whoever may transfer may ask for the serial");
    let transfers = |text| begin(&catalog, &Message::query(7, question(text)), &xot()).is_ok();
    assert_eq!(["@ AXFR", "inner AXFR"].map(transfers), [false, true]);
    for (address, admitted) in [([127, 0, 0, 1], [true, false]), ([10, 0, 0, 1], [true, true])] {
        let view = catalog.view(&Caller::new(address.into(), Transport::Tls));
        assert_eq!(["ns A", "ns.inner A"].map(|text| catalog.admits(view, &question(text))), admitted);
    }
}

#[test]
fn a_rule_is_fit_for_transfers_with_a_certificate_or_an_address_and_a_key() {
    let rules = ["any", "10.0.0.0/8", "key:k", "10.0.0.0/8+key:k", "cert:edge.example"];
    assert_eq!(
        rules.map(|text| text.parse::<Rule>().unwrap().is_fit_for_transfer()),
        [false, false, false, true, true]
    );
}
