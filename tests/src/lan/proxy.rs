//! A real server whose source is a Discovery Proxy.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use dso_core::push::Notification;
use dso_core::server::{ConnectionId, Event, Limit, Ports, Request, Watch};
use dso_core::wire::Message;
use dso_core::{Peer, RecordSet, Time, Transport};
use dso_link::proxy::{Action, Config};
use dso_link::{Mdns, Proxy};

use super::Lan;
use crate::rig::Rig;
use crate::wire::{framed, question, subscribe, unframed};

pub struct ProxyHost {
    pub rig: Rig,
    pub proxy: Proxy<Watch, Request>,
    /// Each response to an ordinary request, with its time.
    pub responses: Vec<(Time, Message)>,
    pub limits: Vec<Limit>,
    watches: Vec<Watch>,
    held: BTreeMap<ConnectionId, RecordSet>,
}

/// The proxy is on the first node.
impl Lan {
    pub fn start_proxy(&mut self, config: Config) {
        let (mut rig, mut ports) = (Rig::new(&[]), Ports::default());
        (rig.late, ports.dns, ports.tls) = (true, Some(53), Some(853));
        let mut proxy = Proxy::new(self.now, &mut self.nodes[0].mdns, config).unwrap();
        proxy.set_ports(ports);
        let (responses, limits, watches, held) = Default::default();
        self.nodes[0].proxy = Some(ProxyHost { rig, proxy, responses, limits, watches, held });
    }

    pub fn proxy(&mut self) -> &mut ProxyHost {
        self.nodes[0].proxy.as_mut().expect("a proxy")
    }

    pub fn connect(&mut self, client: &str) -> ConnectionId {
        let (address, node) = (SocketAddr::new(client.parse().unwrap(), 40_000), &self.nodes[0]);
        let view = node.proxy.as_ref().expect("a proxy").proxy.view(&node.mdns, address);
        self.proxy().rig.connect_as(Peer::new(address, Transport::Tls).with_view(view)).unwrap()
    }

    /// A subscriber on another subnet, whose subscription is accepted at once.
    pub fn subscribe(&mut self, question: &str) -> ConnectionId {
        self.subscribe_from("198.51.100.1", question)
    }

    pub fn subscribe_from(&mut self, client: &str, question: &str) -> ConnectionId {
        let connection = self.connect(client);
        self.send(connection, &subscribe(1, question));
        let first = self.proxy().rig.server.poll_transmit(connection).expect("a response at once");
        assert_eq!(crate::wire::Dso::read(&unframed(&first)[0]).summary(), "1 NOERROR");
        connection
    }

    pub fn send(&mut self, connection: ConnectionId, message: &[u8]) {
        let (now, rig) = (self.now, &mut self.proxy().rig);
        rig.server.handle_input(now, connection, &framed(message));
        self.settle();
    }

    pub fn hang_up(&mut self, connection: ConnectionId) {
        let now = self.now;
        self.proxy().rig.server.handle_closed(now, connection);
        self.settle();
    }

    /// All that a subscriber holds, once it has read what waits for it.
    pub fn held(&mut self, connection: ConnectionId) -> RecordSet {
        let host = self.proxy();
        let held = host.held.entry(connection).or_default();
        for notification in host.rig.receive_dso(connection).iter().flat_map(|message| message.notifications()) {
            match notification {
                Notification::Add(record) => _ = held.insert(record),
                Notification::Remove(record) => assert!(held.remove(&record).is_some(), "{record:?} was never added"),
                other => panic!("{other:?}"),
            }
        }
        held.clone()
    }

    /// Sends an ordinary query from another subnet.
    pub fn ask(&mut self, asked: &str) {
        let message = Message::query(7, question(asked));
        self.request("198.51.100.1", &message.encode().unwrap());
    }

    pub fn request(&mut self, client: &str, message: &[u8]) {
        let connection = self.connect(client);
        self.send(connection, message);
    }
}

impl ProxyHost {
    pub(super) fn run(&mut self, now: Time, mdns: &mut Mdns) {
        let Self { rig, proxy, watches, .. } = self;
        rig.now = now;
        rig.serve();
        for watch in std::mem::take(&mut rig.waiting) {
            proxy.watch(now, mdns, watch.question(), watch.view(), watch.clone());
            watches.push(watch);
        }
        let ended = watches.extract_if(.., |watch| !rig.watched.contains(watch));
        ended.for_each(|watch| proxy.unwatch(now, mdns, watch.question(), &watch));
        for event in std::mem::take(&mut rig.events) {
            match event {
                Event::Request(request) => proxy.request(now, mdns, request.clone(), request),
                Event::Reconfirm { record, .. } => proxy.reconfirm(now, mdns, &record),
                other => panic!("{other:?}"),
            }
        }
        proxy.advance(now, mdns);
        assert!(proxy.deadline().is_none_or(|next| next > now), "the proxy would spin");
        while let Some(action) = proxy.poll_action() {
            match action {
                Action::Answer(watch, records) => rig.server.answer(now, &watch, records),
                Action::Refuse(watch, refusal) => rig.server.refuse(now, &watch, refusal),
                Action::Publish(view, change) => rig.server.apply_in(now, view, &change),
                Action::Respond(request, response) => {
                    self.responses.push((now, Message::decode(&response).expect("a well-formed response")));
                    request.connection().into_iter().for_each(|connection| rig.server.handle_closed(now, connection));
                }
                Action::LimitReached(limit) => self.limits.push(limit),
            }
        }
    }
}
