//! `dso pair`, on loopback.

use crate::support::{Process, Site};

const STORED: &str = include_str!("../fixtures/pairings-1.json");

/// Starts both sides, each with what its user types, and gives the address too.
fn meet(site: &Site, [first, second]: [&str; 2], flags: &str) -> ([Process; 2], String) {
    site.write("first", first);
    site.write("second", second);
    let accept = site
        .start("dso pair accept --listen 127.0.0.1:0 --no-mdns --name laptop --state-dir laptop --qr always <first");
    let address = accept.line().split([' ', '=']).nth(2).unwrap().to_owned();
    ([accept, site.start(&format!("dso pair connect {address} --state-dir phone {flags} <second"))], address)
}

fn pair(site: &Site, flags: &str) -> String {
    let [accept, connect] = meet(site, ["y\n", "what?\n YES\r\n"], flags).0.map(Process::finish);
    let (code, name) = accept.1.split_once("\npaired ").unwrap();
    assert_eq!((accept.0, connect.0, &connect.1[..12]), (Some(0), Some(0), code), "{accept:?} {connect:?}");
    name.trim_end().into()
}

#[test]
fn a_peers_name_is_stored_as_it_is_printed_and_can_be_revoked_by_that() {
    let site = Site::new();
    let names =
        ["phone", "Phone", "\"$(printf 'a\\nb\\033[2J')\"", "' '"].map(|name| pair(&site, &format!("--name {name}")));
    assert_eq!(names, ["phone", "Phone (2)", r"a\nb\u{1b}[2J", "unnamed"]);
    assert_eq!(site.run("dso pair list --state-dir laptop"), names.join("\n") + "\n");
    site.run(r"dso pair revoke 'a\nb\u{1b}[2J' --state-dir laptop; dso pair revoke 'phone (2)' --state-dir laptop");
    assert_eq!(site.run("dso pair list --state-dir laptop"), "phone\nunnamed\n");
    assert_eq!(site.run("stat -c %a laptop laptop/pairings.json"), "700\n600\n");
    site.fails("dso pair revoke tablet --state-dir laptop", 1, &["'tablet'", "dso pair list"]);
}

#[test]
fn without_a_yes_on_both_sides_neither_stores_anything() {
    for answers in [["y\n", "n\n"], ["no\n", "y\n"], ["", "y\n"]] {
        let site = Site::new();
        for (status, stdout, stderr) in meet(&site, answers, "--name phone").0.map(Process::finish) {
            assert!(
                status == Some(1)
                    && !stdout.contains("paired")
                    && stderr.contains("refused") | stderr.contains("ended"),
                "{stderr}"
            );
        }
        assert_eq!(site.run("dso pair list --state-dir laptop; dso pair list --state-dir phone"), "");
    }
}

#[test]
fn the_qr_codes_hold_the_address_and_the_code() {
    let site = Site::new();
    let ([accept, _connect], address) = meet(&site, ["y\n"; 2], "--name phone");
    let (_, stdout, stderr) = accept.finish();
    let modules = |line: &str, halves: [char; 2]| Vec::from_iter(line.chars().map(|it| !halves.contains(&it)));
    let lines = stderr.lines().filter(|line| line.starts_with(['█', '▀']));
    let drawn = Vec::from_iter(lines.flat_map(|line| [modules(line, ['█', '▀']), modules(line, ['█', '▄'])]));
    for text in [&address, &stdout[5..12]] {
        let code = qrcode::QrCode::new(text).unwrap();
        let dark = Vec::from_iter(code.to_colors().into_iter().map(|colour| colour == qrcode::Color::Dark));
        let holds = |rows: &[Vec<bool>]| rows.iter().flat_map(|row| row.iter().skip(4).take(code.width())).eq(&dark);
        assert!(drawn.windows(code.width()).any(holds), "{text}: {stderr}");
    }
}

#[test]
fn an_expiry_is_stored_on_the_side_that_gives_it() {
    let site = Site::new();
    pair(&site, "--name phone --expires 2d");
    let expiry = |side| {
        let line = site.run(&format!("dso pair list --json --state-dir {side}"));
        serde_json::from_str::<serde_json::Value>(&line).unwrap()["expires"].as_str().map(|it| it.parse().unwrap())
    };
    let left = jiff::Timestamp::now().duration_until(expiry("phone").unwrap());
    assert_eq!((left.as_hours(), expiry("laptop")), (47, None));
}

#[test]
fn the_first_format_opens_and_what_cannot_be_read_is_left_alone() {
    let site = Site::new();
    site.write("state/pairings.json", STORED);
    assert_eq!(site.run("dso pair list --state-dir state"), "Zoë's phone\ntablet\n");
    assert!(STORED.contains("guest") && !site.run("cat state/pairings.json").contains("guest"));
    site.run(
        "dso pair revoke tablet --state-dir state; grep -q AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8= state/*.json",
    );
    for (contents, cause) in
        [(STORED.replace(": 1,", ": 2,"), "later version"), (STORED.replace("AAEC", "AA"), "damaged")]
    {
        site.write("state/pairings.json", &contents);
        for words in ["list", "revoke tablet", "accept --no-mdns --listen 127.0.0.1:0 --name a"] {
            site.fails(&format!("dso pair {words} --state-dir state"), 1, &["pairings.json", cause]);
        }
        assert_eq!(site.run("cat state/pairings.json"), contents);
    }
}

#[test]
fn mistakes_are_named() {
    let site = Site::new();
    for (words, status, named) in [
        ("pair connect 127.0.0.1", 2, "no port"),
        ("pair connect 127.0.0.1:1 --name a", 1, "refused"),
        ("pair connect 127.0.0.1:1 --name ''", 2, "1 to 255"),
        ("pair connect 127.0.0.1:1 --expires soon", 2, "30d"),
        ("pair accept --no-mdns --listen 127.0.0.1:0 --interface nowhere0", 1, "no interface"),
        ("register --private A _a._tcp 1 --peer nobody --interface nowhere0", 1, "'nobody'"),
        ("register --private A _a._tcp 1 --domain example.com", 2, "--domain"),
        ("register --private A _a._tcp 1 --tls-name a", 2, "--tls-name"),
        ("browse --private _a._tcp example.com", 2, "in local"),
    ] {
        site.fails(&format!("dso {words} --state-dir state"), status, &[named]);
    }
}

#[test]
fn pairings_are_read_after_a_copy_through_windows() {
    let site = Site::new();
    for copy in crate::windows_copies(STORED) {
        std::fs::write(site.folder.path().join("pairings.json"), copy).unwrap();
        assert_eq!(site.run("dso pair list --state-dir ."), "Zoë's phone\ntablet\n");
    }
}
