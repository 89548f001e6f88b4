//! `dso serve --metrics`.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::time::Instant;

use crate::OPEN;
use crate::support::{PATIENCE, Served, Site};

const METRICS: &str = "--metrics 127.0.0.1:0";

fn connect(address: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// The status and the body.
fn exchange(server: &Served, request: &str) -> (u16, String) {
    let (mut stream, mut response) = (connect(server.metrics.unwrap()), String::new());
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    assert!(request.starts_with("HEAD") || head.contains(&format!("Content-Length: {}\r", body.len())), "{head}");
    (head[9..12].parse().unwrap(), body.into())
}

fn get(server: &Served, path: &str) -> (u16, String) {
    exchange(server, &format!("GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n"))
}

#[track_caller]
fn has(page: &str, samples: &[&str]) {
    samples.iter().for_each(|sample| assert!(page.lines().any(|line| line == *sample), "no {sample} in {page}"));
}

#[test]
fn the_page_follows_what_the_server_does() {
    let site = Site::new();
    let server = site.serve(&format!(r#"{METRICS} {OPEN} --max-subscriptions 1 'a\"b\010c=example.com.zone'"#));
    let watch = site.watch(&server, "alias.example.com");
    watch.line_with("SERVFAIL");
    site.update(
        &server,
        "--zone example.com add 'alias.example.com 60 CNAME www.example.com.' 'new.example.com 60 A 192.0.2.2'",
    );
    let (status, page) = get(&server, "/metrics?name=x");
    assert_eq!(status, 200);
    has(
        &page,
        &[
            "dso_subscriptions 1",
            "dso_llqs 0",
            "dso_changes_total 1",
            r#"dso_requests_total{transport="tcp"} 1"#,
            r#"dso_requests_total{transport="udp"} 0"#,
            r#"dso_limit_reached_total{limit="subscriptions-per-connection"} 1"#,
            r#"dso_limit_reached_total{limit="udp-rate"} 0"#,
            r#"dso_zone_serial{zone="example.com."} 2"#,
            r#"dso_zone_records{zone="example.com."} 6"#,
            r#"dso_zone_available{zone="a\\\"b\\010c."} 1"#,
            "# EOF",
        ],
    );
    assert!(!page.contains("dso_connections 0"));

    let manual = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/operations.md")).unwrap();
    for name in page.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split(['{', ' ']).next()) {
        assert!(manual.contains(&format!("`{name}`")), "{name} is not in the manual");
    }
}

#[test]
fn a_relay_counts_its_questions_and_its_limits() {
    let site = Site::new();
    let upstream = site.serve("example.org=example.com.zone");
    let relay = format!("--relay example.org=tls://{} --ca ca.pem --limit relay-questions=1", upstream.tls);
    let server = site.serve(&format!("{METRICS} {relay}"));
    let watch = site.watch(&server, "alias.example.org");
    watch.line_with("SERVFAIL");
    has(
        &get(&server, "/metrics").1,
        &["dso_relay_questions 1", r#"dso_limit_reached_total{limit="relay-questions"} 1"#],
    );
}

#[test]
fn a_secondary_is_ready_once_its_zones_have_arrived() {
    let site = Site::new();
    let primary = site.serve("example.org=example.com.zone --allow-transfer 127.0.0.1");
    let follow =
        |origin| site.serve(&format!("{METRICS} --follow {origin}=tls://{} --ca ca.pem --in-memory", primary.tls));

    let waiting = follow("example.net");
    waiting.process.log_with("cannot refresh");
    assert_eq!(get(&waiting, "/healthz"), (503, "example.net. is not available\n".into()));
    let (_, page) = get(&waiting, "/metrics");
    has(
        &page,
        &[r#"dso_zone_available{zone="example.net."} 0"#, r#"dso_zone_failed_refreshes_total{zone="example.com."} 0"#],
    );
    assert!(
        !page.contains(r#"refreshes_total{zone="example.net."} 0"#) && !page.contains(r#"serial{zone="example.net"#)
    );

    let (served, started) = (follow("example.org"), Instant::now());
    while get(&served, "/healthz") != (200, "ready\n".into()) {
        assert!(started.elapsed() < PATIENCE);
    }
}

#[test]
fn bad_and_idle_clients_are_bounded_and_keep_no_one_out() {
    let server = Site::new().serve(METRICS);
    let mut idle: Vec<_> = (0..40).map(|_| connect(server.metrics.unwrap())).collect();
    for (request, status) in [
        ("GET /healthz HTTP/1.0\r\n\r\n".into(), 200),
        ("GET / HTTP/1.1\r\n\r\n".into(), 404),
        ("POST /metrics HTTP/1.1\r\nContent-Length: 1\r\n\r\nx".into(), 405),
        ("\u{16}\u{3}\u{1}".into(), 400),
        (format!("GET /{}", "a".repeat(9000)), 431),
        (format!("GET / HTTP/1.1\r\n{}\r\n", "A: b\r\n".repeat(65)), 431),
    ] {
        assert_eq!(exchange(&server, &request).0, status, "{request}");
    }
    assert_eq!(exchange(&server, "HEAD /metrics HTTP/1.1\r\n\r\n"), (200, String::new()));
    // The oldest have given way, and the others run out of time.
    idle[0].set_nonblocking(true).unwrap();
    idle.iter_mut().for_each(|stream| assert_eq!(stream.read(&mut [0]).unwrap(), 0));
}

#[test]
fn a_port_that_is_taken_is_an_error() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    let command =
        format!("dso serve example.com.zone --listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --metrics {address}");
    Site::new().fails(&command, 1, &[&address, "--metrics"]);
}
