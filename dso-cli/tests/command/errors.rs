//! Each mistake gets a sentence that names it, and the right exit status.

use std::net::TcpListener;

use crate::support::Site;

#[test]
fn wrong_usage_exits_2() {
    let site = Site::new();
    for (words, named) in [
        ("serve example.com.zone --allow-update any", &["--in-memory"][..]),
        ("serve", &["zone file", "--follow"]),
        ("serve --follow example.com=tcp://127.0.0.1:1", &["followed zones", "--in-memory"]),
        ("serve --follow example.com=127.0.0.1", &["--follow", "tls://HOST"]),
        ("serve --follow tls://127.0.0.1", &["--follow", "a zone and its primary"]),
        ("serve example.com.zone --follow-key updater", &["--follow-key", "no use"]),
        ("serve example.com.zone --allow-transfer cert:alice.example", &["cert:alice.example", "--client-ca"]),
        ("serve example.com.zone --allow-query cert:alice.example", &["cert:alice.example", "--client-ca"]),
        ("serve example.com.zone --allow-query 10.0.0.1/8", &["10.0.0.1/8", "prefix"]),
        ("serve example.com.zone --keepalive-interval 9", &["--keepalive-interval", "from 10"]),
        ("serve example.com.zone --listen localhost", &["--listen", "127.0.0.1:5300"]),
        ("serve example.com.zone --threads 0", &["--threads", "from 1"]),
        ("serve example.com.zone --min-lease 60 --max-lease 59", &["--min-lease", "--max-lease"]),
        ("serve example.com.zone --import example.com=lo", &["import", "--registrar"]),
        ("serve --follow a.test=tcp://127.0.0.1:1 --registrar a.test --import a.test=lo --in-memory", &["followed"]),
        ("check a..b=example.com.zone", &["the origin"]),
        ("check dso.toml", &["--config"]),
        ("watch www.example.com 127.0.0.1:1", &["@HOST"]),
        ("watch @127.0.0.1:1 a..b", &["a..b", "label"]),
        ("watch @127.0.0.1:1 www AXFR", &["AXFR", "ANY"]),
        ("watch @127.0.0.1:1 www ANY --via llq", &["LLQ", "ANY"]),
        ("watch @127.0.0.1:1 www --pin short", &["--pin", "base64"]),
        ("watch @127.0.0.1:1 www --tls-name 'a b'", &["--tls-name", "a b"]),
        ("watch @127.0.0.1:1 www --ca ca.pem --insecure", &["--ca", "--insecure"]),
        ("watch @127.0.0.1:99999 www", &["99999", "port"]),
        ("browse @127.0.0.1:1 ipp example.com", &["'ipp'", "_ipp._tcp"]),
        ("browse @127.0.0.1:1 _ipp._sctp example.com", &["_ipp._sctp", "_udp"]),
        ("browse @127.0.0.1:1 _services._dns-sd._udp example.com", &["dso watch", "_udp.example.com. PTR"]),
        ("update @127.0.0.1:1 add 'www.example.com A 192.0.2'", &["'www.example.com A 192.0.2'"]),
        ("update @127.0.0.1:1 add '@ A 192.0.2.1'", &["full name"]),
        ("update @127.0.0.1:1 delete www.example.com A", &["quotes"]),
        ("update @127.0.0.1:1 delete www --zone example.com", &["www.", "outside"]),
        ("update @127.0.0.1:1 delete www.example.com --ca ca.pem", &["--tls"]),
    ] {
        site.fails(&format!("dso {words}"), 2, named);
    }
}

#[test]
fn a_bad_file_is_named() {
    let site = Site::new();
    site.write("bad.conf", "key updater {\n algorithm hmac-md5; secret \"c2VjcmV0\"; };");
    site.run(r"sed 's/PRIVATE/ENCRYPTED &/' server.key > locked.key; printf '\060\202\001\001' > server.der");
    site.write("bad.example.zone", "@ 60 SOA ns hostmaster 1 1 1 1 1\n@ NS ns.example.com.\nwww A nonsense\n");
    for (words, named) in [
        ("missing.zone", &["missing.zone", "No such file"][..]),
        ("bad.example.zone", &["bad.example.zone:3: ", "nonsense"]),
        ("example.com.zone", &["example.com.", "twice"]),
        ("--tsig bad.conf", &["bad.conf:2: ", "tsig-keygen"]),
        ("--tsig missing.conf", &["missing.conf", "No such file"]),
        ("--allow-query key:updater", &["updater", "--tsig"]),
        ("--follow example.com=tcp://127.0.0.1:1 --resolver 127.0.0.1:1 --in-memory", &["example.com.", "twice"]),
        ("--follow example.net=tcp://127.0.0.1:1 --follow-key xfr --in-memory", &["xfr", "--tsig"]),
        ("--config missing.toml", &["missing.toml", "No such file"]),
        ("--cert server.key --key server.key", &["server.key", "no PEM certificate", "it is a private key"]),
        ("--cert server.pem --key ca.pem", &["ca.pem", "private key", "it is a certificate"]),
        ("--cert server.pem --key locked.key", &["locked.key", "passphrase"]),
        ("--cert server.der --key server.key", &["server.der", "DER"]),
        ("--tsig .", &["cannot read .", "a file in it"]),
        ("--cert server.pem --key alice.key", &["alice.key", "server.pem", "does not belong"]),
        ("--client-ca key.conf", &["key.conf", "no PEM certificate"]),
    ] {
        site.fails(
            &format!("dso serve --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 example.com.zone {words}"),
            1,
            named,
        );
    }
}

#[test]
fn a_taken_address_is_named() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = listener.local_addr().unwrap().to_string();
    for flags in ["--listen-tls", "--listen-tls 127.0.0.1:0 --metrics"] {
        let command = format!("dso serve example.com.zone --listen 127.0.0.1:0 {flags} {taken}");
        Site::new().fails(&command, 1, &[&taken, "another port"]);
    }
}

#[test]
fn a_wrong_port_gets_a_hint() {
    let site = Site::new();
    let server = site.serve("");
    site.fails(&format!("dso update @{} delete www.example.com", server.tls), 1, &["not the one for TLS"]);
    site.fails("dso update @127.0.0.1:1 delete www.example.com", 1, &["refused", "is running", "plain DNS"]);
    let hint = site.start("dso watch www.example.com @127.0.0.1:1 --ca ca.pem").log_with("cannot subscribe");
    assert!(hint.ends_with("is running, and that this is its port for TLS"), "{hint}");
}

#[test]
fn a_flag_that_has_no_effect_is_warned_of() {
    let site = Site::new();
    let server = site.serve("--ca ca.pem --proxy-unusable --max-key-lease 60 --cleartext-transfer");
    for (flag, need) in [
        ("--ca", "--follow or --relay"),
        ("--proxy-unusable", "--proxy"),
        ("--max-key-lease", "--registrar"),
        ("--cleartext-transfer", "--allow-transfer"),
    ] {
        let warning = server.process.log_with("no effect");
        assert!(warning.contains(&format!("{flag} has no effect without {need}")), "{warning}");
    }
    let watch = site.watch(&server, "www.example.com --via llq");
    assert!(watch.log_with("no effect").contains("cleartext"));
}
