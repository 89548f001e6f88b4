//! Any calls on a `Client`, in any order, from its application, its host, and resolvers and servers of every kind.

#![no_main]

use std::net::SocketAddr;

use dso_core::client::{Cause, Config, Delivery, Endpoint, Via};
use dso_core::wire::{Flags, Message, Reader};
use dso_core::{Question, Rcode, Transport, Type};
use dso_fuzz::check::Sent;
use dso_fuzz::client::{Host, Stage};
use dso_fuzz::messages;
use dso_fuzz::script::Script;
use dso_tests::llq::{self, EVENT, Llq, SETUP};
use dso_tests::wire::{self, Dso, name};

struct Run {
    host: Host,
    /// The subscriptions and LLQs that servers were asked for, each with its socket and its ID.
    asked: Vec<(usize, Question, u64)>,
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let script = &mut Script::new(input);
    let mut run = Run { host: Host::new(config(script)), asked: Vec::new() };
    while !script.is_over() {
        match script.below(5) {
            0 => run.play_application(script),
            1 => run.play_host(script),
            2 => run.play_peer(script),
            3 => run.answer_all(script),
            _ => run.answer_all(&mut Script::new(&[])),
        }
        if !script.rarely() {
            run.host.take_actions();
        }
    }
    run.host.finish();
});

fn config(script: &mut Script<'_>) -> Config {
    let mut config = Config::with_resolvers(resolvers(script));
    let named = |host| Some(Endpoint::Named(name(host), 853));
    let address = Some(SocketAddr::from(([192, 0, 2, 1], 853)).into());
    config.server = script.pick(&[None, address, named("ns"), named("localhost.")]);
    config.transports.retain(|_: &Via| script.below(4) < 3);
    config.hosts.extend(script.rarely().then(|| (script.name(), [192, 0, 2, 9].into())));
    (config.keepalive, config.pad_requests, config.llq_lease) = (script.keepalive(), script.any(), script.duration());
    (config.max_records, config.max_bytes) = (script.mostly(8, &[0, 1, 2]), script.mostly(100_000, &[0, 100]));
    config
}

fn resolvers(script: &mut Script<'_>) -> Vec<SocketAddr> {
    (0..script.pick(&[1, 2, 0])).map(|number| SocketAddr::from(([192, 0, 2, 53 + number], 53))).collect()
}

impl Run {
    fn play_application(&mut self, script: &mut Script<'_>) {
        let (now, host) = (self.host.clock.now, &mut self.host);
        match (script.below(10), script.recent(&host.subscriptions)) {
            (0..3, _) => host.subscribe(script.question(), script.pick(&[Delivery::Settled, Delivery::Each])),
            (3, Some(subscription)) => host.unsubscribe(subscription),
            (4, Some(subscription)) => host.client.poll_update_of(subscription).iter().for_each(|it| host.replay(it)),
            (5, Some(subscription)) => {
                let held = host.replayed.get(&subscription).into_iter().flatten();
                held.for_each(|record| host.client.reconfirm(now, record));
            }
            (6, _) => assert!(host.client.poll_ready().is_none_or(|ready| host.replayed.contains_key(&ready))),
            (7, _) if script.rarely() => host.close(),
            (8, _) if script.rarely() => host.client.network_changed(now, resolvers(script)),
            _ => host.take_updates(),
        }
    }

    fn play_host(&mut self, script: &mut Script<'_>) {
        let host = &mut self.host;
        match (script.below(8), script.recent_place(host.sockets.len())) {
            (0, Some(place)) => host.connected(place),
            (1, Some(place)) => {
                let cause = script.pick::<fn(_) -> _>(&[Cause::Network, Cause::Certificate]);
                host.lose(place, cause("it failed".into()));
            }
            _ => {
                host.clock.wander(script, host.client.deadline());
                if !script.rarely() {
                    host.handle_timeout();
                }
            }
        }
    }

    fn play_peer(&mut self, script: &mut Script<'_>) {
        let Some(place) = script.recent_place(self.host.sockets.len()) else { return };
        match (script.below(8), script.recent(&self.asked)) {
            (0..4, Some((place, question, id))) => {
                let news = if self.host.sockets[place].connect.transport == Transport::Udp {
                    let (options, questions) = (vec![llq::option(EVENT, id, 0)], vec![question.clone()]);
                    let answers = messages::changes(script, &question, 2000);
                    Llq { is_response: true, questions, options, answers, ..Llq::request(script.any(), &[]) }.wire()
                } else {
                    wire::dso(0, &[messages::push(script, &question)])
                };
                self.host.deliver(place, &script.damaged(news));
            }
            (4, Some((place, _, id))) => self.host.deliver(place, &messages::dso(script, &[id as u16])),
            (5, _) => self.answer(script, place),
            (6, _) => _ = self.host.sockets[place].unanswered.pop_front(),
            _ => {
                let socket = self.host.sockets[place].connect.socket;
                self.host.client.handle_input(self.host.clock.now, socket, &script.bytes());
            }
        }
    }

    /// Connects each socket that is waiting, and answers each message.
    fn answer_all(&mut self, script: &mut Script<'_>) {
        for place in 0..self.host.sockets.len() {
            match self.host.sockets[place].stage {
                Stage::Connecting if script.rarely() => self.host.lose(place, Cause::Network("refused".into())),
                Stage::Connecting => self.host.connected(place),
                _ => {}
            }
            self.host.take_actions();
            (0..self.host.sockets[place].unanswered.len()).for_each(|_| self.answer(script, place));
        }
    }

    fn answer(&mut self, script: &mut Script<'_>, place: usize) {
        let Some(wire) = self.host.sockets[place].unanswered.pop_front() else { return };
        let replies = match Sent::read(&wire) {
            Sent::Dso(request) if request.id != 0 && !request.is_response => self.serve_push(script, place, &request),
            Sent::Dns(request) if !request.header.is_response() => {
                match request.edns.iter().any(|it| it.option(1).is_some()) {
                    true => vec![self.serve_llq(script, place, &Llq::read(&wire))],
                    false => vec![resolve(script, &request)],
                }
            }
            _ => Vec::new(),
        };
        replies.into_iter().for_each(|reply| self.host.deliver(place, &script.damaged(reply)));
    }

    fn serve_push(&mut self, script: &mut Script<'_>, place: usize, request: &Dso) -> Vec<Vec<u8>> {
        let mut tlvs = Vec::from_iter(script.rarely().then(|| messages::tlv(script)));
        let mut first_set = None;
        if let (wire::SUBSCRIBE, data) = &request.tlvs[0] {
            let question = Reader::new(data).question().unwrap();
            first_set = Some(messages::push(script, &question)).filter(|(_, data)| !data.is_empty());
            self.asked.push((place, question, request.id.into()));
        } else {
            tlvs.push(wire::timers(script.millis(), script.millis()));
        }
        let response = wire::response(request.id, script.rcode(), &tlvs);
        [response].into_iter().chain(first_set.map(|push| wire::dso(0, &[push]))).collect()
    }

    fn serve_llq(&mut self, script: &mut Script<'_>, place: usize, request: &Llq) -> Vec<u8> {
        let (mut options, mut answers) = (Vec::new(), Vec::new());
        for (question, &(mut option)) in request.questions.iter().zip(&request.options) {
            if option.id == 0 {
                option = llq::option(SETUP, 1 + self.asked.len() as u64, script.seconds());
                self.asked.push((place, question.clone(), option.id));
            } else if option.operation == SETUP {
                answers.extend(messages::changes(script, question, 2000));
            }
            options.push(messages::llq_option(script, option));
        }
        options.truncate(script.mostly(usize::MAX, &[0, 1]));
        Llq { rcode: script.rcode(), ..request.reply(&options, &answers) }.wire()
    }
}

fn resolve(script: &mut Script<'_>, query: &Message) -> Vec<u8> {
    let mut response = query.response(script.rcode());
    response.header.flags |= script.mostly(Flags::RA, &[Flags::NONE, Flags::AA, Flags::RA | Flags::TC]);
    let (asked, zone) = (&query.questions[0], Question::new(name("@"), Type::SOA));
    if asked.rtype != Type::SOA || *asked == zone || script.rarely() {
        response.answers = script.answers(asked);
    }
    if let Some(target) = response.answers.iter().find_map(|record| record.as_cname()) {
        response.answers.extend(script.answers(&Question { name: target, ..asked.clone() }));
    }
    if let Some(srv) = response.answers.iter().find_map(|record| record.as_srv()).filter(|_| script.any()) {
        response.additionals = script.answers(&Question::new(srv.target, Type::A));
    }
    if (response.answers.is_empty() || response.header.rcode == Rcode::NXDOMAIN) && !script.rarely() {
        response.authorities.push(script.answer(&zone));
    }
    response.encode_truncated(usize::MAX)
}
