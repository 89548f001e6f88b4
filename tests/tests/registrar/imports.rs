//! The services of devices that have only Multicast DNS.

use dso_core::{Question, Type};
use dso_tests::registrar::{Device, LEASE, Office, name, record, steps};

use crate::{cam, edit};

/// The records of a device with these instances.
pub(crate) fn device(host: &str, instances: &[&str]) -> Vec<String> {
    let steps = steps(host, "10.0.0.9", instances).into_iter().filter(|step| !step.ends_with("KEY"));
    steps.filter_map(|step| Some(step.strip_prefix('+')?.into())).collect()
}

pub(crate) fn import(office: &mut Office, link: &str, lines: &[String]) {
    office.registrar.set_imported(&name("@"), link, lines.iter().map(|line| record(line)).collect());
    office.commit();
}

fn hosts(office: &Office) -> [String; 2] {
    ["One", "Two"].map(|instance| office.data(&format!("{instance}._ipp._tcp SRV")).replace("0 0 631 ", ""))
}

#[test]
fn an_import_is_the_whole_of_what_its_link_has() {
    let mut office = Office::new("");
    let (before, mut lines) = (office.records(), device("old", &["One", "Two"]));
    lines.push("_colour._sub._ipp._tcp PTR One._ipp._tcp.@".into());
    import(&mut office, "eth0", &lines);
    assert!(lines.iter().all(|line| office.records().contains(&record(line))));
    assert_eq!(office.data("_services._dns-sd._udp PTR"), "_ipp._tcp.@");
    import(&mut office, "eth0", &Vec::from_iter(lines.iter().rev().map(|line| line.replacen(' ', " 77 ", 1))));
    assert_eq!(office.serial(), 2);
    import(&mut office, "eth0", &device("old", &["Two"]));
    assert_eq!((hosts(&office), office.serial()), (["".into(), "old.@".into()], 3));
    import(&mut office, "eth0", &[]);
    assert_eq!(office.records(), before);
}

#[test]
fn what_could_not_be_registered_is_not_imported() {
    let mut office = Office::new("www A 192.0.2.1\nTwo._ipp._tcp TXT own\n");
    let before = office.records();
    let mut lines = ["wpad", "*", "a.b", "www"].map(|host| device(host, &["One"])).concat();
    lines.extend(
        ["near A 169.254.0.1", "b._dns-sd._udp PTR evil.@", "_ipp._tcp PTR Lost._ipp._tcp.@"].map(String::from),
    );
    lines.extend(["x MX 1 ns.@", "x.example.net. A 10.0.0.1", "@ A 10.0.0.1"].map(String::from));
    import(&mut office, "eth0", &lines);
    assert_eq!(office.records(), before);
    import(&mut office, "eth0", &device("old", &["One", "Two"]));
    assert_eq!((hosts(&office), &*office.data("_ipp._tcp PTR")), (["old.@".into(), "".into()], "One._ipp._tcp.@"));
}

#[test]
fn an_import_gives_way_to_a_registration_and_comes_back() {
    let (mut office, owner) = (Office::new(""), Device::new(1));
    import(&mut office, "eth0", &device("old", &["One", "Two"]));
    office.catalog.watch(&Question::new(name("Two._ipp._tcp"), Type::ANY)).unwrap();
    office.register(&owner, &cam(&["One"]), &[100, 200]);
    assert_eq!((hosts(&office), office.pushed.len()), (["cam.@".into(), "old.@".into()], 0));
    office.advance_to(200);
    assert_eq!(hosts(&office), ["", "old.@"]);
    office.advance_to(201);
    assert_eq!(hosts(&office), ["old.@", "old.@"]);

    office.register(&owner, &steps("old", "192.0.2.7", &[]), &LEASE);
    import(&mut office, "eth0", &device("old", &["One"]));
    assert_eq!([office.data("old A"), office.data("_ipp._tcp PTR")], ["192.0.2.7", ""]);
    office.register(&owner, &steps("old", "192.0.2.7", &[]), &[0, 0]);
    assert_eq!(hosts(&office), ["old.@", ""]);
}

#[test]
fn an_import_gives_way_to_the_file_and_to_an_update() {
    let mut office = Office::new("");
    import(&mut office, "eth0", &device("old", &["One", "Two"]));
    office.update(&["+One._ipp._tcp TXT own"], &[]);
    assert_eq!((hosts(&office), &*office.data("One._ipp._tcp ANY")), (["".into(), "old.@".into()], "\"own\""));
    edit(&mut office, "", "old CNAME ns\n").unwrap();
    assert_eq!(hosts(&office), ["", ""]);
    edit(&mut office, "old CNAME ns\n", "").unwrap();
    office.update(&["-One._ipp._tcp"], &[]);
    assert_eq!(hosts(&office), ["old.@", "old.@"]);
}

#[test]
fn of_two_links_the_first_to_have_a_name_keeps_it_and_none_outlasts_a_restart() {
    let mut office = Office::new("");
    let before = office.records();
    import(&mut office, "eth0", &[]);
    import(&mut office, "eth1", &device("b", &["One"]));
    import(&mut office, "eth0", &device("a", &["One", "Two"]));
    assert_eq!(hosts(&office), ["b.@", "a.@"]);
    import(&mut office, "eth1", &[]);
    assert_eq!(hosts(&office), ["a.@", "a.@"]);
    assert_eq!(office.restarted().records(), before);
}
