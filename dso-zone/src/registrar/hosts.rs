//! Carrying out a registration: first come, first served (RFC 9665 section 3.3.3).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use dso_core::server::Limit;
use dso_core::{Name, Record, Type};

use super::book::{Book, Swap};
use super::holding::{Holder, Holding, Leased, duration, end_of};
use super::{Config, Flaw, Registrar};
use crate::Denial;
use crate::admission::{Instructions, is_same_key};
use crate::srp::Lease;

impl Registrar {
    /// Gives the lease that is granted.
    pub(super) fn enter(&mut self, at: usize, asked: &Instructions, sender: IpAddr, now: u64) -> Result<Lease, Denial> {
        let (book, lease) = (&self.books[at], self.config.grant(asked.lease));
        if book.zone().is_signed() {
            return Err(Denial::SignedZone(book.zone().origin().clone()));
        }
        book.check_claims(asked)?;
        if let Some(name) = asked.owners().find(|name| !book.is_open(name)) {
            return Err(Flaw::Elsewhere(name.clone()).into());
        }
        let before = book.ledger.named(asked.host()).map(|(_, it)| it).filter(|it| it.is_registered());
        // A host that leaves stays on the account of the address that it came from.
        let sender = before.and_then(sender_of).filter(|_| lease.records == 0).unwrap_or(sender);
        let after = holding(asked, before, sender, lease, now, &self.config);
        if let Some(limit) = after.as_ref().and_then(|after| self.excess(before, after, sender)) {
            return Err(Denial::Limit(limit));
        }
        let addresses = |holding: Option<&Holding>| {
            let leased = holding.into_iter().flat_map(|it| &it.records);
            BTreeMap::from_iter(leased.filter_map(|it| Some((it.record.as_address()?, (it.record.ttl(), it.end)))))
        };
        let (had, has) = (addresses(before), addresses(after.as_ref()));

        let mut swap = book.vacate(asked, after.as_ref());
        swap.new.extend(after);
        self.books[at].swap(swap)?;
        for address in BTreeSet::from_iter(had.keys().chain(has.keys())) {
            self.map_back(*address, asked.host(), has.get(address).copied());
        }
        Ok(lease)
    }

    fn excess(&self, before: Option<&Holding>, after: &Holding, sender: IpAddr) -> Option<Limit> {
        let limits = &self.config.limits;
        let is_known_here = before.is_some_and(|before| sender_of(before) == Some(sender));
        // A host can renew what it has, and leave, even if the limits were lowered since.
        if is_known_here && after.iter().all(|record| before.iter().flat_map(|it| it.iter()).any(|it| it == record)) {
            return None;
        }
        let from_sender = self.active().map(|book| book.ledger.hosts_from(sender)).sum::<usize>();
        if before.is_none() && self.hosts() >= limits.registrations {
            Some(Limit::Registrations)
        } else if !is_known_here && from_sender >= limits.hosts_per_address {
            Some(Limit::HostsPerAddress)
        } else {
            after.excess(limits)
        }
    }

    /// Sets or removes the PTR record of an address, where that is in a zone here and no one else's (section 3.3.6).
    fn map_back(&mut self, address: IpAddr, host: &Name, ttl_and_end: Option<(u32, u64)>) {
        let name = Name::reverse(address);
        let Some(book) = self.enclosing(&name).map(|at| self.activate(at)) else { return };
        let (record, mut swap) = (Record::ptr(name.clone(), 0, host), Swap::default());
        match book.ledger.holding(&record) {
            Some((slot, held)) if held.holder == Holder::Reverse => _ = swap.old.insert(slot),
            _ if book.zone().store.has(&name, Type::PTR) || !book.is_open(&name) => return,
            _ => {}
        }
        swap.new.extend(ttl_and_end.map(|(ttl, end)| Holding::single(Holder::Reverse, record.with_ttl(ttl), end)));
        // The registration holds without it.
        _ = book.swap(swap);
    }
}

impl Book {
    /// Each name must be free, imported, or the same key's.
    fn check_claims(&self, asked: &Instructions) -> Result<(), Denial> {
        let is_taken = |name: &&Name| match self.ledger.named(name) {
            Some((_, held)) => held.is_registered() && !is_same_key(held.first(), &asked.key),
            None => self.zone().store.exists(name),
        };
        let taken = [asked.host()].into_iter().chain(asked.services.keys()).find(is_taken);
        taken.map_or(Ok(()), |name| Err(Denial::NameTaken(name.clone())))
    }

    /// Takes the names from those who have them: the host itself, the same key under another host's name, or an import.
    fn vacate(&self, asked: &Instructions, after: Option<&Holding>) -> Swap {
        let (claimed, mut swap) = (BTreeSet::from_iter(after.into_iter().flat_map(Holding::names)), Swap::default());
        let described = BTreeSet::from_iter([asked.host()].into_iter().chain(asked.services.keys()));
        for (slot, held) in BTreeMap::from_iter(described.iter().filter_map(|name| self.ledger.named(name))) {
            // To remove a name is no claim to it.
            let lost = if held.is_registered() { &described } else { &claimed };
            swap.replace(slot, held.without(|name| lost.contains(name)));
        }
        swap
    }
}

/// All that the host has after the registration.
fn holding(
    asked: &Instructions,
    before: Option<&Holding>,
    sender: IpAddr,
    lease: Lease,
    now: u64,
    config: &Config,
) -> Option<Holding> {
    let grant = |record: &Record| {
        let duration = duration(lease, record.rtype());
        let ttl = if record.rtype() == Type::PTR { config.shared_ttl() } else { config.ttl(record.ttl(), duration) };
        Leased { record: record.clone().with_ttl(ttl), end: end_of(duration, now) }
    };
    let described = [&asked.key].into_iter().chain(&asked.addresses).chain(asked.services.values().flatten());
    let mut records = Vec::from_iter(described.map(grant));
    let is_described = |name: &Name| asked.services.contains_key(name);
    let others = before.and_then(|it| it.without(is_described)).into_iter().flat_map(|it| it.records);
    let key_end = records[0].end;
    records.extend(others.filter(|leased| leased.record.name() != asked.host()).map(|leased| {
        // Section 3.2.5.5.1: a host that leaves keeps the names of its services for as long as its own.
        if lease.records == 0 && leased.record.rtype() == Type::KEY {
            Leased { end: key_end, ..leased }
        } else {
            leased
        }
    }));
    Holding { holder: Holder::Host { sender, end: end_of(lease.records, now) }, records }.at(now)
}

fn sender_of(holding: &Holding) -> Option<IpAddr> {
    if let Holder::Host { sender, .. } = holding.holder { Some(sender) } else { None }
}
