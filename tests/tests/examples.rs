//! Runs each example as its reader would.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use dso_tokio::Identity;
use tempfile::TempDir;

const NAME: &str = "_http._tcp.example.com";

/// After `cargo test --workspace` the examples are built already, and this only makes sure of it.
static FOLDER: LazyLock<PathBuf> = LazyLock::new(|| {
    let mut build = Command::new(env!("CARGO"));
    build
        .args(["build", "--quiet", "--workspace", "--examples"])
        .args((!cfg!(debug_assertions)).then_some("--release"));
    // Some build scripts watch the variables that cargo sets for a test, and would run again.
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG") || name.starts_with("CARGO_MANIFEST"))
    {
        build.env_remove(name);
    }
    assert!(build.status().unwrap().success());
    std::env::current_exe().unwrap().ancestors().nth(2).unwrap().join("examples")
});

struct Example {
    child: Child,
    lines: mpsc::Receiver<String>,
}

impl Example {
    fn start(name: &str, arguments: &[&str]) -> Self {
        let mut child = Command::new(FOLDER.join(name))
            .args(arguments)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (output, (sender, lines)) = (BufReader::new(child.stdout.take().unwrap()), mpsc::channel());
        std::thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { child, lines }
    }

    fn line(&self) -> String {
        self.lines.recv_timeout(Duration::from_secs(20)).expect("another line")
    }

    fn type_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    /// The example that this one suggests running, and its arguments.
    fn suggestion(&self) -> Vec<String> {
        self.line().split_once("--example ").unwrap().1.split(' ').map(String::from).collect()
    }

    fn start_suggested(&self) -> Self {
        let words = self.suggestion();
        Self::start(&words[0], &words[1..].iter().map(String::as_str).collect::<Vec<_>>())
    }

    /// Skips the changes that were under way.
    fn stale_line(&self) -> String {
        (0..20).map(|_| self.line()).find(|line| line.contains("stale")).expect("a stale line")
    }
}

impl Drop for Example {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// A certificate for loopback and its key, in files.
struct Credentials {
    certificate: String,
    key: String,
    pin: String,
    _folder: TempDir,
}

impl Credentials {
    fn new() -> Self {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let (folder, certificate, key) = (TempDir::new().unwrap(), made.cert.pem(), made.signing_key.serialize_pem());
        let pin = Identity::from_pem(certificate.as_bytes(), key.as_bytes()).unwrap().pin().to_string();
        let write = |name, text| {
            let path = folder.path().join(name);
            std::fs::write(&path, text).unwrap();
            path.to_str().unwrap().to_owned()
        };
        Self { certificate: write("certificate.pem", certificate), key: write("key.pem", key), pin, _folder: folder }
    }

    fn mio_server(&self, address: &str) -> Example {
        Example::start("mio_server", &[address, &self.certificate, &self.key])
    }
}

/// The line that `backends` prints for these ports.
fn list(ports: &[u16]) -> String {
    format!("[{}]", ports.iter().map(|port| format!("web.example.com.:{port}")).collect::<Vec<_>>().join(", "))
}

fn last_port(line: &str) -> u16 {
    line.trim_end_matches(']').rsplit(':').next().unwrap().parse().unwrap_or_else(|_| panic!("no port in {line:?}"))
}

/// Checks that `backends` lists two neighbouring ports, and then two later ones.
fn assert_rolls(backends: &Example) {
    let [first, second] = [backends.line(), backends.line()].map(|line| {
        let port = last_port(&line);
        assert_eq!(line, list(&[port - 1, port]));
        port
    });
    assert!(first < second);
}

#[test]
fn backends_follows_publish() {
    let publish = Example::start("publish", &["127.0.0.1:0"]);
    assert_rolls(&publish.start_suggested());
}

#[test]
fn backends_follows_the_database_and_outlives_it() {
    let mut database = Example::start("database", &["127.0.0.1:0"]);
    let backends = database.start_suggested();
    assert_eq!(backends.line(), list(&[8000, 8001]));
    database.type_line("7000");
    assert_eq!(backends.line(), list(&[7000, 8000, 8001]));
    database.type_line("8000");
    assert_eq!(backends.line(), list(&[7000, 8001]));

    drop(database);
    assert_eq!(backends.line().split_once(" is stale: ").unwrap().0, list(&[7000, 8001]));
}

#[test]
fn the_mio_server_serves_the_tokio_client() {
    let credentials = Credentials::new();
    let server = credentials.mio_server("127.0.0.1:0");
    let address = &server.suggestion()[2];
    assert_rolls(&Example::start("backends", &[NAME, address, &credentials.pin]));

    let refused = Example::start("backends", &["example.net", address, &credentials.pin]).line();
    assert!(refused.ends_with("(NOTAUTH)"), "{refused}");
}

#[test]
fn the_mio_client_follows_the_mio_server() {
    let credentials = Credentials::new();
    let server = credentials.mio_server("127.0.0.1:0");
    let client = server.start_suggested();
    let first = client.line();
    let port = last_port(&first);
    let expected =
        [('+', port), ('+', port + 1), ('-', port)].map(|(sign, port)| format!("{sign} web.example.com.:{port}"));
    assert_eq!([first, client.line(), client.line()], expected);
}

#[test]
fn the_mio_client_comes_back_after_an_outage() {
    let credentials = Credentials::new();
    let server = credentials.mio_server("127.0.0.1:0");
    let address = &server.suggestion()[2];
    let client = Example::start("mio_client", &[NAME, address, &credentials.certificate]);
    assert!(client.line().starts_with("+ "));

    drop(server);
    client.stale_line();
    let _server = credentials.mio_server(address);
    assert!((0..20).any(|_| client.line().starts_with("+ ")));
}

#[test]
fn the_mio_client_checks_the_certificate() {
    let (credentials, other) = (Credentials::new(), Credentials::new());
    let server = credentials.mio_server("127.0.0.1:0");
    let line = Example::start("mio_client", &[NAME, &server.suggestion()[2], &other.certificate]).line();
    assert!(line.starts_with("stale: ") && line.contains("invalid peer certificate"), "{line}");
}

#[test]
fn a_private_operation_is_answered_only_where_it_is_known() {
    let example = Example::start("private_operation", &[]);
    assert_eq!([example.line(), example.line()], ["a server with the operation: 42", "a server without it: DSOTYPENI"]);
}
