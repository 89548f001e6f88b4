//! What the test targets share: a folder with a zone and credentials, and processes that end with the test.

mod process;

use std::net::SocketAddr;
use std::process::Command;
use std::time::Duration;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;

pub(crate) use self::process::Process;

/// Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(30);

const DSO: &str = env!("CARGO_BIN_EXE_dso");

pub(crate) const ZONE: &str = "\
$TTL 300
@      SOA    ns hostmaster 1 7200 900 1209600 300
@      NS     ns
ns     A      127.0.0.1
www    A      192.0.2.1
alias  CNAME  www
";

/// A folder in which commands run.
///
/// It holds `example.com.zone`; `key.conf` with the key `updater`; `ca.pem`; and from that authority a `.pem` and a
/// `.key` for each of `server`, `alice` and `bob`.
pub(crate) struct Site {
    pub(crate) folder: TempDir,
}

/// A running `dso serve`.
pub(crate) struct Served {
    pub(crate) process: Process,
    pub(crate) dns: SocketAddr,
    pub(crate) tls: SocketAddr,
    pub(crate) pin: String,
    #[allow(dead_code, reason = "only some of the test targets ask for metrics")]
    pub(crate) metrics: Option<SocketAddr>,
}

impl Site {
    pub(crate) fn new() -> Self {
        let site = Self { folder: TempDir::new().unwrap() };
        site.write("example.com.zone", ZONE);
        site.write("key.conf", r#"key "updater" { algorithm hmac-sha256; secret "b25seSBmb3IgdGhlIHRlc3Rz"; };"#);

        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "Test authority");
        let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        site.write("ca.pem", &authority.pem());
        for (file, name) in [("server", "127.0.0.1"), ("alice", "alice.example"), ("bob", "bob.example")] {
            let key = KeyPair::generate().unwrap();
            let certificate = CertificateParams::new([name.into()]).unwrap().signed_by(&key, &authority).unwrap();
            site.write(&format!("{file}.pem"), &certificate.pem());
            site.write(&format!("{file}.key"), &key.serialize_pem());
        }
        site
    }

    pub(crate) fn write(&self, name: &str, contents: &str) {
        let path = self.folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, contents).unwrap();
    }

    /// A script for `sh`, with this build's `dso` on the path.
    pub(crate) fn shell(&self, script: &str) -> Command {
        let binaries = std::path::Path::new(DSO).parent().unwrap().display();
        let path = format!("{binaries}:{}:/usr/sbin", std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        shell.args(["-ec", script]).current_dir(&self.folder).env("PATH", path).env_remove("RUST_LOG");
        shell
    }

    /// Starts one command, so that signals reach it and not a shell.
    pub(crate) fn start(&self, command: &str) -> Process {
        Process::start(self.shell(&format!("exec {command}")))
    }

    /// Runs a script that must succeed, and gives its output.
    #[track_caller]
    pub(crate) fn run(&self, script: &str) -> String {
        let (status, stdout, stderr) = Process::start(self.shell(script)).finish();
        assert_eq!(status, Some(0), "{script}: {stderr}");
        stdout
    }

    /// Serves the zone with the server's certificate, on ports that the system picks.
    pub(crate) fn serve(&self, flags: &str) -> Served {
        let listen = "--listen 127.0.0.1:0 --listen-tls 127.0.0.1:0 --cert server.pem --key server.key";
        Served::once_ready(self.start(&format!("dso serve example.com.zone {listen} {flags}")))
    }
}

impl Served {
    pub(crate) fn once_ready(process: Process) -> Self {
        let line = process.line();
        let ["ready", dns, tls, pin, ref rest @ ..] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("not ready: {line}")
        };
        let address = |field: &str, key| field.strip_prefix(key).unwrap().parse().unwrap();
        let pin = pin.strip_prefix("pin=").unwrap().into();
        Self {
            process,
            dns: address(dns, "dns="),
            tls: address(tls, "tls="),
            pin,
            metrics: rest.first().map(|field| address(field, "metrics=")),
        }
    }
}
