//! Rules.

use dso_core::wire::Message;
use dso_core::{Rcode, Transport};
use dso_zone::{Access, Caller, Catalog, CatalogError, Denial, Rule, Update};

use crate::signatures::key;
use crate::support::*;

fn guarded(rules: &[&str]) -> Catalog {
    let mut access = Access::default();
    access.keys = vec![key("one", "hmac-sha256"), key("two", "hmac-sha256")];
    access.update = rules.iter().map(|rule| rule.parse().unwrap()).collect();
    access.query = access.update.clone();
    Catalog::new([zone("")], access).unwrap()
}

fn from(address: &str, transport: Transport) -> Caller<'static> {
    Caller::new(address.parse().unwrap(), transport)
}

fn try_update(rules: &[&str], client: Caller<'_>, signer: Option<&str>) -> Option<Denial> {
    let signer = signer.map(|name| key(name, "hmac-sha256"));
    let request = Update::new(name("@")).adding([record("a TXT x")]).request(1, signer.as_ref(), NOW).unwrap();
    let (reply, effect) = guarded(rules).update(request.wire(), &client, NOW);
    assert_eq!(effect.soa.is_none(), reply.denial.is_some());
    reply.denial
}

fn may_subscribe(catalog: &Catalog, client: &Caller<'_>) -> bool {
    catalog.admits(catalog.view(client), &question("www A"))
}

#[test]
fn an_address_is_matched_by_its_prefix_and_family() {
    for (rule, address, admitted) in [
        ("ANY", "2001:db8::1", true),
        ("192.0.2.1", "192.0.2.1", true),
        ("192.0.2.1", "192.0.2.2", false),
        ("192.0.2.128/25", "192.0.2.255", true),
        ("192.0.2.128/25", "192.0.2.127", false),
        ("192.0.2.0/24", "::ffff:192.0.2.1", true),
        ("::ffff:192.0.2.0/120", "192.0.2.1", true),
        ("2001:db8::/32", "2001:db8:ffff::1", true),
        ("0.0.0.0/0", "198.51.100.1", true),
        ("0.0.0.0/0", "::1", false),
        ("::/0", "::ffff:192.0.2.1", false),
    ] {
        let (catalog, client) = (guarded(&[rule]), from(address, Transport::Udp));
        assert_eq!(may_subscribe(&catalog, &client), admitted, "{rule} {address}");
        let reply = catalog.answer(&Message::query(1, question("ns A")).encode().unwrap(), &client, NOW);
        assert_eq!(rcode(&reply.response.unwrap()), if admitted { Rcode::NOERROR } else { Rcode::REFUSED });
        assert_eq!(reply.denial, (!admitted).then_some(Denial::QueryForbidden));
    }
}

#[test]
fn all_conditions_of_any_one_rule_must_hold() {
    let rules = ["192.0.2.0/24+key:ONE", "cert:admin.example.com"];
    let (inside, outside) = (from("192.0.2.1", Transport::Tls), from("198.51.100.1", Transport::Tls));
    let (admin, other) = ([name("other"), name("Admin")], [name("other")]);
    assert_eq!(try_update(&rules, inside, Some("one")), None);
    assert_eq!(try_update(&rules, outside.with_certified_names(&admin), None), None);
    for (client, key) in [(inside, None), (inside, Some("two")), (outside.with_certified_names(&other), Some("one"))] {
        assert_eq!(try_update(&rules, client, key), Some(Denial::UpdateForbidden));
    }
    assert!(!may_subscribe(&guarded(&rules), &inside));
    assert!(may_subscribe(&guarded(&rules), &inside.with_certified_names(&admin)));
}

#[test]
fn over_udp_an_address_alone_admits_an_update_only_from_loopback() {
    let datagram = from("192.0.2.1", Transport::Udp);
    assert_eq!(try_update(&["192.0.2.1"], datagram, None), Some(Denial::ForgeableAddress));
    assert_eq!(try_update(&["192.0.2.1"], from("192.0.2.1", Transport::Tcp), None), None);
    assert_eq!(try_update(&["127.0.0.1"], from("::ffff:127.0.0.1", Transport::Udp), None), None);
    assert_eq!(try_update(&["192.0.2.1", "192.0.2.1+key:one"], datagram, Some("one")), None);
    assert_eq!(try_update(&["any"], datagram, None), None);
}

#[test]
fn by_default_no_one_may_update_or_probe_with_prerequisites() {
    let mut catalog = Catalog::new([zone("")], Access::default()).unwrap();
    assert_eq!(submit(&mut catalog, &update_message(&["?gone ANY"])).0, Rcode::REFUSED);
}

#[test]
fn a_rule_prints_as_it_reads_or_says_what_is_wrong() {
    for text in ["any", "10.0.0.0/8+key:a.", "::1/128+cert:b.test."] {
        assert_eq!(text.parse::<Rule>().unwrap().to_string(), text);
    }
    for (text, cause) in [
        ("", "is not `any`"),
        ("any+", "is not `any`"),
        ("localhost", "\"localhost\" is not `any`"),
        ("key:", "needs a domain name"),
        ("10.0.0.0/33", "at most 32"),
        ("10.0.0.1/8", "bits set beyond"),
    ] {
        assert!(text.parse::<Rule>().unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn each_key_that_a_rule_names_is_given_once() {
    let mut access = Access::default();
    access.update.push("key:one".parse().unwrap());
    assert_eq!(Catalog::new([], access.clone()).unwrap_err(), CatalogError::UnknownKey(name("one.")));
    access.keys = vec![key("one", "hmac-sha256"), key("ONE", "hmac-sha512")];
    assert_eq!(Catalog::new([], access).unwrap_err(), CatalogError::DuplicateKey(name("one.")));
}
