//! `--config`.

use std::net::UdpSocket;

use crate::support::{PATIENCE, Served, Site, ZONE};

const LISTEN: &str = "listen = '127.0.0.1:0'\nlisten-tls = ['127.0.0.1:0']\n";
const ONE_ZONE: &str = "[zones.'example.com']\nfile = 'example.com.zone'\n";

fn serve(site: &Site, config: &str, flags: &str) -> Served {
    site.write("dso.toml", &format!("{LISTEN}cert = 'server.pem'\nkey = 'server.key'\n{config}"));
    // From another folder, since the paths are relative to the file.
    Served::once_ready(
        site.start(&format!("sh -c 'mkdir -p away; cd away; exec dso serve --config ../dso.toml {flags}'")),
    )
}

#[test]
fn the_example_in_the_manual_is_good() {
    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/operations.md")).unwrap();
    let (example, _) = manual.split_once("```toml\n").unwrap().1.split_once("```").unwrap();
    let site = Site::new();
    site.write("etc/dso.toml", example);
    site.write("etc/zones/example.com.zone", ZONE);
    site.run("cp server.pem etc/chain.pem; cp server.key etc/key.pem; cp ca.pem etc/primaries-ca.pem");
    site.run("(cat key.conf; sed s/updater/xfr/ key.conf) > etc/keys.conf");
    let (status, stdout, stderr) = site.start("dso check --config etc/dso.toml").finish();
    assert_eq!((status, &*stderr), (Some(0), ""));
    assert!(stdout.starts_with("etc/zones/example.com.zone: zone example.com. is good"), "{stdout}");
    assert!(stdout.ends_with("\netc/dso.toml: the configuration is good\n"), "{stdout}");
}

#[test]
fn a_zone_has_rules_of_its_own() {
    let site = Site::new();
    let org = "[zones.'example.org']\nfile = 'example.com.zone'\nallow-update = []\n";
    let net = "[zones.'example.net']\nfile = 'example.com.zone'\nallow-query = '192.0.2.0/24'\n";
    let server = serve(&site, &format!("allow-update = '127.0.0.1'\nin-memory = true\n{ONE_ZONE}{org}{net}"), "");
    site.update(&server, "delete www.example.com");
    site.fails(&format!("dso update @{} delete www.example.org", server.dns), 1, &["REFUSED"]);
    site.watch(&server, "www.example.org").expect(&["live", "add 192.0.2.1"]);
    site.watch(&server, "www.example.net").line_with("REFUSED");
}

#[test]
fn a_zone_has_its_own_primaries_key_and_secondaries() {
    let (site, third) = (Site::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    third.set_read_timeout(Some(PATIENCE)).unwrap();
    let primary = site.serve("--tsig key.conf --allow-transfer 127.0.0.1+key:updater");
    let (from, to) = (primary.tls, third.local_addr().unwrap());
    let zone = format!("[zones.'example.com']\nprimaries = ['tls://{from}']\nfollow-key = 'updater'\nnotify = '{to}'");
    let config = format!("tsig = 'key.conf'\nin-memory = true\nresolver = '127.0.0.1:1'\nca = 'bob.pem'\n{zone}");
    // The pin takes the place of the wrong authority.
    let secondary = serve(&site, &config, &format!("--pin {}", primary.pin));
    third.recv(&mut [0; 512]).unwrap();
    site.watch(&secondary, "www.example.com").expect(&["live", "add 192.0.2.1"]);
}

#[test]
fn flags_win() {
    let site = Site::new();
    site.write("other.zone", &ZONE.replace("192.0.2.1", "192.0.2.2"));
    let config = format!("allow-query = '192.0.2.0/24'\n{ONE_ZONE}[limits]\nsubscriptions-per-connection = 1");
    site.watch(&serve(&site, &config, ""), "www.example.com").line_with("REFUSED");
    site.watch(&serve(&site, &config, "--allow-query any"), "alias.example.com").line_with("SERVFAIL");
    let server = serve(&site, &config, "--allow-query any --max-subscriptions 2 example.com=../other.zone");
    site.watch(&server, "alias.example.com").line_with("192.0.2.2");
}

#[test]
fn a_reload_says_that_an_edit_takes_a_restart() {
    let site = Site::new();
    let server = serve(&site, ONE_ZONE, "");
    assert!(!server.reload().contains("restart"));
    site.write("dso.toml", ONE_ZONE);
    assert!(server.reload().contains("dso.toml has changed, which takes a restart"));
}

#[test]
fn a_mistake_is_named_with_its_line() {
    let site = Site::new();
    for (config, named) in [
        ("\nalow-update = 'any'", &[":2: alow-update", "did you mean allow-update?"][..]),
        ("Listen_TLS = '[::1]:853'", &[":1: ", "did you mean listen-tls?"]),
        ("cert = 'server.pem'\nkye = 'server.key'", &[":2: kye", "no such key"]),
        ("[zone.'example.com']", &[":1: ", "did you mean zones?"]),
        ("xyzzy = 1", &[":1: xyzzy", "one of version, listen"]),
        ("novelty = 1\nversion = 2", &[":2: ", "format 2", "upgrade"]),
        ("version = 0", &[":1: version", "from 1"]),
        ("\n\nlisten = 127.0.0.1:53", &[":3: ", "not TOML"]),
        ("listen = [\n'127.0.0.1:53',\n'localhost']", &[":3: listen", "localhost", "127.0.0.1:5300"]),
        ("\nthreads =\u{a0}1", &[":2: ", "U+00A0"]),
        ("cert = “server.pem”", &[":1: ", "U+201C"]),
        ("ds-algorithm = 225", &[":1: ", "needs ds or"]),
        ("listen = []", &[":1: listen", "empty"]),
        ("in-memory = 'yes'", &[":1: in-memory", "true or false"]),
        ("threads = 1.5", &[":1: threads", "float"]),
        ("keepalive-interval = 9", &[":1: ", "from 10"]),
        ("cert = 'server.pem'", &[":1: cert", "needs key"]),
        ("ca = 'ca.pem'\ninsecure = true", &[":2: insecure", "with ca"]),
        ("[limits]\nbacklog = '4MB'", &[":2: backlog", "4MiB"]),
        ("[limits]\njurnal = 1", &[":2: ", "did you mean journal?"]),
        ("[limits]\nthreads = 1", &[":2: threads", "above the first"]),
        ("[zones.example.com]\nfile = 'a'", &[":1: ", r#"[zones."example.com"]"#]),
        ("[[zones]]\nfile = 'a'", &[":1: zones", "single brackets"]),
        ("[zones.'a..b']", &[":1: a..b", "no domain name"]),
        ("[zones.a]\nfile = 'a'\n[zones.'A.']", &[":3: ", "twice"]),
        ("[zones.a]\nfile = 'a'\nin-memory = true", &[":3: in-memory", "above the first"]),
        ("[zones.a]\nfile = 'a'\nprimaries = 'tcp://127.0.0.1'", &[":3: primaries", "with file"]),
        ("[zones.a]\nallow-query = '10.0.0.1/8'", &[":2: allow-query", "prefix"]),
        ("[zones.a]\nallow-query = 'any'", &["zone a.", "a file or primaries"]),
        ("[zones.a]\nfile = 'a'\nallow-update = 'any'", &["--in-memory"]),
        ("", &["nothing to serve"]),
    ] {
        site.write("dso.toml", config);
        site.fails("dso check --config dso.toml", 1, &[&["dso.toml:"], named].concat());
    }
}

#[test]
fn check_reads_the_files_that_it_names() {
    let site = Site::new();
    site.write("bad.zone", &format!("{ZONE}mail A nonsense"));
    for (config, named) in [
        ("[zones.'example.org']\nfile = 'bad.zone'", "bad.zone:7: "),
        ("cert = 'server.pem'\nkey = 'alice.key'", "does not belong"),
        ("allow-query = 'key:updater'", "--tsig"),
        ("[limits]\nzone-records = 2", "limit of 2 records"),
    ] {
        site.write("dso.toml", &format!("{config}\n{ONE_ZONE}"));
        site.fails("dso check --config dso.toml", 1, &[named]);
    }
}

#[test]
fn it_is_read_however_it_was_saved() {
    let site = Site::new();
    site.write("Büro.zone", ZONE);
    let text = "\u{feff}version = 1\r\n[zones.'example.com']\r\nfile = 'Büro.zone'\r\n";
    let save = |bytes: &[u8]| std::fs::write(site.folder.path().join("dso.toml"), bytes).unwrap();
    let utf16 = |order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    for bytes in [Vec::from(text), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        save(&bytes);
        assert!(site.run("dso check --config dso.toml").starts_with("Büro.zone: zone example.com. is good"));
    }
    save(b"[zones.'example.com']\r\nfile = 'B\xFCro.zone'");
    site.fails("dso check --config dso.toml", 1, &["dso.toml:2: ", "UTF-8"]);
}

#[test]
#[cfg(target_os = "linux")]
fn every_key_of_the_first_format_is_still_read() {
    let site = Site::new();
    site.run("dso pin server.pem --zone example.net > example.ds");
    let stored = include_str!("../fixtures/config-1.toml");
    let without_ds = stored.replace("ds = \"example.ds\"\nds-algorithm = 225\n", "");
    for config in [stored.into(), without_ds.replace("# or ca", "ca"), without_ds.replace("# or pin", "pin")] {
        site.write("dso.toml", &config);
        let (status, stdout, stderr) = site.start("dso check --config dso.toml").finish();
        assert_eq!((status, &*stderr), (Some(0), ""));
        assert!(stdout.ends_with("dso.toml: the configuration is good\n"), "{stdout}");
    }
}
