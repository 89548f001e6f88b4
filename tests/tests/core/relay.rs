//! A relay's timers, limits and forwarding. The tests on real sockets put it behind a server.

use std::net::SocketAddr;
use std::time::Duration;

use dso_core::client::{Config, DsPins};
use dso_core::relay::{Action, Limits};
use dso_core::server::Event;
use dso_core::wire::{Flags, Message, Opcode};
use dso_core::{Peer, Rcode, Record, Refusal, Relay, Server, Transport, Type};
use dso_tests::wire::{name, question, rr, show};
use dso_tests::world::{Node, RESOLVER, World, host};
use dso_tests::{MINUTE, MS, SECOND};

const UPSTREAM: std::net::IpAddr = host(1);
const WWW: &str = "www A 192.0.2.1";

/// A relay for example.com, whose watches and requests are numbers.
struct Bench {
    world: World,
    relay: Relay<u8, u16>,
    /// Such as `1 www A 192.0.2.1`, `1 Unavailable` or `+www A 192.0.2.2`.
    told: Vec<String>,
    responses: Vec<Message>,
}

impl Bench {
    fn named(records: &[&str], limits: impl FnOnce(&mut Limits)) -> Self {
        let mut bench = Self::new(Config::for_server(SocketAddr::new(UPSTREAM, 853)), limits);
        bench.world.add_server(UPSTREAM, records);
        bench
    }

    fn discovering() -> Self {
        Self::new(Config::with_resolvers([RESOLVER]), |_| ())
    }

    fn new(config: Config, set: impl FnOnce(&mut Limits)) -> Self {
        let (mut world, mut limits) = (World::new(config), Limits::default());
        set(&mut limits);
        let relay = Relay::new(&mut world.client, [name("@")], limits);
        Self { world, relay, told: Vec::new(), responses: Vec::new() }
    }

    fn watch(&mut self, watch: u8, text: &str) -> Vec<String> {
        self.relay.watch(self.world.now, &mut self.world.client, &question(text), watch);
        self.wait(Duration::ZERO)
    }

    fn unwatch(&mut self, watch: u8, text: &str) {
        self.relay.unwatch(self.world.now, &question(text), &watch);
    }

    fn send(&mut self, message: &Message) -> Option<Message> {
        let (mut server, now) = (Server::new(Default::default(), [0; 32]), self.world.now);
        server.handle_datagram(now, Peer::new(RESOLVER, Transport::Udp), RESOLVER, &message.encode().unwrap());
        let Some(Event::Request(request)) = server.poll_event() else { panic!("no request") };
        self.relay.request(now, &mut self.world.client, request, message.header.id);
        self.wait(Duration::ZERO);
        self.responses.pop()
    }

    fn ask(&mut self, text: &str) -> Option<Rcode> {
        self.send(&Message::query(7, question(text))).map(|response| response.header.rcode)
    }

    /// Lets time pass, and gives what the server was told.
    fn wait(&mut self, duration: Duration) -> Vec<String> {
        let end = self.world.now + duration;
        self.relay.advance(self.world.now, &mut self.world.client);
        while {
            let next = [self.relay.deadline(), self.world.client.deadline(), Some(end)].into_iter().flatten().min();
            self.world.wait(next.unwrap() - self.world.now);
            self.relay.advance(self.world.now, &mut self.world.client);
            self.world.settle();
            self.world.now < end
        } {}
        let signed = |sign, records: &[Record]| records.iter().map(|it| format!("{sign}{}", show(it))).collect();
        while let Some(action) = self.relay.poll_action() {
            let words: Vec<String> = match action {
                Action::Answer(watch, records) => [vec![watch.to_string()], signed("", &records)].concat(),
                Action::Refuse(watch, refusal) => vec![format!("{watch} {refusal:?}")],
                Action::Publish(parts) => parts
                    .iter()
                    .flat_map(|(_, it)| [signed("+", &it.added), signed("-", &it.removed)].concat())
                    .collect(),
                Action::LimitReached(limit) => vec![format!("{limit:?}")],
                Action::Respond(id, response) => {
                    self.responses.push(Message::decode(&response).unwrap());
                    assert_eq!(self.responses.last().unwrap().header.id, id);
                    continue;
                }
                Action::Report(..) => continue,
            };
            self.told.push(words.join(" "));
        }
        std::mem::take(&mut self.told)
    }
}

#[test]
fn an_empty_set_is_given_once_it_has_settled_and_a_subscription_lingers() {
    let mut bench = Bench::named(&[], |_| ());
    assert!(bench.watch(1, "www A").is_empty() && bench.wait(2 * SECOND - MS).is_empty());
    assert_eq!(bench.wait(MS), ["1"]);

    bench.unwatch(1, "www A");
    bench.wait(15 * SECOND - MS);
    assert_eq!(bench.watch(2, "www A"), ["2"]);
    bench.wait(MINUTE);
    bench.unwatch(2, "www A");
    assert_eq!(bench.world.rig(UPSTREAM).watched.len(), 1);
    bench.wait(15 * SECOND);
    assert_eq!((bench.relay.questions(), bench.world.rig(UPSTREAM).watched.len()), (0, 0));
}

#[test]
fn one_message_about_several_questions_is_one_change() {
    let mut bench = Bench::named(&[WWW, "ftp A 192.0.2.9"], |_| ());
    assert_eq!([bench.watch(1, "www A"), bench.watch(2, "ftp A")], [["1 www A 192.0.2.1"], ["2 ftp A 192.0.2.9"]]);
    bench.world.change(UPSTREAM, &["+www A 192.0.2.2", "-ftp A 192.0.2.9"]);
    assert_eq!(bench.wait(MS), ["+www A 192.0.2.2 -ftp A 192.0.2.9"]);
}

#[test]
fn one_refused_question_shuts_no_other_out_of_a_relay() {
    let mut bench = Bench::named(&[WWW], |_| ());
    bench.world.rig(UPSTREAM).late = true;
    bench.watch(1, "secret A");
    let rig = bench.world.rig(UPSTREAM);
    rig.server.refuse(rig.now, &rig.waiting.pop().unwrap(), Refusal::Forbidden);
    rig.late = false;
    assert_eq!(bench.wait(MS), ["1 Forbidden"]);
    assert_eq!([bench.watch(2, "www A"), bench.watch(3, "secret A")], [["2 www A 192.0.2.1"], ["3 Forbidden"]]);
    assert_eq!([bench.watch(4, "example.net. A"), bench.watch(5, "@ AXFR")], [["4 NotAuthoritative"], ["5 Forbidden"]]);
}

#[test]
fn after_a_loss_only_a_subscriber_makes_a_relay_try_again() {
    let mut bench = Bench::named(&[WWW], |_| ());
    bench.watch(1, "www A");
    bench.world.kill(UPSTREAM);
    assert_eq!(bench.wait(MINUTE), ["1 Unavailable"]);
    assert_eq!((bench.relay.questions(), bench.world.sockets.len()), (0, 1));
    bench.world.add_server(UPSTREAM, &[WWW]);
    assert_eq!(bench.watch(2, "www A"), ["2 www A 192.0.2.1"]);
}

#[test]
fn a_polled_set_is_never_handed_over_to_a_server_that_might_have_it_from_the_relay() {
    let mut bench = Bench::discovering();
    bench.world.resolver.change(&["+www 60 A 192.0.2.1"]);
    assert_eq!(bench.watch(1, "www A"), ["1 www A 192.0.2.1"]);
    bench.world.resolver.change(&["+www 60 A 192.0.2.2"]);
    assert_eq!(bench.wait(2 * MINUTE), ["+www A 192.0.2.2"]);
    assert!(bench.world.sockets.iter().all(|socket| socket.connect.transport == Transport::Udp));

    bench.world.add_server(UPSTREAM, &[WWW, "www A 192.0.2.2"]);
    bench.world.resolver.change(&["+_dns-push-tls._tcp SRV 0 0 853 ns.example.com.", "+ns A 192.0.2.1"]);
    assert_eq!(bench.wait(3 * MINUTE), ["1 Unavailable"]);
    assert_eq!(bench.watch(2, "www A"), ["2 www A 192.0.2.1 www A 192.0.2.2"]);
    assert_eq!(bench.world.rig(UPSTREAM).watched.len(), 1);
}

#[test]
fn questions_are_limited_and_those_that_linger_give_way() {
    let mut bench = Bench::named(&[WWW, "ftp A 192.0.2.9"], |limits| limits.questions = 1);
    bench.watch(1, "www A");
    assert_eq!(bench.watch(2, "ftp A"), ["RelayQuestions", "2 Overloaded"]);
    bench.unwatch(1, "www A");
    assert_eq!(bench.watch(3, "ftp A"), ["3 ftp A 192.0.2.9"]);
}

#[test]
fn a_record_is_reconfirmed_once_a_second() {
    let mut bench = Bench::named(&[WWW], |_| ());
    bench.watch(1, "www A");
    for (pause, expected) in [(SECOND - MS, 1), (MS, 1), (MS, 2)] {
        bench.relay.reconfirm(bench.world.now, &mut bench.world.client, &rr(WWW));
        bench.wait(pause);
        assert_eq!(bench.world.rig(UPSTREAM).events.len(), expected);
    }
}

#[test]
fn the_resolvers_codes_and_negative_answers_are_passed_on() {
    let mut bench = Bench::discovering();
    bench.world.resolver.change(&["+www A 192.0.2.1", "+alias CNAME www.example.com."]);
    for (asked, rcode, answers, soas) in
        [("ALIAS A", Rcode::NOERROR, 2, 0), ("www TXT", Rcode::NOERROR, 0, 1), ("none A", Rcode::NXDOMAIN, 0, 1)]
    {
        let response = bench.send(&Message::query(9, question(asked))).unwrap();
        assert_eq!((response.header.rcode, response.answers.len(), response.authorities.len()), (rcode, answers, soas));
        assert_eq!(response.header.flags, Flags::QR | Flags::RD | Flags::RA);
        assert_eq!(response.questions[0].to_string(), question(asked).to_string());
    }
    for (upstream, asked, expected) in
        [(Rcode::REFUSED, "a A", Rcode::REFUSED), (Rcode::NOTIMP, "b A", Rcode::SERVFAIL)]
    {
        bench.world.resolver.rcode = upstream;
        assert_eq!(bench.ask(asked), Some(expected));
    }
}

#[test]
fn nothing_but_plain_queries_for_its_own_names_is_forwarded() {
    let mut bench = Bench::discovering();
    assert_eq!(["@ AXFR", "@ IXFR", "example.net. A"].map(|asked| bench.ask(asked)), [Some(Rcode::REFUSED); 3]);
    let edits: [(fn(&mut Message), _); 6] = [
        (|it| it.header.opcode = Opcode::UPDATE, Rcode::REFUSED),
        (|it| it.header.opcode = Opcode::NOTIFY, Rcode::REFUSED),
        (|it| it.header.opcode = Opcode(2), Rcode::NOTIMP),
        (|it| it.questions.clear(), Rcode::FORMERR),
        (|it| it.edns.as_mut().unwrap().version = 1, Rcode::BADVERS),
        (|it| it.additionals.push(Record::new(name("key"), Type::TSIG, 0, vec![0; 17]).unwrap()), Rcode::REFUSED),
    ];
    for (edit, rcode) in edits {
        let mut message = Message::query(1, question("@ SOA"));
        edit(&mut message);
        assert_eq!(bench.send(&message).unwrap().header.rcode, rcode);
    }
    assert!(bench.world.sockets.is_empty());
}

#[test]
fn equal_queries_share_one_upstream_fail_in_four_seconds_and_are_then_not_asked_for_five() {
    let mut bench = Bench::named(&[], |limits| limits.queries = 2);
    bench.world.nodes.insert(UPSTREAM, Node::Scripted);
    assert_eq!(["www A", "WWW A", "www A"].map(|asked| bench.ask(asked)), [None, None, Some(Rcode::SERVFAIL)]);
    assert_eq!(bench.world.take(UPSTREAM).len(), 1);
    bench.wait(4 * SECOND - MS);
    assert_eq!(bench.responses, []);
    bench.wait(MS);
    assert_eq!(bench.responses.drain(..).map(|it| it.header.rcode).collect::<Vec<_>>(), [Rcode::SERVFAIL; 2]);
    assert!(bench.world.sockets[0].closed.is_some());

    bench.world.add_server(UPSTREAM, &[WWW]);
    bench.wait(5 * SECOND - MS);
    assert_eq!(bench.ask("www A"), Some(Rcode::SERVFAIL));
    bench.wait(MS);
    assert_eq!(["www A", "ftp A"].map(|asked| bench.ask(asked)), [Some(Rcode::NOERROR); 2]);
    bench.wait(10 * SECOND - MS);
    assert_eq!((bench.world.sockets.len(), bench.world.sockets[1].closed), (2, None));
    bench.wait(MS);
    assert!(bench.world.sockets[1].closed.is_some());
}

#[test]
fn queries_go_only_to_a_server_that_matches_their_zones_pins() {
    let pin = Record::new(name("lab"), Type::DS, 60, [&[0, 1, 225, 2][..], &[7; 32]].concat()).unwrap();
    let mut config = Config::for_server(SocketAddr::new(UPSTREAM, 853));
    config.ds_pins = DsPins::Given(vec![pin.clone()]);
    let mut bench = Bench::new(config, |_| ());
    bench.world.add_server(UPSTREAM, &[]);
    bench.world.keys.insert(UPSTREAM, 7);
    assert_eq!(["www A", "x.lab A"].map(|asked| bench.ask(asked)), [Some(Rcode::SERVFAIL), Some(Rcode::NOERROR)]);
    assert_eq!(bench.world.sockets.iter().map(|socket| &socket.connect.pins[..]).collect::<Vec<_>>(), [[pin]]);
}

#[test]
fn a_server_that_is_down_is_tried_once_a_second() {
    let mut bench = Bench::named(&[], |_| ());
    bench.world.kill(UPSTREAM);
    for (asked, pause, sockets) in [("a A", SECOND - MS, 1), ("b A", MS, 1), ("c A", MS, 2)] {
        assert_eq!((bench.ask(asked), bench.world.sockets.len()), (Some(Rcode::SERVFAIL), sockets));
        bench.wait(pause);
    }
}

#[test]
fn dnssec_bits_go_upstream_and_a_referral_does_not_pass_for_an_empty_answer() {
    let mut bench = Bench::named(&[], |_| ());
    bench.world.nodes.insert(UPSTREAM, Node::Scripted);
    let mut query = Message::query(1, question("www.child A"));
    (query.header.flags, query.edns.as_mut().unwrap().dnssec_ok) = (Flags::CD, true);
    bench.send(&query);
    let forwarded = Message::decode(&bench.world.take(UPSTREAM)[0]).unwrap();
    assert_eq!((forwarded.header.flags, &forwarded.edns), (Flags::RD | Flags::CD, &query.edns));

    let mut referral = forwarded.response(Rcode::NOERROR);
    referral.authorities.push(rr("child NS ns.example.net."));
    let mut stray = referral.clone();
    (stray.questions, stray.header.rcode) = (vec![question("other A")], Rcode::NXDOMAIN);
    [stray, referral.clone()].iter().for_each(|response| bench.world.say(UPSTREAM, &response.encode().unwrap()));
    bench.wait(MS);
    let [response] = &bench.responses[..] else { panic!("{:?}", bench.responses) };
    assert_eq!((response.header.flags, &response.authorities), (Flags::QR | Flags::CD, &referral.authorities));
}
