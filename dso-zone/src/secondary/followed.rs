//! One followed zone: when to ask its primaries, whom to transfer from, and when it expires (RFC 1034 section 4.3.5).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use dso_core::Time;

use super::exchange::{Ask, Asker, Kind};
use super::reader::Start;
use super::{Action, Context, Follow, TransferError};
use crate::zone::serial::is_later;
use crate::{Revision, Zone};

/// How long the other primaries are waited for once one has answered, in case they have a later version.
const GRACE: Duration = Duration::from_millis(500);
/// The first wait after a failure. It doubles up to the SOA's retry interval, or without a zone up to the longest.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

pub(super) struct Followed {
    place: usize,
    pub(super) follow: Follow,
    primaries: Vec<Known>,
    zone: Option<Zone>,
    work: Work,
    /// Whether to ask again after that work, because a NOTIFY came during it.
    is_outdated: bool,
    round: Option<Round>,
    failures: u32,
    refresh_at: Option<Time>,
    decide_by: Option<Time>,
    /// `None` without a zone, and once it has expired.
    expires: Option<Time>,
}

/// What is known of a primary.
#[derive(Default)]
struct Known {
    addresses: BTreeSet<IpAddr>,
    is_asked: bool,
    /// Whether the question that is on its way left before the latest reason to ask.
    is_outdated: bool,
    /// It failed or was late last time, and is not waited for.
    is_suspect: bool,
    /// What it said, until that has been acted on.
    serial: Option<u32>,
}

enum Work {
    None,
    Transfer { is_incremental: bool },
    Commit(Zone),
}

/// How the latest time of asking is going.
#[derive(Default)]
struct Round {
    is_confirmed: bool,
    has_failed: bool,
}

impl Followed {
    pub(super) fn new(place: usize, mut follow: Follow, now: Time) -> Self {
        let known = |address: Option<IpAddr>| Known { addresses: address.into_iter().collect(), ..Known::default() };
        let primaries = follow.primaries.iter().map(|primary| known(primary.address())).collect();
        let (zone, age) = follow.stored.take().unzip();
        let (is_outdated, round, failures, decide_by, expires) = Default::default();
        let (work, refresh_at) = (Work::None, Some(now));
        let mut followed =
            Self { place, follow, primaries, zone, work, is_outdated, round, failures, refresh_at, decide_by, expires };
        followed.expires = age.and_then(|age| followed.timers().2.checked_sub(age)).map(|left| now + left);
        followed
    }

    pub(super) fn is_expired(&self) -> bool {
        self.zone.is_some() && self.expires.is_none()
    }

    pub(super) fn knows(&self, address: IpAddr) -> bool {
        self.primaries.iter().any(|primary| primary.addresses.contains(&address))
    }

    pub(super) fn learn(&mut self, primary: usize, addresses: &[IpAddr]) {
        self.primaries[primary].addresses = addresses.iter().map(IpAddr::to_canonical).collect();
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        [self.refresh_at, self.decide_by, self.expires].into_iter().flatten().min()
    }

    pub(super) fn handle_timeout(&mut self, context: &mut Context) {
        let now = context.now;
        if self.expires.take_if(|expires| *expires <= now).is_some() {
            context.actions.push_back(Action::Expire(self.follow.origin.clone()));
        }
        if self.decide_by.take_if(|latest| *latest <= now).is_some() {
            self.primaries.iter_mut().for_each(|primary| primary.is_suspect |= primary.is_asked);
        }
        if self.refresh_at.take_if(|due| *due <= now).is_some() {
            self.refresh(context);
        }
    }

    /// Asks every primary for its serial, once any transfer is over (RFC 1996 section 4.4).
    pub(super) fn refresh(&mut self, context: &mut Context) {
        self.is_outdated = !matches!(self.work, Work::None);
        if !self.is_outdated {
            (self.round, self.refresh_at) = (Some(Round::default()), None);
            (0..self.primaries.len()).for_each(|primary| self.ask_serial(context, primary));
        }
    }

    pub(super) fn handle_serial(&mut self, context: &mut Context, primary: usize, outcome: Result<u32, TransferError>) {
        let known = &mut self.primaries[primary];
        (known.is_asked, known.is_suspect, known.serial) = (false, outcome.is_err(), outcome.as_ref().ok().copied());
        if std::mem::take(&mut known.is_outdated) {
            self.ask_serial(context, primary);
        }
        match (outcome, self.zone.as_ref().map(Zone::serial)) {
            (Err(error), _) => return self.report(context, primary, error),
            (Ok(theirs), Some(ours)) if theirs == ours => self.confirm(context),
            (Ok(theirs), Some(ours)) if !self.wants(theirs) => {
                self.report(context, primary, TransferError::Behind { theirs, ours });
            }
            _ => {}
        }
        self.decide_by.get_or_insert(context.now + GRACE);
    }

    pub(super) fn handle_transfer(
        &mut self,
        context: &mut Context,
        primary: usize,
        outcome: Result<Option<Revision>, TransferError>,
    ) {
        let was_incremental =
            matches!(std::mem::replace(&mut self.work, Work::None), Work::Transfer { is_incremental: true });
        let retracted = TransferError::Disordered("does not bring the later version that it announced");
        match outcome.and_then(|revision| revision.ok_or(retracted)) {
            Ok(revision) => {
                self.work = Work::Commit(revision.zone().clone());
                context.actions.push_back(Action::Commit(revision));
            }
            // RFC 9103 section 7.10.2.
            Err(error) => {
                self.report(context, primary, error);
                match was_incremental {
                    true => self.transfer(context, primary, false),
                    false => self.round.get_or_insert_default().has_failed = true,
                }
            }
        }
    }

    pub(super) fn handle_committed(&mut self, context: &mut Context, is_committed: bool) {
        let Work::Commit(zone) = &self.work else { return };
        let zone = zone.clone();
        self.work = Work::None;
        self.round = Some(Round { is_confirmed: false, has_failed: !is_committed });
        if is_committed {
            self.zone = Some(zone);
            self.confirm(context);
        }
    }

    /// Does whatever has become due. It follows every other call.
    pub(super) fn advance(&mut self, context: &mut Context) {
        if !matches!(self.work, Work::None) || self.primaries.iter().any(|it| it.is_asked && !it.is_suspect) {
            return;
        }
        self.decide_by = None;
        let offers = self.primaries.iter().enumerate().filter_map(|(primary, known)| Some((primary, known.serial?)));
        let offers = offers.filter(|&(_, serial)| self.wants(serial));
        if let Some((primary, serial)) = offers.reduce(|best, next| if is_later(next.1, best.1) { next } else { best })
        {
            self.primaries[primary].serial = None;
            let is_incremental = self.zone.as_ref().is_some_and(|zone| is_later(serial, zone.serial()));
            return self.transfer(context, primary, is_incremental);
        }
        self.primaries.iter_mut().for_each(|primary| primary.serial = None);
        if self.is_outdated {
            return self.refresh(context);
        }
        let is_asking = self.primaries.iter().any(|primary| primary.is_asked);
        if let Some(round) = self.round.take_if(|round| round.is_confirmed || !is_asking) {
            let ((refresh, retry, _), is_good) = (self.timers(), round.is_confirmed && !round.has_failed);
            let wait = if is_good { refresh } else { (FIRST_RETRY * (1 << self.failures.min(20))).min(retry) };
            self.failures = if is_good { 0 } else { self.failures.saturating_add(1) };
            self.refresh_at = Some(context.now + context.random.jitter(wait));
        }
    }

    /// Once a zone has expired, its serial is no longer a reason to turn down an earlier one.
    fn wants(&self, serial: u32) -> bool {
        self.zone
            .as_ref()
            .map(Zone::serial)
            .is_none_or(|ours| is_later(serial, ours) || self.is_expired() && serial != ours)
    }

    /// The intervals to refresh, to retry and to expire. The zone lasts for at least one retry.
    fn timers(&self) -> (Duration, Duration, Duration) {
        let Some(soa) = self.zone.as_ref().and_then(|zone| zone.soa()?.as_soa()) else {
            return (LONGEST_RETRY, LONGEST_RETRY, Duration::ZERO);
        };
        let [refresh, retry, expire] =
            [soa.refresh, soa.retry, soa.expire].map(|it| Duration::from_secs(it.max(1).into()));
        (refresh, retry, expire.max(refresh + retry))
    }

    fn confirm(&mut self, context: &mut Context) {
        self.round.iter_mut().for_each(|round| round.is_confirmed = true);
        self.expires = Some(context.now + self.timers().2);
        context.actions.push_back(Action::Confirm(self.follow.origin.clone()));
    }

    fn ask_serial(&mut self, context: &mut Context, primary: usize) {
        let known = &mut self.primaries[primary];
        known.is_outdated = std::mem::replace(&mut known.is_asked, true);
        if !known.is_outdated {
            self.ask(context, Asker::Serial(self.place, primary), Kind::Serial(self.follow.origin.clone()));
        }
    }

    fn transfer(&mut self, context: &mut Context, primary: usize, is_incremental: bool) {
        self.work = Work::Transfer { is_incremental };
        let (origin, limits, zone) = (self.follow.origin.clone(), self.follow.limits, self.zone.clone());
        let start = Start { origin, limits, zone, takes_any: self.is_expired(), is_incremental };
        self.ask(context, Asker::Transfer(self.place, primary), Kind::Transfer(start));
    }

    fn ask(&self, context: &mut Context, asker: Asker, kind: Kind) {
        context.asks.push_back(Ask { asker, key: self.follow.key.clone(), has_edns: true, id: None, kind });
    }

    fn report(&self, context: &mut Context, primary: usize, error: TransferError) {
        let (origin, primary) = (self.follow.origin.clone(), self.follow.primaries[primary].clone());
        context.actions.push_back(Action::Report { origin, primary, error });
    }
}
