//! What discovery and the conformance page need of a zone's answers.

use dso_core::wire::{Flags, Message};
use dso_core::{Class, Question, Transport, Type};
use dso_tests::wire::{name, question, rr};
use dso_zone::{Access, Caller, Catalog, ZoneFile};

fn ask(asked: Question) -> Message {
    let file = "$TTL 60\n@ SOA ns h 1 2 3 4 5\n@ NS ns\nns A 192.0.2.53";
    let zone = ZoneFile::new("example.com.zone").load(|_| Ok(file.into())).unwrap().zone;
    let (catalog, query) = (Catalog::new([zone], Access::default()).unwrap(), Message::query(1, asked));
    let reply = catalog.answer(&query.encode().unwrap(), &Caller::new([192, 0, 2, 1].into(), Transport::Udp), 0);
    Message::decode(&reply.response.unwrap()).unwrap()
}

#[test]
fn an_soa_query_for_any_name_leads_to_its_zone() {
    for (asked, in_answers) in [("@ SOA", true), ("ns SOA", false), ("no.such SOA", false)] {
        let response = ask(question(asked));
        let [soa] = if in_answers { response.answers } else { response.authorities }.try_into().unwrap();
        assert_eq!((soa.name(), soa.rtype()), (&name("@"), Type::SOA));
    }
}

#[test]
fn a_zone_answers_class_any_with_authority() {
    let response = ask(Question { class: Class::ANY, ..question("ns A") });
    assert_eq!((response.header.flags.contains(Flags::AA), response.answers), (true, vec![rr("ns A 192.0.2.53")]));
}
