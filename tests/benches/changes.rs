//! What a change of one record costs in a zone of a thousand records, and in one of a million.
//!
//! A primary takes an UPDATE, and a secondary then takes it as an IXFR. Both have a watcher for one name in a hundred.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use dso_core::wire::{Flags, Header, Message, Opcode, frame};
use dso_core::{Name, Question, Record, Time, Transport, Type};
use dso_tests::wire::{name, rr};
use dso_zone::secondary::{Action, Follow, Primary, Secondary};
use dso_zone::{Access, Caller, Catalog, Handling, Limits, Revision, Rule, Update, Zone};

const ROUNDS: usize = 21;
const CHANGES: usize = 1000;

fn main() {
    let mut pairs = [1000, 1_000_000].map(Pair::new);
    // The two take turns, so that a busy moment weighs on both.
    let rounds: Vec<_> = (0..ROUNDS).map(|_| pairs.each_mut().map(Pair::round)).collect();
    println!("| One record, µs | 1,000 records | 1,000,000 records | Ratio |\n|---|---|---|---|");
    for (side, what) in ["UPDATE", "IXFR, with its NOTIFY and SOA query"].into_iter().enumerate() {
        let [small, large] = [0, 1].map(|size| {
            let mut times: Vec<_> = rounds.iter().map(|round| round[size][side]).collect();
            times.sort_unstable();
            times[ROUNDS / 2].as_secs_f64() * 1e6 / CHANGES as f64
        });
        println!("| {what} | {small:.1} | {large:.1} | {:.2} |", large / small);
    }
}

struct Pair {
    size: usize,
    primary: Catalog,
    edge: Catalog,
    secondary: Secondary,
    random: fastrand::Rng,
}

fn host(number: usize) -> Name {
    name(&format!("host{number}"))
}

fn client() -> Caller<'static> {
    Caller::new([127, 0, 0, 1].into(), Transport::Tcp)
}

fn timed<T>(total: &mut Duration, work: impl FnOnce() -> T) -> T {
    let began = Instant::now();
    let result = work();
    *total += began.elapsed();
    result
}

impl Pair {
    fn new(size: usize) -> Self {
        let zone = || {
            let apex = [rr("@ SOA ns.example.com h.example.com 1 7200 900 86400 60"), rr("@ NS ns.example.net")];
            let hosts = (0..size).map(|number| Record::address(host(number), 300, [192, 0, 2, 1]));
            Zone::new(name("@"), hosts.chain(apex), Limits::default()).unwrap()
        };
        let mut access = Access::default();
        (access.update, access.transfer, access.cleartext_transfer) = (vec![Rule::ANY], vec![Rule::ANY], true);
        let (mut primary, mut edge) =
            (Catalog::new([zone()], access.clone()).unwrap(), Catalog::new([], access).unwrap());

        let mut follow = Follow::new(name("@"), [Primary::Tcp(SocketAddr::from(([127, 0, 0, 1], 53)).into())]);
        let (copy, mut secondary) = (zone(), Secondary::new(Time::ZERO, 0, [0; 32]));
        edge.follow(name("@")).unwrap();
        edge.commit(Revision::of(copy.clone()));
        follow.stored = Some((copy, Duration::ZERO));
        secondary.follow(Time::ZERO, follow);
        for question in (0..size).step_by(100).map(|number| Question::new(host(number), Type::A)) {
            assert_eq!(primary.watch(&question), edge.watch(&question));
        }
        let mut pair = Self { size, primary, edge, secondary, random: fastrand::Rng::with_seed(1) };
        pair.refresh(&mut Duration::default());
        pair
    }

    /// The time of the UPDATEs at the primary, and of the IXFRs at the secondary.
    fn round(&mut self) -> [Duration; 2] {
        let [mut updates, mut transfers] = [Duration::ZERO; 2];
        let mut notify = Message::new(Header { flags: Flags::AA, ..Header::new(1, Opcode::NOTIFY) });
        notify.questions.push(Question::new(name("@"), Type::SOA));
        let notify = notify.encode().unwrap();
        for _ in 0..CHANGES {
            let record = Record::address(host(self.random.usize(..self.size)), 300, self.random.u32(..).to_be_bytes());
            let request = Update::new(name("@")).replacing([record]).request(1, None, 0).unwrap();
            assert!(timed(&mut updates, || self.primary.update(request.wire(), &client(), 0).1.soa.is_some()));
            timed(&mut transfers, || {
                let Handling::Notify(notification) = self.edge.handle(&notify, &client(), 0) else { panic!() };
                self.secondary.notify(Time::ZERO, &notification);
            });
            self.refresh(&mut transfers);
        }
        assert_eq!(self.edge.zone(&name("@")).unwrap().serial(), self.primary.zone(&name("@")).unwrap().serial());
        [updates, transfers]
    }

    fn refresh(&mut self, total: &mut Duration) {
        let now = Time::ZERO;
        while let Some(action) = self.secondary.poll_action() {
            match action {
                Action::Connect(connect) => self.secondary.handle_connected(now, connect.link, &[]),
                Action::Send(link, request) => {
                    let response = match self.primary.handle(&request[2..], &client(), 0) {
                        Handling::Transfer(mut transfer) => transfer.next_message(0),
                        Handling::Reply(reply) => reply.response,
                        other => panic!("{other:?}"),
                    };
                    let response = frame(&response.unwrap()).unwrap();
                    timed(total, || self.secondary.handle_input(now, link, &response));
                }
                Action::Commit(revision) => timed(total, || {
                    self.edge.commit(revision);
                    self.secondary.handle_committed(now, &name("@"), true);
                }),
                Action::Confirm(_) => {}
                other => panic!("{other:?}"),
            }
        }
    }
}
