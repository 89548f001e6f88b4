//! A secondary against primaries that answer with the right IDs, and with any records in any order.

#![no_main]

use std::net::SocketAddr;
use std::time::Duration;

use dso_core::client::Cause;
use dso_core::wire::{Flags, Header, Message, Opcode};
use dso_core::{Question, Rcode, Record, RecordSet, Time, Transport, Type};
use dso_fuzz::script::Script;
use dso_tests::wire::{framed, name, unframed};
use dso_zone::secondary::{Action, Follow, LinkId, Primary, Secondary};
use dso_zone::{Access, Caller, Catalog, Handling, Key, Revision, Zone};

const MAX_RECORDS: u64 = 12;
const OWNERS: [&str; 6] = ["www", "@", "*", "a.www", "WWW", "example.net."];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let script = &mut Script::new(input);
    let mut host = Host::new(script);
    while !script.is_over() {
        host.act(script);
        match (script.below(8), script.recent(&host.requests)) {
            (0, _) => host.wait(script.pick(&[1, 3, 20, 1000])),
            (1, _) => host.notify(),
            (2, Some((link, _))) if script.rarely() => host.secondary.handle_closed(host.now, link, Cause::Timeout),
            (2, Some((link, _))) => host.secondary.handle_input(host.now, link, &script.bytes()),
            (_, Some((link, request))) => {
                let wire = host.response(script, &request).encode_truncated(20_000);
                let wire = if script.rarely() { script.damaged(wire) } else { wire };
                host.secondary.handle_input(host.now, link, &framed(&wire));
            }
            _ => {}
        }
    }
    host.act(script);
});

struct Host {
    now: Time,
    secondary: Secondary,
    catalog: Catalog,
    has_key: bool,
    requests: Vec<(LinkId, Message)>,
    /// What a watcher of `www ANY` has been told, while it is served.
    seen: Option<RecordSet>,
}

impl Host {
    fn new(script: &mut Script<'_>) -> Self {
        let primaries =
            (0..=script.below(2) as u8).map(|it| Primary::Tcp(SocketAddr::from(([192, 0, 2, it], 53)).into()));
        let mut follow = Follow::new(name("@"), primaries);
        follow.limits.records = MAX_RECORDS;
        let key = br#"key xfr { algorithm hmac-sha256; secret "c2VjcmV0"; };"#;
        follow.key = script.rarely().then(|| Key::parse_file(key).unwrap().remove(0));
        let (mut catalog, mut secondary) =
            (Catalog::new([], Access::default()).unwrap(), Secondary::new(Time::ZERO, 0, [0; 32]));
        catalog.follow(name("@")).unwrap();
        if !script.rarely() {
            let records =
                [soa(script.pick(&[1, u32::MAX])), server(), Record::address(name("www"), 60, [192, 0, 2, 0])];
            let zone = Zone::new(name("@"), records, follow.limits).unwrap();
            catalog.commit(Revision::of(zone.clone()));
            follow.stored = Some((zone, Duration::ZERO));
        }
        let (has_key, seen) = (follow.key.is_some(), catalog.watch(&watched()).ok().map(RecordSet::from_iter));
        secondary.follow(Time::ZERO, follow);
        Self { now: Time::ZERO, secondary, catalog, has_key, requests: Vec::new(), seen }
    }

    fn wait(&mut self, seconds: u64) {
        self.now += Duration::from_secs(seconds);
        self.secondary.handle_timeout(self.now);
        assert!(self.secondary.deadline().is_none_or(|deadline| deadline > self.now));
    }

    fn notify(&mut self) {
        let mut message = Message::new(Header::new(1, Opcode::NOTIFY));
        message.questions.push(Question::new(name("@"), Type::SOA));
        let sender = Caller::new([192, 0, 2, 0].into(), Transport::Udp);
        let Handling::Notify(notification) = self.catalog.handle(&message.encode().unwrap(), &sender, 0) else {
            panic!()
        };
        self.secondary.notify(self.now, &notification);
    }

    fn response(&self, script: &mut Script<'_>, request: &Message) -> Message {
        let mut response = request.response(script.mostly(Rcode::NOERROR, &[Rcode::FORMERR, Rcode::REFUSED]));
        response.header.flags |= script.mostly(Flags::AA, &[Flags::NONE, Flags::TC]);
        let ours = self.catalog.zone(&name("@")).map_or(0, Zone::serial);
        for _ in 0..script.below(12) {
            let (kind, owner, ttl) = (script.below(12), name(script.pick(&OWNERS)), script.pick(&[60, 0, u32::MAX]));
            response.answers.push(match kind {
                0..=5 => soa(ours.wrapping_add([1, 0, 2, 1, 0, u32::MAX][kind])),
                6 => server().with_name(owner),
                7 => Record::cname(owner, ttl, &name("www")),
                8 => script.answer(&Question::new(owner, Type::ANY)),
                _ => Record::address(owner, ttl, [192, 0, 2, kind as u8 - 9]),
            });
        }
        response
    }

    fn act(&mut self, script: &mut Script<'_>) {
        while let Some(action) = self.secondary.poll_action() {
            match action {
                Action::Connect(connect) => self.secondary.handle_connected(self.now, connect.link, &[]),
                Action::Send(link, bytes) => {
                    self.requests.extend(unframed(&bytes).iter().map(|wire| (link, Message::decode(wire).unwrap())));
                }
                Action::Close(link) => self.requests.retain(|(other, _)| *other != link),
                Action::Commit(revision) => {
                    let is_stored = !script.rarely();
                    self.check(&revision);
                    if is_stored {
                        self.commit(revision);
                    }
                    self.secondary.handle_committed(self.now, &name("@"), is_stored);
                }
                Action::Report { error, .. } => assert!(!error.to_string().contains(char::is_control)),
                Action::Confirm(_) | Action::Expire(_) | Action::Reply(..) => {}
            }
        }
        assert!(self.secondary.deadline().is_some(), "the zone would never be asked for again");
    }

    /// It is a legal zone, and its steps lead there from the one before, as storage needs them to.
    fn check(&self, revision: &Revision) {
        assert!(!self.has_key, "nothing here is signed");
        let (zone, with_ttls) =
            (revision.zone(), |zone: &Zone| zone.records().map(|it| (it.ttl(), it)).collect::<Vec<_>>());
        assert_eq!(with_ttls(&Zone::new(name("@"), zone.records(), zone.limits()).unwrap()), with_ttls(zone));
        assert!(zone.record_count() as u64 <= MAX_RECORDS);
        if let Some(mut replayed) = self.catalog.zone(&name("@")).cloned().map(Revision::of) {
            revision.steps().for_each(|step| replayed.apply(step).unwrap());
            assert_eq!(with_ttls(replayed.zone()), with_ttls(zone));
        }
    }

    fn commit(&mut self, revision: Revision) {
        for effect in self.catalog.commit(revision) {
            self.seen.take_if(|_| !effect.ended.is_empty());
            if let Some(seen) = &mut self.seen {
                effect.change.removed.iter().for_each(|record| assert!(seen.remove(record).is_some()));
                effect.change.added.into_iter().for_each(|record| _ = seen.insert(record));
            }
        }
        let fresh = self.catalog.watch(&watched()).ok().map(RecordSet::from_iter);
        assert!(self.seen.is_none() || self.seen == fresh);
        self.seen = fresh;
    }
}

fn watched() -> Question {
    Question::new(name("www"), Type::ANY)
}

fn server() -> Record {
    Record::new(name("@"), Type::NS, 60, vec![0]).unwrap()
}

fn soa(serial: u32) -> Record {
    let numbers = [serial, 100, 10, 500, 60].map(u32::to_be_bytes).concat();
    Record::new(name("@"), Type::SOA, 60, [&[0, 0], &numbers[..]].concat()).unwrap()
}
