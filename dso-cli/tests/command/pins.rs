//! `dso pin`, `--ds` and `--ds-lookup`.

use dso_tests::loopback::LoopbackResolver;

use crate::OPEN;
use crate::support::{Served, Site};

const KEY: &str = "MCowBQYDK2VwAyEAFi8k0o7UHN8Y2ch/Ihs6AdOUepBGLj5777VwZYbLdr8=";
const LIVE: [&str; 2] = ["live", "add 192.0.2.1"];

/// With `right.ds` for the server's key, and `wrong.ds` for another.
fn site() -> Site {
    let site = Site::new();
    site.run("dso pin server.pem --zone example.com > right.ds; dso pin alice.pem --zone example.com > wrong.ds");
    site
}

/// The expected values are dnspython's.
#[test]
fn pin_prints_the_records_of_a_public_key() {
    let site = Site::new();
    site.write("key.pem", &format!("-----BEGIN PUBLIC KEY-----\n{KEY}\n-----END PUBLIC KEY-----\n"));
    let pin = "; pin ww1/okL1zVtlheW4F+t7FipzqI2fV4857dvBiYza0RY=\n";
    assert_eq!(site.run("dso pin key.pem"), pin);
    for (flag, algorithm, ds) in [
        ("", 225, "31772 225 2 7ED2A0A283B0B5172FD7BD66F030E9B6A2E512CBFC32B85B6B17B49E246A4FB8"),
        ("--ds-algorithm 253", 253, "31800 253 2 13BF624538B24EFF22746182CDF03A8B3320F003D59C574053FA01E220D5FF95"),
    ] {
        let records = [format!("DS {ds}"), format!("CDS {ds}"), format!("CDNSKEY 257 3 {algorithm} {KEY}")];
        let lines = records.map(|record| format!("Example.com. 3600 IN {record}\n")).concat();
        assert_eq!(site.run(&format!("dso pin key.pem --zone Example.com {flag}")), format!("{pin}{lines}"));
    }
    assert_eq!(site.run("dso pin server.pem"), format!("; pin {}\n", site.serve("").pin));

    site.write("cut.pem", &format!("-----BEGIN PUBLIC KEY-----\n{}\n-----END PUBLIC KEY-----\n", &KEY[..40]));
    site.fails("dso pin cut.pem", 1, &["cut.pem", "damaged"]);
    site.fails("dso pin server.key", 1, &["server.key", "no PEM certificate or public key"]);
}

#[test]
fn a_ds_file_is_read_as_people_save_it() {
    let site = site();
    let server = site.serve("");
    let data = site.run("grep ' DS ' right.ds | cut -d' ' -f5-");
    let (front, back) = data.trim().split_at(30);
    let wrong = site.run("grep ' DS ' wrong.ds");
    for text in [
        format!("\u{feff};; ANSWER SECTION:\r\nEXAMPLE.COM\t60\tin\tds\t{front} {}\r\n", back.to_lowercase()),
        format!("$ORIGIN com.\n$TTL 1h\nexample NS ns.example\n  DS ( {front}\n {back} ) ; new\n"),
        format!("  {wrong}  example.com. DS {data}"),
    ] {
        site.write("saved.ds", &text);
        site.start(&format!("dso watch www.example.com @{} --json --ds saved.ds", server.tls)).expect(&LIVE);
    }
    for (text, words) in [
        (String::new(), &["bad.ds", "no DS record of the algorithm 225", "dso pin"][..]),
        (format!("example.com. DS 1 13 2 {:064}", 0), &["no DS record of the algorithm 225"]),
        (format!("\n{data}"), &["bad.ds:2: ", "name and type"]),
        (format!("@ DS {data}"), &["bad.ds:1: ", "$ORIGIN"]),
        (format!("{wrong}example.com. DS 1 225 2 xyz"), &["bad.ds:2: "]),
        (format!("example.net. DS {data}"), &["zone of www.example.com.", "--ds"]),
    ] {
        site.write("bad.ds", &text);
        site.fails(&format!("dso watch www.example.com @{} --ds bad.ds", server.tls), 1, words);
    }
}

#[test]
fn watch_browse_and_update_go_by_a_ds_file() {
    let site = site();
    let server = site.serve(OPEN);
    let at = |words: &str| format!("dso {words} @{}", server.tls);
    let update = "update --tls add '_ipp._tcp.example.com PTR a._ipp._tcp.example.com' \
                  'a._ipp._tcp.example.com SRV 0 0 631 printer.example.net'";
    for words in ["watch www.example.com", "watch www.example.com --via poll", "browse _ipp._tcp example.com", update] {
        site.fails(&at(&format!("{words} --ds wrong.ds")), 1, &["matches no DS record of example.com."]);
    }
    site.run(&at(&format!("{update} --ds right.ds")));
    site.start(&at("watch www.example.com --via poll --json --ds right.ds")).expect(&LIVE);
    // A host in a zone that has no pin is shown without addresses.
    site.start(&at("browse _ipp._tcp example.com --json --ds right.ds")).line_with(r#""addresses":[]"#);

    site.run("dso pin server.pem --zone example.com --ds-algorithm 253 > other.ds");
    site.start(&at("watch www.example.com --json --ds other.ds --ds-algorithm 253")).expect(&LIVE);
    site.run("dso pin server.pem --zone com > parent.ds");
    site.fails(&at(&format!("{update} --ds parent.ds")), 1, &["zone of example.com."]);
    site.fails(&at("watch www.example.com --ds right.ds --via llq"), 2, &["cleartext"]);
    site.fails(&at("watch www.example.com --ds right.ds --ds-lookup"), 2, &["--ds-lookup"]);
}

#[test]
fn ds_lookup_needs_a_resolver_that_validates() {
    let site = site();
    let server = site.serve(OPEN);
    let ds = site.run("grep ' DS ' right.ds");
    let resolver = LoopbackResolver::start(&[&format!("+{ds}")]);
    let with = |words| format!("dso {words} @{} --ds-lookup --resolver {}", server.tls, resolver.address);
    let (watch, update) = (with("watch www.example.com --json"), with("update --tls delete old.example.com"));
    site.start(&watch).expect(&LIVE);
    site.run(&update);

    resolver.lock().validates = |_| false;
    for command in [watch, update] {
        site.fails(&command, 1, &["validated the DS records for example.com.", "--resolver"]);
    }
}

#[test]
fn a_secondary_checks_its_primary_for_each_zone() {
    let site = site();
    let primary = site.serve("example.org=example.com.zone --allow-transfer 127.0.0.1");
    site.run("dso pin alice.pem --zone example.org | cat - right.ds > both.ds");
    let follow = |flags: &str| {
        let zones = ["com", "org"].map(|top| format!("--follow example.{top}=tls://{}", primary.tls)).join(" ");
        format!("dso serve --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --in-memory {zones} {flags}")
    };
    site.fails(&follow("--ds right.ds"), 1, &["DS records", "example.org."]);

    let records = site.run("grep ' DS ' both.ds | sed 's/^/+/'");
    let resolver = LoopbackResolver::start(&records.lines().collect::<Vec<_>>());
    for flags in ["--ds both.ds".into(), format!("--ds-lookup --resolver {}", resolver.address)] {
        let secondary = Served::once_ready(site.start(&follow(&flags)));
        secondary.process.log_with("matches no DS record of example.org.");
        let watch = format!("dso watch www.example.com @{} --pin {} --json", secondary.tls, secondary.pin);
        site.start(&watch).line_with("192.0.2.1");
    }
}
