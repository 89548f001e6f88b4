//! Any calls on a `Server`, in any order, from its host, its source and its clients.

#![no_main]

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use dso_core::server::Config;
use dso_core::{Change, Peer, Question, Refusal, Transport, View};
use dso_fuzz::messages;
use dso_fuzz::script::Script;
use dso_fuzz::server::{Host, LOCAL};
use dso_tests::llq::{self, EVENT, Llq, REFRESH, SETUP};
use dso_tests::wire::{self, framed, question_bytes};

struct Run {
    host: Host,
    /// The server's LLQ messages, and whom each was for.
    heard: Vec<(SocketAddr, Llq)>,
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let script = &mut Script::new(input);
    let mut run = Run { host: Host::new(config(script)), heard: Vec::new() };
    while !script.is_over() {
        match script.below(4) {
            0 => run.play_host(script),
            1 => run.play_source(script),
            2 => run.play_stream_client(script),
            _ => run.play_datagram_client(script),
        }
        // Most hosts are prompt, and that is the short way to the deep states.
        if !script.rarely() {
            run.answer_watches(script);
            while run.take_datagram() {}
        }
        run.host.check_limits();
    }
    run.host.finish();
});

fn config(script: &mut Script<'_>) -> Config {
    let mut config = Config::default();
    (config.keepalive, config.collective_removes) = (script.keepalive(), script.any());
    // The last check waits for a year.
    let mut finite = || script.duration().min(Duration::from_secs(86_400));
    (config.min_lease, config.max_lease) = (finite(), finite());
    let limits = &mut config.limits;
    for count in [
        &mut limits.connections,
        &mut limits.connections_per_address,
        &mut limits.subscriptions,
        &mut limits.subscriptions_per_address,
        &mut limits.subscriptions_per_connection,
        &mut limits.llqs,
        &mut limits.llqs_per_address,
        &mut limits.llq_setups,
        &mut limits.requests_per_connection,
    ] {
        *count = script.mostly(8, &[0, 1, 2]);
    }
    for bytes in [&mut limits.backlog, &mut limits.backlog_per_connection, &mut limits.backlog_per_llq] {
        *bytes = script.mostly(100_000, &[0, 100, 2000]);
    }
    limits.udp_answer = script.mostly(1232, &[512, 800]);
    for time in [&mut limits.handshake_timeout, &mut limits.message_timeout, &mut limits.source_timeout] {
        *time = script.duration();
    }
    config
}

impl Run {
    fn play_host(&mut self, script: &mut Script<'_>) {
        let (now, host) = (self.host.clock.now, &mut self.host);
        match (script.below(10), script.recent_place(host.connections.len())) {
            (0, _) => {
                let transport = script.pick(&[Transport::Tls, Transport::Tcp, Transport::Udp]);
                host.accept(Peer::new(address(script), transport).with_view(view(script)));
            }
            (1 | 2, Some(place)) => host.read(place, script.pick(&[usize::MAX, 0, 1])),
            (3, Some(place)) => host.server.handle_handshake(now, host.connections[place].id, view(script)),
            (4, Some(place)) => host.hang_up(place),
            (5, _) if script.rarely() => host.server.shut_down(now),
            (6, _) => _ = self.take_datagram(),
            _ => {
                host.clock.wander(script, host.server.deadline());
                if !script.rarely() {
                    host.handle_timeout();
                }
            }
        }
    }

    fn play_source(&mut self, script: &mut Script<'_>) {
        self.host.take_events();
        let (server, now) = (&mut self.host.server, self.host.clock.now);
        let watch = script.recent(&self.host.watches);
        let question = watch.as_ref().map_or_else(|| script.question(), |watch| watch.question().clone());
        match (script.below(10), watch) {
            (0..4, _) => server.apply(now, &change(script, &question)),
            (4, _) => server.apply_in(now, view(script), &change(script, &question)),
            (5, Some(watch)) => server.answer(now, &watch, script.answers(&question)),
            (6, Some(watch)) => server.refuse(now, &watch, refusal(script)),
            (7, _) if script.rarely() => server.end_all(now, refusal(script)),
            (7, _) => server.end(now, &question, refusal(script)),
            _ => {
                let Some(request) = script.recent(&self.host.requests) else { return };
                let response = match request.question() {
                    Some(asked) => request.answer_response(script.answers(&asked), None),
                    None => request.error_response(dso_core::Rcode::FORMERR),
                };
                server.respond(now, &request, response);
            }
        }
    }

    fn play_stream_client(&mut self, script: &mut Script<'_>) {
        let Some(place) = script.recent_place(self.host.connections.len()) else { return };
        let bytes = match script.below(12) {
            0..5 => framed(&wire::dso(messages::id(script), &[(wire::SUBSCRIBE, question_bytes(&script.question()))])),
            5 => framed(&wire::dso(messages::id(script), &[wire::timers(script.millis(), script.millis())])),
            6 | 7 => framed(&wire::dso(0, &[messages::notice(script)])),
            8 => framed(&messages::dns(script)),
            9 => framed(&setup(script).wire()),
            10 => framed(&messages::dso(script, &[])),
            _ => script.bytes(),
        };
        self.host.server.handle_input(self.host.clock.now, self.host.connections[place].id, &bytes);
    }

    fn play_datagram_client(&mut self, script: &mut Script<'_>) {
        let (from, wire) = match (script.below(10), script.recent(&self.heard)) {
            (0..6, Some((client, heard))) => {
                (if script.rarely() { address(script) } else { client }, follow_up(script, heard).wire())
            }
            (0..8, _) => (address(script), setup(script).wire()),
            (8, _) => (address(script), messages::dns(script)),
            _ => (address(script), messages::dso(script, &[])),
        };
        let peer = Peer::new(from, Transport::Udp).with_view(view(script));
        self.host.server.handle_datagram(self.host.clock.now, peer, LOCAL, &script.damaged(wire));
    }

    fn answer_watches(&mut self, script: &mut Script<'_>) {
        for watch in self.host.take_events() {
            self.host.server.answer(self.host.clock.now, &watch, script.answers(watch.question()));
        }
    }

    fn take_datagram(&mut self) -> bool {
        let taken = self.host.take_datagram();
        taken.map(|(datagram, message)| self.heard.push((datagram.remote, message))).is_some()
    }
}

fn setup(script: &mut Script<'_>) -> Llq {
    let mut request = Llq::request(messages::id(script), &[]);
    request.payload_size = script.pick(&[1232, 0, 512, 4096]);
    for _ in 0..script.pick(&[1, 2, 3, 30]) {
        let wish = llq::option(SETUP, 0, script.seconds());
        request.questions.push(script.question());
        request.options.push(messages::llq_option(script, wish));
    }
    request
}

/// What a client does after `heard`: it echoes a challenge or acknowledges an event, or it refreshes or cancels.
fn follow_up(script: &mut Script<'_>, mut heard: Llq) -> Llq {
    let lease = (script.below(4) == 3).then(|| script.seconds());
    for option in &mut heard.options {
        *option = messages::llq_option(script, lease.map_or(*option, |lease| llq::option(REFRESH, option.id, lease)));
    }
    let is_response = heard.options.iter().any(|option| option.operation == EVENT);
    Llq { is_response, answers: Vec::new(), payload_size: script.pick(&[1232, 0, 512]), ..heard }
}

fn change(script: &mut Script<'_>, question: &Question) -> Change {
    Change::new().removing(script.answers(question)).adding(script.answers(question))
}

fn address(script: &mut Script<'_>) -> SocketAddr {
    let (v4, v6) = (Ipv4Addr::new(198, 51, 100, 1), |last| Ipv6Addr::new(0x2001, 0xDB8, 0, 0, 0, 0, 0, last).into());
    SocketAddr::new(script.pick(&[v4.into(), v4.to_ipv6_mapped().into(), v6(1), v6(2)]), script.pick(&[1, 2]))
}

fn view(script: &mut Script<'_>) -> View {
    View(script.rarely().into())
}

fn refusal(script: &mut Script<'_>) -> Refusal {
    use Refusal::{Forbidden, NotAuthoritative, Overloaded, Static, Unavailable};
    script.pick(&[NotAuthoritative, Forbidden, Unavailable, Overloaded, Static])
}
