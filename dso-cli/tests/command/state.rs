//! `--state-dir`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use dso_tokio::dso_core::wire::{Message, frame};
use dso_tokio::zone::Update;
use dso_tokio::zone::text::{Selector, parse_record};
use dso_tokio::{Rcode, Type};
use nix::sys::signal::Signal;

use crate::support::{Served, Site, ZONE};

const KEPT: &str = "--allow-update 127.0.0.1 --state-dir state";
const ANYWHERE: &str = "--listen 127.0.0.1:0 --listen-tls 127.0.0.1:0";

impl Site {
    fn database(&self) -> PathBuf {
        self.folder.path().join("state/state.sqlite")
    }

    fn live(&self) -> String {
        self.run("dso check --state-dir state example.com.zone")
    }

    fn state_files(&self) -> BTreeMap<PathBuf, Vec<u8>> {
        let paths = fs::read_dir(self.folder.path().join("state")).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
    }

    fn with_state() -> Self {
        let site = Self::new();
        let server = site.serve(KEPT);
        site.update(&server, "add 'kept.example.com 60 TXT precious'");
        stop(server);
        site
    }
}

fn stop(server: Served) -> String {
    server.process.signal(Signal::SIGTERM);
    let (status, _, log) = server.process.finish();
    assert_eq!(status, Some(0), "{log}");
    log
}

/// Sends the updates with these numbers at once. Each adds two records, and replaces a third of `size` strings.
fn send(server: SocketAddr, numbers: std::ops::Range<u16>, size: usize) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    let mut writer = stream.try_clone().unwrap();
    std::thread::spawn(move || {
        numbers.into_iter().try_for_each(|number| {
            let bulk = format!("bulk.example.com TXT {number}{}", format!(" {:x<250}", "").repeat(size));
            let lines = [format!("n{number}.example.com TXT one"), format!("n{number}.example.com TXT two"), bulk];
            let update = Update::new("example.com".parse().unwrap());
            let update = update.deleting([Selector::Rrset("bulk.example.com".parse().unwrap(), Type::TXT)]);
            let update = update.adding(lines.map(|line| parse_record(&line, 60).unwrap()));
            writer.write_all(&frame(update.request(number, None, 0).unwrap().wire()).unwrap())
        })
    });
    stream
}

fn responses(mut stream: TcpStream) -> impl Iterator<Item = (u16, Rcode)> {
    std::iter::from_fn(move || {
        let mut length = [0; 2];
        stream.read_exact(&mut length).ok()?;
        let mut wire = vec![0; u16::from_be_bytes(length).into()];
        stream.read_exact(&mut wire).ok()?;
        Message::decode(&wire).map(|message| (message.header.id, message.header.rcode)).ok()
    })
}

fn numbers_with(zone: &str, text: &str) -> BTreeSet<u16> {
    zone.lines()
        .filter(|line| line.ends_with(text))
        .map(|line| line[1..line.find('.').unwrap()].parse().unwrap())
        .collect()
}

#[test]
fn after_sigkill_nothing_acknowledged_is_lost_and_nothing_is_half_applied() {
    let (site, mut acknowledged) = (Site::new(), BTreeSet::new());
    for (round, count) in (0..).zip([1, 7, 60, 200]) {
        let server = site.serve(KEPT);
        // These are large enough that snapshots are made on the way.
        let mut responses = responses(send(server.dns, round * 1000..round * 1000 + 1000, 40));
        let before: Vec<_> = responses.by_ref().take(count).collect();
        server.process.signal(Signal::SIGKILL);
        assert!(before.len() == count && before.iter().all(|(_, rcode)| *rcode == Rcode::NOERROR));
        acknowledged.extend(before.into_iter().chain(responses).map(|(number, _)| number));
        drop(server);

        let zone = site.live();
        let kept = numbers_with(&zone, "\"one\"");
        assert!(kept.is_superset(&acknowledged) && kept == numbers_with(&zone, "\"two\""));
        assert!(zone.contains(&format!("hostmaster.example.com. {} ", kept.len() + 1)), "{}", &zone[..99]);
    }
}

#[test]
fn the_steps_do_not_pile_up() {
    let site = Site::new();
    let server = site.serve(KEPT);
    for first in (0..500).step_by(20) {
        assert!(responses(send(server.dns, first..first + 20, 40)).take(20).all(|(_, rcode)| rcode == Rcode::NOERROR));
    }
    stop(server);
    assert!(fs::metadata(site.database()).unwrap().len() < 3 << 20, "10 MB of steps were written");
    assert_eq!(numbers_with(&site.live(), "\"one\"").len(), 500);
}

#[test]
fn a_full_disk_refuses_the_update_and_the_server_goes_on() {
    let site = Site::with_state();
    let server = site.serve(KEPT);
    let watch = site.watch(&server, "n1.example.com TXT");
    watch.expect(&["live"]);
    site.run(&format!("prlimit --pid {} --fsize=1:", server.process.id()));
    assert_eq!(responses(send(server.dns, 1..2, 0)).next(), Some((1, Rcode::SERVFAIL)));
    server.process.log_with("cannot be stored");
    site.watch(&server, "kept.example.com TXT").expect(&["live", "add \"precious\""]);

    site.run(&format!("prlimit --pid {} --fsize=unlimited:", server.process.id()));
    site.update(&server, "add 'n1.example.com 60 TXT later'");
    watch.expect(&["add \"later\""]);
    stop(server);
    assert_eq!(numbers_with(&site.live(), "\"one\""), BTreeSet::new());
}

#[test]
fn a_file_that_is_edited_while_the_server_is_stopped_is_one_more_change() {
    let site = Site::with_state();
    site.write("example.com.zone", &ZONE.replace("192.0.2.1", "192.0.2.7"));
    let expected = site.live();
    assert!(["precious", "192.0.2.7", "example.com. 3 7200"].iter().all(|text| expected.contains(text)), "{expected}");
    for _ in 0..2 {
        stop(site.serve(KEPT));
        assert_eq!(site.run("dso check --state-dir state"), expected);
    }
}

#[test]
fn an_edit_that_clashes_with_an_update_waits_until_it_no_longer_does() {
    let site = Site::with_state();
    site.write("example.com.zone", &format!("{ZONE}kept CNAME www\nnew TXT edit\n"));
    let server = site.serve(KEPT);
    server.process.log_with("kept.example.com. would have a CNAME record beside its TXT record");
    assert!(!site.run("dso check --state-dir state").contains("edit"));
    site.fails("dso check --state-dir state example.com.zone", 1, &["beside its TXT record"]);
    site.update(&server, "delete kept.example.com");
    server.reload();
    drop(server);
    assert!(site.run("dso check --state-dir state").contains("\"edit\""));
}

#[test]
fn a_followed_zone_is_served_after_a_restart_without_its_primary() {
    let site = Site::new();
    let primary = site.serve("--allow-transfer any --cleartext-transfer");
    let follow = format!("dso serve {ANYWHERE} --follow example.com=tcp://{} --state-dir state", primary.dns);
    let first = Served::once_ready(site.start(&follow));
    let pin = first.pin.clone();
    let watch = |edge: &Served| site.start(&format!("dso watch www.example.com @{} --pin {pin} --json", edge.tls));
    watch(&first).line_with("192.0.2.1");
    drop((first, primary));

    let second = Served::once_ready(site.start(&follow));
    watch(&second).expect(&["live", "add 192.0.2.1"]);
    assert_eq!(fs::metadata(site.database()).unwrap().permissions().mode() & 0o777, 0o600, "it holds the private key");
}

#[test]
fn a_primarys_state_is_not_given_up_to_a_follow() {
    let site = Site::with_state();
    let follow = format!("dso serve {ANYWHERE} --follow example.com=tcp://127.0.0.1:1 --state-dir state");
    site.fails(&follow, 1, &["example.com", "as its primary", "another folder"]);
    assert!(site.live().contains("precious"));
}

#[test]
fn a_newer_damaged_or_locked_state_is_refused_and_left_as_it_is() {
    let site = Site::with_state();
    let good = fs::read(site.database()).unwrap();
    let with = |at: usize, bytes: &[u8]| [&good[..at], bytes, &good[at + bytes.len()..]].concat();
    let record = good.windows(8).rposition(|window| window == b"precious").unwrap();
    let refused = |words: &[&str]| {
        let before = site.state_files();
        site.fails(&format!("dso serve example.com.zone {ANYWHERE} {KEPT}"), 1, words);
        assert!(site.state_files() == before, "{words:?}");
    };
    for (bytes, words) in [
        (with(60, &[0, 0, 0, 2]), ["format 2", "later version"]),
        (with(68, b"else"), ["another program", "--state-dir"]),
        (with(record, b"P"), ["damaged", "checksum"]),
        (with(4096, &[0xFF; 64]), ["damaged", "backup"]),
        (good[..good.len() / 2].to_vec(), ["damaged", "backup"]),
        (b"not a database, but long enough to be taken for one".repeat(9), ["damaged", "backup"]),
        (Vec::new(), ["damaged", "empty"]),
    ] {
        fs::write(site.database(), bytes).unwrap();
        refused(&[&["state.sqlite"][..], &words].concat());
    }
    fs::write(site.database(), good).unwrap();
    let _running = site.serve(KEPT);
    refused(&["another server has it locked"]);
}

#[test]
fn a_log_that_is_left_over_is_read_and_left_as_it_is() {
    for has_index in [true, false] {
        let site = Site::with_state();
        let database = rusqlite::Connection::open(site.database()).unwrap();
        database.pragma_update(None, "user_version", 2).unwrap();
        let mut files = site.state_files();
        drop(database);
        files.retain(|path, _| has_index || !path.ends_with("state.sqlite-shm"));
        files.iter().for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
        for command in [&format!("dso serve example.com.zone {ANYWHERE} {KEPT}"), "dso check --state-dir state"] {
            site.fails(command, 1, &["format 2"]);
            assert!(site.state_files() == files, "{command}, with an index: {has_index}");
        }
    }
}

#[test]
fn the_folder_may_have_any_name_but_is_no_file() {
    let (site, flag) = (Site::new(), "--state-dir 'file:a%41?mode=memory#'");
    let server = site.serve(&format!("--allow-update 127.0.0.1 {flag}"));
    site.update(&server, "add 'kept.example.com 60 TXT precious'");
    stop(server);
    assert!(site.run(&format!("dso check {flag}")).contains("precious"));
    site.fails(&format!("dso serve example.com.zone {ANYWHERE} --state-dir example.com.zone"), 1, &["not a directory"]);
}

#[test]
fn a_link_to_the_database_is_followed_and_never_replaced() {
    let site = Site::with_state();
    site.run("mv state/state.sqlite elsewhere; ln -s ../elsewhere state/state.sqlite");
    let server = site.serve(KEPT);
    site.update(&server, "add 'kept.example.com 60 TXT recent'");
    assert!(site.live().contains("recent"));
    stop(server);
    site.run("rm elsewhere");
    site.fails(&format!("dso serve example.com.zone {ANYWHERE} {KEPT}"), 1, &["state.sqlite", "No such file"]);
    assert!(site.database().is_symlink());
}

#[test]
fn the_first_format_still_opens() {
    let site = Site::new();
    fs::create_dir(site.folder.path().join("state")).unwrap();
    fs::write(site.database(), include_bytes!("../fixtures/state-1.sqlite")).unwrap();
    assert_eq!(site.run("dso check --state-dir state"), include_str!("../fixtures/state-1.txt"));

    site.write("example.com.zone", include_str!("../fixtures/state-1.zone"));
    let server = Served::once_ready(site.start(&format!("dso serve example.com.zone {ANYWHERE} {KEPT}")));
    assert_eq!(server.pin, include_str!("../fixtures/state-1.pin").trim());
    stop(server);
    assert_eq!(site.run("dso check --state-dir state"), include_str!("../fixtures/state-1.txt"));
}

#[test]
fn a_backup_of_a_running_server_restores() {
    let site = Site::with_state();
    let server = site.serve(KEPT);
    site.update(&server, "add 'kept.example.com 60 TXT recent'");
    let backup = site.folder.path().join("backup.sqlite");
    rusqlite::Connection::open(site.database()).unwrap().execute("VACUUM INTO ?1", [backup.to_str()]).unwrap();
    drop(server);
    site.run("rm -r state; mkdir -m 700 state; install -m 600 backup.sqlite state/state.sqlite");
    stop(site.serve(KEPT));
    assert!(["precious", "recent"].iter().all(|text| site.live().contains(text)));
}

#[test]
fn a_file_that_replaces_a_followed_copy_is_warned_of() {
    let site = Site::new();
    let primary = site.serve("--allow-transfer any --cleartext-transfer");
    let follow = format!("dso serve {ANYWHERE} --follow example.com=tcp://{} --state-dir state", primary.dns);
    let edge = Served::once_ready(site.start(&follow));
    site.start(&format!("dso watch www.example.com @{} --pin {}", edge.tls, edge.pin)).line_with("192.0.2.1");
    stop(edge);
    site.serve(KEPT).process.log_with("replaces the copy that was followed, which had the serial 1");
}
