//! `dso serve`.

use nix::sys::signal::Signal;

use crate::support::{Site, ZONE};

#[test]
fn a_signal_dismisses_the_clients_and_exits_0() {
    let site = Site::new();
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let server = site.serve("");
        let watch = site.watch(&server, "www.example.com");
        watch.expect(&["live", "add 192.0.2.1"]);
        server.process.signal(signal);
        let stale = watch.event();
        assert!(stale["reason"].as_str().unwrap().contains("asked for a wait"), "{stale}");
        assert_eq!(server.process.finish().0, Some(0));
    }
}

#[test]
fn a_signal_right_after_ready_is_handled() {
    let server = Site::new().serve("");
    server.process.signal(Signal::SIGTERM);
    assert_eq!(server.process.finish().0, Some(0));
}

#[test]
fn client_certificates_decide_who_may_watch_and_update() {
    let site = Site::new();
    let rules = "--allow-query cert:alice.example --allow-query cert:bob.example --allow-update cert:alice.example";
    let server = site.serve(&format!("--client-ca ca.pem {rules} --in-memory"));
    let present = |who: &str| format!("--client-cert {who}.pem --client-key {who}.key");

    let refusal = site.watch(&server, "www.example.com").event();
    assert!(refusal["reason"].as_str().unwrap().contains("REFUSED"), "{refusal}");
    let watch = site.watch(&server, &format!("www.example.com {}", present("bob")));
    watch.expect(&["live", "add 192.0.2.1"]);

    let update = |who| format!("dso update @{} --tls --ca ca.pem {} delete www.example.com", server.tls, present(who));
    site.fails(&update("bob"), 1, &["REFUSED"]);
    site.run(&update("alice"));
    watch.expect(&["remove 192.0.2.1"]);
}

#[test]
fn the_limit_on_subscriptions_refuses_the_one_beyond() {
    let site = Site::new();
    let server = site.serve("--max-subscriptions 1");
    // The alias takes one subscription, and its target another.
    let watch = site.watch(&server, "alias.example.com");
    watch.line_with("SERVFAIL");
}

#[test]
fn the_hint_is_what_discovery_needs() {
    let site = Site::new();
    let server = site.serve("");
    server.process.log_with("example.com. does not advertise this server");
    let line = server.process.log_with("");
    assert_eq!(line, format!("_dns-push-tls._tcp.example.com. 3600 IN SRV 0 0 {} ns.example.com.", server.tls.port()));

    site.write("example.com.zone", &format!("{ZONE}{line}\n"));
    server.reload();
    let watch = format!("dso watch www.example.com --via push --json --resolver {} --pin {}", server.dns, server.pin);
    assert_eq!(site.start(&watch).event()["server"], server.tls.to_string());
}

#[test]
#[cfg(target_os = "linux")]
fn raises_the_limit_on_open_files() {
    let site = Site::new();
    let serve = "dso serve example.com.zone --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0";
    let server = crate::Process::start(site.shell(&format!("ulimit -Sn 100; echo $$; exec {serve}")));
    let id = server.line();
    server.line_with("ready");
    let limits = site.run(&format!("grep 'open files' /proc/{id}/limits"));
    let [.., soft, hard, "files"] = limits.split_whitespace().collect::<Vec<_>>()[..] else { panic!("{limits}") };
    assert_eq!(soft, hard);
}
