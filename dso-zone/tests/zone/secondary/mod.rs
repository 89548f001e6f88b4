//! A real secondary against real primaries on a simulated clock, with a hand on their answers.

mod forwarding;
mod refresh;
mod transfers;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use dso_core::client::{Cause, Endpoint};
use dso_core::wire::{Deframer, Flags, Header, Message, Opcode, frame};
use dso_core::{Rcode, Record, Time, Transport};
use dso_zone::secondary::{Action, Connect, Follow, LinkId, Primary, Secondary, TransferError};
use dso_zone::{Access, Caller, Catalog, Effect, Handling, Key, Reply, Rule, Zone};

use crate::signatures::key;
use crate::support::*;

const MS: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);

type Tamper = Box<dyn FnMut(&Message, Vec<Vec<u8>>) -> Vec<Vec<u8>>>;

/// The primaries are at 192.0.2.0 and up.
struct Site {
    now: Time,
    primaries: Vec<Catalog>,
    /// Those that refuse connections, and those that take requests and say nothing.
    down: Vec<usize>,
    silent: Vec<usize>,
    tamper: Tamper,
    secondary: Secondary,
    edge: Catalog,
    can_store: bool,
    links: BTreeMap<LinkId, usize>,
    connects: Vec<Connect>,
    /// Each request as its primary and its type.
    asked: Vec<String>,
    reports: Vec<TransferError>,
    effects: Vec<Effect>,
    replies: Vec<Reply>,
}

fn transfer_key() -> Key {
    key("xfr", "hmac-sha256")
}

fn access() -> Access {
    let mut access = Access::default();
    (access.update, access.transfer, access.cleartext_transfer) = (vec![Rule::ANY], vec![Rule::ANY], true);
    access.keys.push(transfer_key());
    access
}

fn follow(origin: &str, primaries: u8) -> Follow {
    let primary = |number| Primary::Tcp(SocketAddr::from(([192, 0, 2, number], 53)).into());
    Follow::new(name(origin), (0..primaries).map(primary))
}

fn many(count: usize) -> String {
    format!("$GENERATE 1-{count} host$ TXT ${{0,200}}\n")
}

/// Takes the records out of an unsigned answer, and lets `regroup` say which go into each message.
fn recut(
    request: &Message,
    messages: &[Vec<u8>],
    regroup: impl FnOnce(Vec<Record>) -> Vec<Vec<Record>>,
) -> Vec<Vec<u8>> {
    let records = messages.iter().flat_map(|wire| Message::decode(wire).unwrap().answers).collect();
    let message = |answers| {
        let mut message = request.response(Rcode::NOERROR);
        (message.header.flags, message.answers) = (Flags::QR | Flags::AA, answers);
        message.encode().unwrap()
    };
    regroup(records).into_iter().map(message).collect()
}

impl Site {
    fn idle(primaries: impl IntoIterator<Item = Vec<Zone>>) -> Self {
        let primaries = primaries.into_iter().map(|zones| Catalog::new(zones, access()).unwrap()).collect();
        let (now, down, silent, links, connects, asked, reports, effects, replies) = Default::default();
        let (secondary, edge) = (Secondary::new(now, NOW, [1; 32]), Catalog::new([], access()).unwrap());
        let (tamper, can_store) = (Box::new(|_: &Message, messages| messages), true);
        Self {
            now,
            primaries,
            down,
            silent,
            tamper,
            secondary,
            edge,
            can_store,
            links,
            connects,
            asked,
            reports,
            effects,
            replies,
        }
    }

    /// With the zone transferred from one primary.
    fn new(body: &str) -> Self {
        Self::idle([vec![zone(body)]]).following(follow("@", 1))
    }

    fn following(mut self, follow: Follow) -> Self {
        self.start(follow);
        self.settle();
        self.asked.clear();
        self
    }

    fn start(&mut self, follow: Follow) {
        self.edge.follow(follow.origin.clone()).unwrap();
        self.secondary.follow(self.now, follow);
    }

    /// Tampers with the answers to the requests of one type.
    fn on(&mut self, rtype: &'static str, mut tamper: impl FnMut(&Message, Vec<Vec<u8>>) -> Vec<Vec<u8>> + 'static) {
        let applies = move |request: &Message| request.questions[0].rtype.to_string() == rtype;
        self.tamper =
            Box::new(move |request, messages| if applies(request) { tamper(request, messages) } else { messages });
    }

    /// Updates the first primary, which sends NOTIFY.
    fn change(&mut self, steps: &[&str]) {
        update(&mut self.primaries[0], steps);
        assert_eq!(self.notify(0), Rcode::NOERROR);
        self.settle();
    }

    fn notify(&mut self, from: u8) -> Rcode {
        let mut message = Message::new(Header::new(9, Opcode::NOTIFY));
        message.questions.push(question("@ SOA"));
        let sender = Caller::new([192, 0, 2, from].into(), Transport::Udp);
        let Handling::Notify(notification) = self.edge.handle(&message.encode().unwrap(), &sender, NOW) else {
            panic!()
        };
        rcode(&self.secondary.notify(self.now, &notification).response.unwrap())
    }

    #[track_caller]
    fn assert_copy_of(&self, primary: usize) {
        let all = |catalog: &Catalog| lines(&catalog.zones().flat_map(Zone::records).collect::<Vec<_>>());
        assert_eq!(all(&self.edge), all(&self.primaries[primary]), "{:?}", self.reports);
    }

    fn asked(&mut self) -> String {
        std::mem::take(&mut self.asked).join(", ")
    }

    /// What the watchers were told, step by step.
    fn pushed(&mut self) -> Vec<String> {
        let signed = |sign, records| lines(records).into_iter().map(move |line| format!("{sign}{line}"));
        let effects = std::mem::take(&mut self.effects);
        let changes = effects.iter().map(|effect| &effect.change).filter(|change| !change.is_empty());
        changes
            .map(|it| signed('+', &it.added).chain(signed('-', &it.removed)).collect::<Vec<_>>().join(", "))
            .collect()
    }

    fn wait(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.now < end {
            self.settle();
            self.now = self.secondary.deadline().unwrap_or(end).min(end);
            self.secondary.handle_timeout(self.now);
            assert!(self.secondary.deadline().is_none_or(|next| next > self.now), "it would spin");
        }
        self.settle();
    }

    fn settle(&mut self) {
        while self.step() {}
    }

    fn step(&mut self) -> bool {
        let Some(action) = self.secondary.poll_action() else { return false };
        match action {
            Action::Connect(connect) => self.connect(connect),
            Action::Send(link, bytes) => self.serve(link, &bytes),
            Action::Close(link) => _ = self.links.remove(&link),
            Action::Commit(revision) => {
                let origin = revision.zone().origin().clone();
                if self.can_store {
                    self.effects.extend(self.edge.commit(revision));
                }
                self.secondary.handle_committed(self.now, &origin, self.can_store);
            }
            Action::Confirm(origin) => self.effects.push(self.edge.set_expired(&origin, false)),
            Action::Expire(origin) => self.effects.push(self.edge.set_expired(&origin, true)),
            Action::Reply(_, reply) => self.replies.push(reply),
            Action::Report { error, .. } => self.reports.push(error),
        }
        true
    }

    fn hang_up(&mut self) {
        for link in std::mem::take(&mut self.links).into_keys() {
            self.secondary.handle_closed(self.now, link, Cause::Network("reset".into()));
        }
    }

    fn connect(&mut self, connect: Connect) {
        let Endpoint::Address(SocketAddr::V4(address)) = *connect.primary.endpoint() else { panic!() };
        let (link, primary) = (connect.link, usize::from(address.ip().octets()[3]));
        self.connects.push(connect);
        if self.down.contains(&primary) {
            return self.secondary.handle_closed(self.now, link, Cause::Network("refused".into()));
        }
        self.links.insert(link, primary);
        self.secondary.handle_connected(self.now, link, &[(*address.ip()).into()]);
    }

    /// The answers to requests that come together are interleaved, and arrive in small pieces.
    fn serve(&mut self, link: LinkId, bytes: &[u8]) {
        let Some(&primary) = self.links.get(&link) else { return };
        let (mut input, mut answers, unix_time) =
            (Deframer::new(), Vec::new(), NOW + (self.now - Time::ZERO).as_secs());
        input.push(bytes);
        while let Some(wire) = input.pop() {
            let (request, catalog) = (Message::decode(&wire).unwrap(), &mut self.primaries[primary]);
            let is_update = request.header.opcode == Opcode::UPDATE;
            self.asked.push(format!(
                "{primary} {}",
                if is_update { "UPDATE".into() } else { request.questions[0].rtype.to_string() }
            ));
            let messages = match catalog.handle(&wire, &local(Transport::Tcp), unix_time) {
                _ if self.silent.contains(&primary) => continue,
                Handling::Transfer(mut transfer) => std::iter::from_fn(|| transfer.next_message(unix_time)).collect(),
                _ => Vec::from_iter(catalog.update(&wire, &local(Transport::Tcp), unix_time).0.response),
            };
            answers.push((self.tamper)(&request, messages).into_iter());
        }
        while let round @ [_, ..] = &answers.iter_mut().filter_map(Iterator::next).collect::<Vec<_>>()[..] {
            let stream: Vec<_> = round.iter().flat_map(|message| frame(message).unwrap()).collect();
            stream.chunks(1000).for_each(|piece| self.secondary.handle_input(self.now, link, piece));
        }
    }
}
