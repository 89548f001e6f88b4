//! Keeping one question fed with changes, by the best transport that works (RFC 8765 section 6.8).

use alloc::collections::BTreeSet;
use alloc::sync::Arc;
use alloc::vec::Vec;
use core::net::SocketAddr;
use core::time::Duration;

use super::holding::{Holding, TooLarge};
use super::net::{Answer, Backoff, Net, Owner, Servers, Setback, Source};
use super::pins::ZonePins;
use super::search::{Findings, Outcome, Search};
use super::{Cause, Failure, Status, Via};
use crate::push::Notification;
use crate::util::{Key, earliest};
use crate::{Question, Record, RecordSet, Time};

/// Polls are the TTL and this far apart, but no further than the longest (RFC 8765 section 6.8).
const POLL_MARGIN: Duration = Duration::from_secs(2);
const LONGEST_POLL: Duration = Duration::from_secs(900);
/// A poll that failed is repeated this soon, however long the TTL.
const FAILED_POLL: Duration = Duration::from_secs(30);
/// How long a poll that is due waits for the search that comes before it.
const POLL_PATIENCE: Duration = Duration::from_secs(3);
/// A server that cannot be tried again within this is not waited for.
const PROMPTLY: Duration = Duration::from_secs(1);
const AFTER_TOO_LARGE: Duration = Duration::from_secs(300);

/// One question that any number of subscriptions need.
///
/// A *feed* brings its changes. Unless that is Push, a *search* for something better runs from time to time beside it.
#[derive(Debug)]
pub(super) struct Lookup {
    pub(super) key: Key,
    pub(super) question: Question,
    pub(super) users: BTreeSet<Key>,
    pub(super) holding: Holding,
    pub(super) status: Status,
    feed: Feed,
    search: Option<Search>,
    search_at: Option<Time>,
    findings: Findings,
    /// The zone's pins when the feed's server was last checked.
    pins: ZonePins,
    /// A server has failed since the last success, perhaps because the pins that were looked up are out of date.
    is_in_doubt: bool,
    backoff: Backoff,
    /// Until then a resolver's cache may be older than what a server sent.
    polls_lag_until: Time,
    deadline: Option<Time>,
}

#[derive(Debug)]
enum Feed {
    None,
    Server(Source),
    Polls(Polls),
    /// The host's Multicast DNS.
    Link,
}

#[derive(Debug)]
struct Polls {
    servers: Servers,
    interval: Duration,
    stage: PollStage,
}

#[derive(Clone, Copy, Debug)]
enum PollStage {
    WaitingUntil(Time),
    /// It goes out when the search ends, or at this time.
    DueBy(Option<Time>),
    Asking,
}

impl Lookup {
    pub(super) fn new(key: Key, question: Question, now: Time) -> Self {
        let (users, holding, search, findings, pins, is_in_doubt, backoff, polls_lag_until, deadline) =
            Default::default();
        let (status, feed, search_at) = (Status::Connecting, Feed::None, Some(now));
        Self {
            key,
            question,
            users,
            holding,
            status,
            feed,
            search,
            search_at,
            findings,
            pins,
            is_in_doubt,
            backoff,
            polls_lag_until,
            deadline,
        }
    }

    /// The server that changes come from.
    pub(super) fn source(&self) -> Option<Source> {
        if let Feed::Server(source) = self.feed { Some(source) } else { None }
    }

    pub(super) fn handle_accepted(&mut self, net: &mut Net, source: Source, server: SocketAddr) {
        if let Some(search) = self.search.as_ref().filter(|search| search.is_trying(source)) {
            let Outcome { retry_at, expires, .. } = *search.outcome();
            (self.pins, self.is_in_doubt) = (search.outcome().pins.clone(), false);
            self.let_go(net, Some(source));
            if source.via != Via::Push && net.context.config.allows(Via::Push) {
                self.search_again(net, retry_at, expires);
            }
            self.feed = Feed::Server(source);
            self.status = Status::Live { via: source.via, server };
            self.holding.restart(&net.context.config);
        }
    }

    pub(super) fn handle_changes(&mut self, net: &mut Net, source: Source, changes: &[Notification], partial: bool) {
        if self.source() == Some(source) && self.holding.apply(&net.context.config, changes, partial).is_err() {
            self.give_up_on_size(net);
        }
    }

    pub(super) fn is_on_link(&self) -> bool {
        matches!(self.feed, Feed::Link)
    }

    pub(super) fn handle_link(&mut self, net: &mut Net, records: &[Record], group: Result<SocketAddr, Cause>) {
        match group {
            _ if !self.is_on_link() => {}
            Ok(server) => {
                self.status = Status::Live { via: Via::Mdns, server };
                self.holding.restart(&net.context.config);
                self.holding.sync(net.context.now);
                let own = records.iter().filter(|record| self.question.matches(record));
                self.handle_link_changes(net, &Vec::from_iter(own.cloned().map(Notification::Add)));
            }
            Err(cause) => {
                self.holding.interrupt();
                self.go_stale(net.context.now, cause.into());
            }
        }
    }

    pub(super) fn handle_link_changes(&mut self, net: &mut Net, changes: &[Notification]) {
        if self.is_on_link() && self.holding.apply(&net.context.config, changes, false).is_err() {
            self.give_up_on_size(net);
        }
    }

    pub(super) fn handle_synced(&mut self, net: &Net, source: Source) {
        if self.source() == Some(source) {
            self.holding.sync(net.context.now);
        }
    }

    pub(super) fn handle_failed(&mut self, net: &mut Net, source: Source, setback: Setback) {
        if self.source() == Some(source) {
            let now = net.context.now;
            // A search that is under way looks only for something better than this server.
            self.stop_search(net, None);
            self.drop_feed(net);
            self.backoff = Backoff::default();
            // Everyone who lost this server must not rush to the next in the same instant.
            let soon = now + self.backoff.next(&mut net.context.random);
            self.search_at = Some(if setback.retry_at <= now + PROMPTLY { setback.retry_at } else { soon });
            self.go_stale(now, setback.failure);
        } else if let Some(search) = &mut self.search {
            search.handle_failed(net, source, setback);
        }
    }

    pub(super) fn handle_answer(&mut self, net: &mut Net, question: &Question, answer: Result<Arc<Answer>, Failure>) {
        if self.source().is_some() && !self.pins.handle_answer(net, question, &answer) {
            self.drop_for_pins(net);
            self.search_at = Some(net.context.now);
            return;
        }
        // A search may ask the very question that is polled, but of others, who are trusted for other things.
        let is_polled = answer.as_ref().ok().map(|answer| answer.is_polled);
        if let Some(search) = self.search.as_mut().filter(|_| is_polled != Some(true)) {
            search.handle_answer(net, question, answer.clone());
        }
        let is_asking = matches!(self.feed, Feed::Polls(Polls { stage: PollStage::Asking, .. }));
        if *question == self.question && is_asking && is_polled != Some(false) {
            self.handle_poll(net, answer);
        }
    }

    pub(super) fn handle_timeout(&mut self, net: &mut Net) {
        let now = net.context.now;
        self.holding.handle_timeout(now);
        if let Some(search) = &mut self.search {
            search.handle_timeout(net);
        }
        match &mut self.feed {
            // Something better is looked for before each poll.
            Feed::Polls(Polls { stage, .. }) if matches!(*stage, PollStage::WaitingUntil(due) if due <= now) => {
                // The search may find new pins, which no poll must get ahead of.
                let is_patient = net.context.config.looks_up_ds();
                *stage = PollStage::DueBy((!is_patient).then(|| now + POLL_PATIENCE));
                self.search_at = Some(now);
            }
            Feed::Polls(Polls { stage: PollStage::DueBy(Some(latest)), .. }) if *latest <= now => self.poll(net),
            Feed::Server(_) => self.pins.handle_timeout(net, Owner::Lookup(self.key)),
            _ => {}
        }
    }

    /// Drops all that was learnt of the network. The next [`advance`](Self::advance) begins afresh.
    pub(super) fn reset(&mut self, net: &mut Net) {
        self.stop(net);
        (self.findings, self.backoff, self.search_at) =
            (Findings::default(), Backoff::default(), Some(net.context.now));
        if self.status.is_live() {
            self.go_stale(net.context.now, Cause::NetworkChanged.into());
        }
    }

    /// Lets go of every server, query and timer.
    pub(super) fn stop(&mut self, net: &mut Net) {
        self.let_go(net, None);
        net.context.deadlines.set(Owner::Lookup(self.key), &mut self.deadline, None);
    }

    /// Does whatever has become due. It follows every other call.
    pub(super) fn advance(&mut self, net: &mut Net) {
        if self.search_at.take_if(|due| *due <= net.context.now).is_some() && self.search.is_none() {
            self.start_search(net);
        }
        while let Some(outcome) = self.search.as_mut().and_then(Search::take_outcome) {
            self.stop_search(net, None);
            self.fall_back(net, outcome);
        }
        let feed_at = match self.feed {
            Feed::Polls(Polls { stage: PollStage::WaitingUntil(time) | PollStage::DueBy(Some(time)), .. }) => {
                Some(time)
            }
            Feed::Server(_) => self.pins.deadline(),
            _ => None,
        };
        let searching = self.search.as_ref().and_then(Search::deadline);
        let deadline = earliest([self.holding.deadline(), self.search_at, searching, feed_at]);
        if deadline != self.deadline {
            net.context.deadlines.set(Owner::Lookup(self.key), &mut self.deadline, deadline);
        }
    }

    fn start_search(&mut self, net: &mut Net) {
        if net.context.has_mdns && !net.context.is_relay && self.question.name.is_local() {
            self.feed = Feed::Link;
            net.context.local_questions.insert(self.question.clone(), true);
            return;
        }
        let rival = self.source().map(|source| source.via);
        let findings = core::mem::take(&mut self.findings);
        self.search = Some(Search::start(net, self.key, self.question.clone(), rival, findings, self.is_in_doubt));
    }

    /// A search has found nothing better than what there is.
    fn fall_back(&mut self, net: &mut Net, outcome: Outcome) {
        let now = net.context.now;
        let was_looked_up = outcome.pins.is_looked_up() || outcome.used_tlsa;
        if outcome.untrusted && was_looked_up && !core::mem::replace(&mut self.is_in_doubt, true) {
            // The key may have been changed since, so the pins are asked for again before anyone is told.
            return self.start_search(net);
        }
        if !matches!(self.feed, Feed::None) && !self.pins.survives(&outcome.pins) {
            self.drop_for_pins(net);
        }
        let waits = outcome.untrusted || outcome.brief && matches!(self.feed, Feed::None);
        if outcome.untrusted {
            self.let_go(net, None);
        }
        if !waits && !outcome.poll.is_empty() {
            self.pins = outcome.pins;
            match &mut self.feed {
                Feed::None => {
                    let stage = PollStage::DueBy(Some(now));
                    self.feed = Feed::Polls(Polls { servers: outcome.poll, interval: POLL_MARGIN, stage });
                }
                Feed::Polls(polls) => polls.servers = outcome.poll,
                Feed::Server(_) | Feed::Link => {}
            }
        }
        if let Feed::Polls(Polls { stage: PollStage::DueBy(_), .. }) = self.feed {
            self.poll(net);
        }

        match self.feed {
            // Discovery is repeated before each poll anyway.
            Feed::Polls(_) => self.search_at = outcome.retry_at,
            _ => self.search_again(net, outcome.retry_at, outcome.expires),
        }
        if matches!(self.feed, Feed::None) || outcome.unreachable && self.status == Status::Connecting {
            let unconfigured = net.context.config.server.is_none() && net.context.config.resolvers.is_empty();
            let cause = match () {
                () if unconfigured => Cause::NoResolver,
                () if self.findings.is_static => Cause::Static,
                () => Cause::NoServer,
            };
            self.go_stale(now, outcome.failure.unwrap_or_else(|| cause.into()));
        }
    }

    /// A server that failed is tried when its wait is over, and discovery when its answers have expired.
    fn search_again(&mut self, net: &mut Net, retry_at: Option<Time>, expires: Option<Time>) {
        self.search_at = retry_at;
        if expires.is_some() || retry_at.is_none() {
            let not_before = net.context.now + self.backoff.next(&mut net.context.random);
            self.search_at = earliest([retry_at, expires.max(Some(not_before))]);
        }
    }

    fn poll(&mut self, net: &mut Net) {
        if let Feed::Polls(polls) = &mut self.feed {
            polls.stage = PollStage::Asking;
            net.resolver.poll(&mut net.context, Owner::Lookup(self.key), self.question.clone(), polls.servers.clone());
        }
    }

    fn handle_poll(&mut self, net: &mut Net, answer: Result<Arc<Answer>, Failure>) {
        let Feed::Polls(polls) = &mut self.feed else { return };
        let context = &mut net.context;
        let now = context.now;
        let answer = match answer {
            Ok(answer) => answer,
            Err(_) if self.pins.is_pinned() && self.pins.is_looked_up() && !self.is_in_doubt => {
                (self.is_in_doubt, polls.stage, self.search_at) = (true, PollStage::DueBy(None), Some(now));
                return;
            }
            Err(failure) => {
                let wait = polls.interval.min(FAILED_POLL) + self.backoff.next(&mut context.random);
                polls.stage = PollStage::WaitingUntil(now + wait);
                return self.go_stale(now, failure);
            }
        };
        // What lies behind an alias has a lookup of its own.
        let polled: RecordSet = answer.records.iter().filter(|record| self.question.matches(record)).cloned().collect();
        let is_static = self.search.as_ref().map_or(&self.findings, |search| &search.findings).is_static;
        let longest = if is_static { Duration::MAX } else { LONGEST_POLL };
        polls.interval = (answer.ttl_of(polled.iter()) + POLL_MARGIN).min(longest);
        polls.stage = PollStage::WaitingUntil(now + context.random.between(polls.interval, polls.interval * 11 / 10));
        (self.backoff, self.is_in_doubt) = (Backoff::default(), false);
        if now < self.polls_lag_until && self.holding.differs_from(&polled) {
            return;
        }
        match self.holding.replace(&context.config, &polled) {
            Ok(()) => {
                // That another of the resolvers has answered is no news.
                if !self.status.is_live() {
                    self.status = Status::Live { via: Via::Poll, server: answer.server };
                }
            }
            Err(TooLarge) => self.give_up_on_size(net),
        }
    }

    fn drop_for_pins(&mut self, net: &mut Net) {
        self.let_go(net, None);
        self.go_stale(net.context.now, Cause::PinsChanged.into());
    }

    fn give_up_on_size(&mut self, net: &mut Net) {
        self.let_go(net, None);
        self.search_at = Some(net.context.now + AFTER_TOO_LARGE);
        self.go_stale(net.context.now, Cause::TooLarge.into());
    }

    fn go_stale(&mut self, now: Time, reason: Failure) {
        let since = if let Status::Stale { since, .. } = self.status { since } else { now };
        self.status = Status::Stale { since, failure: reason };
    }

    /// Ends the feed and the search, but for the search's hold on `keep`.
    fn let_go(&mut self, net: &mut Net, keep: Option<Source>) {
        self.stop_search(net, keep);
        self.search_at = None;
        if let Some(source) = self.source() {
            net.detach(source, self.key);
        }
        self.drop_feed(net);
        net.resolver.cancel(&mut net.context, Owner::Lookup(self.key));
    }

    fn stop_search(&mut self, net: &mut Net, keep: Option<Source>) {
        if let Some(search) = self.search.take() {
            self.findings = search.stop(net, keep);
        }
    }

    fn drop_feed(&mut self, net: &mut Net) {
        match core::mem::replace(&mut self.feed, Feed::None) {
            Feed::Server(_) => self.polls_lag_until = net.context.now + self.holding.longest_ttl(),
            Feed::Link => _ = net.context.local_questions.insert(self.question.clone(), false),
            Feed::None | Feed::Polls(_) => {}
        }
        self.holding.interrupt();
    }
}
