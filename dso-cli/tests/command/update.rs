//! `dso update`.

use crate::OPEN;
use crate::support::{Site, ZONE};

#[test]
fn finds_the_zone_of_an_alias_a_delegation_and_a_new_name() {
    let site = Site::new();
    site.write("example.com.zone", &format!("{ZONE}away CNAME www.example.org.\nchild NS ns.example.org.\n"));
    let server = site.serve(&format!("example.org=example.com.zone {OPEN}"));
    for name in ["away.example.com", "child.example.com", "a.b.c.example.com"] {
        assert_eq!(
            site.update(&server, &format!("delete {name}")),
            format!("updated example.com. at {}\n", server.dns)
        );
    }
}

#[test]
fn a_ds_record_goes_to_the_parent() {
    let site = Site::new();
    let server = site.serve(&format!("child.example.com=example.com.zone {OPEN}"));
    assert!(site.update(&server, "delete 'child.example.com DS'").starts_with("updated example.com. "));
    assert!(site.update(&server, "delete 'child.example.com TXT'").starts_with("updated child.example.com. "));
}

#[test]
fn names_in_two_zones_or_in_none_are_refused() {
    let site = Site::new();
    let server = site.serve(&format!("example.org=example.com.zone {OPEN}"));
    let delete = |names: &str| format!("dso update @{} delete {names}", server.dns);
    site.fails(&delete("www.example.com www.example.org"), 2, &["zone example.com.", "in example.org.", "one zone"]);
    site.fails(&delete("www.example.net"), 1, &["REFUSED", "www.example.net.", "--zone"]);
    site.fails(&delete("www.example.net --zone example.net"), 1, &["NOTAUTH", "primary"]);
}

#[test]
fn without_a_server_it_turns_to_the_primary() {
    let site = Site::new();
    site.write("example.com.zone", &ZONE.replacen("ns hostmaster", "primary hostmaster", 1));
    let server = site.serve("");
    // A test cannot listen on port 53, so this primary has no address, and the error shows who was sought.
    let command = format!("dso update --resolver {} delete www.example.com", server.dns);
    site.fails(&command, 1, &["primary.example.com:53", "no address"]);
    site.fails(&format!("{command} --zone www.example.com"), 1, &["is no zone", "example.com."]);
}

#[test]
fn a_refusal_names_the_remedy() {
    let site = Site::new();
    let server = site.serve("--tsig key.conf --allow-update key:updater --in-memory");
    site.write("wrong.conf", r#"key "updater" { algorithm hmac-sha256; secret "YW5vdGhlciBzZWNyZXQ="; };"#);
    site.run("{ cat key.conf; sed s/updater/other/ key.conf; } > both.conf");
    let update = |flags: &str| format!("dso update delete www.example.com {flags} @{}", server.dns);

    site.fails(&update(""), 1, &["REFUSED", "--tsig"]);
    site.fails(&update("--tsig wrong.conf"), 1, &["BADSIG", "key file"]);
    site.fails(&update("--tsig both.conf"), 2, &["2 keys", "--key-name"]);
    site.fails(&update("--tsig both.conf --key-name other"), 1, &["BADKEY"]);
    site.run(&update("--tsig both.conf --key-name updater"));
}
