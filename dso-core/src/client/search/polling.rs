//! The last steps of a search, which find whom to poll.

use alloc::sync::Arc;
use alloc::vec::Vec;

use super::{Search, Step, TLS_PORT};
use crate::client::net::{Answer, Locate, Net, Owner, Servers};
use crate::client::{DsPins, Endpoint, Failure, Via};
use crate::{Question, Type};

const MAX_NAME_SERVERS: usize = 8;

impl Search {
    pub(super) fn end(&mut self, net: &mut Net) {
        self.step = Step::Done;
        let config = &net.context.config;
        match (config.server.clone(), self.findings.zone.clone()) {
            _ if !config.allows(Via::Poll) => {}
            (Some(server), _) => self.locate(net, [server]),
            (None, _) if !self.outcome.pins.is_pinned() => self.outcome.poll = Servers::plain(&config.resolvers),
            // Pins are a signal too, that the zone's name servers have TLS and that nothing else will do.
            (None, Some(zone)) if !self.outcome.untrusted && !self.outcome.brief => {
                let question = Question::new(zone, Type::NS);
                net.resolver.look_up(&mut net.context, Owner::Lookup(self.lookup), question.clone());
                self.step = Step::NameServers(question);
            }
            (None, _) => {}
        }
    }

    pub(super) fn handle_name_servers(
        &mut self,
        net: &mut Net,
        question: &Question,
        answer: Result<Arc<Answer>, Failure>,
    ) {
        let mut hosts = Vec::new();
        match answer {
            Ok(answer) => hosts.extend(answer.resolve(question).filter_map(|record| record.names().next())),
            Err(failure) => _ = self.outcome.failure.get_or_insert(failure),
        }
        hosts.sort_unstable();
        self.locate(net, hosts.into_iter().take(MAX_NAME_SERVERS).map(|host| Endpoint::Named(host, TLS_PORT)));
    }

    pub(super) fn check_located(&mut self, net: &Net) {
        let Step::Locating(locates) = &self.step else { return };
        if !locates.iter().all(Locate::is_done) {
            return;
        }
        self.outcome.poll = match net.context.config.ds_pins {
            DsPins::Off => Servers::plain(locates.iter().flat_map(|locate| &locate.addresses)),
            _ => Servers::over_tls(locates, &self.outcome.pins.records),
        };
        if self.outcome.poll.is_empty() {
            self.outcome.failure = self.outcome.failure.take().or(locates.first().map(Locate::failure));
            // A look-up that failed is not worth waiting a TTL for.
            self.outcome.expires.take_if(|_| self.outcome.pins.is_pinned());
        }
        self.step = Step::Done;
    }

    fn locate(&mut self, net: &mut Net, servers: impl IntoIterator<Item = Endpoint>) {
        let start = |server| Locate::start(&mut net.context, &mut net.resolver, Owner::Lookup(self.lookup), &server);
        self.step = Step::Locating(servers.into_iter().map(start).collect());
        self.check_located(net);
    }
}
