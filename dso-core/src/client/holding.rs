//! The records of one question, kept across lost sessions and changes of transport.

use alloc::vec::Vec;
use core::time::Duration;

use super::Config;
use crate::delta::Delta;
use crate::push::Notification;
use crate::{Class, Record, RecordSet, Time, Type};

/// How long records get to come back before they count as gone. A Discovery Proxy may have to ask its link first.
const SETTLING: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
pub(super) struct Holding {
    records: RecordSet,
    /// Those of the records that the present server has yet to send.
    unconfirmed: RecordSet,
    /// The size of the others.
    confirmed_bytes: usize,
    /// Whether the set has ever been whole.
    known: bool,
    /// Whether the server may have more to send before the set is whole.
    syncing: bool,
    settle_at: Option<Time>,
    /// The longest that a resolver may have cached any record that was here.
    longest_ttl: u32,
    /// What has changed since the subscriptions were last told.
    pub(super) delta: Delta,
}

/// The set has outgrown the client's limits.
pub(super) struct TooLarge;

impl Holding {
    pub(super) fn records(&self) -> &RecordSet {
        &self.records
    }

    /// Whether a record that is held is more than a leftover from an earlier server.
    pub(super) fn is_confirmed(&self, record: &Record) -> bool {
        !self.unconfirmed.contains(record)
    }

    pub(super) fn is_settled(&self) -> bool {
        self.known && !self.syncing && self.settle_at.is_none()
    }

    pub(super) fn longest_ttl(&self) -> Duration {
        Duration::from_secs(self.longest_ttl.into())
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.settle_at.filter(|_| !self.syncing)
    }

    /// A server is about to send the whole set.
    pub(super) fn restart(&mut self, config: &Config) {
        // Servers that each send other records and never finish must not pile them up.
        if self.records.len() > config.max_records
            || self.records.iter().map(Record::payload).sum::<usize>() > config.max_bytes
        {
            self.drop_unconfirmed();
        }
        (self.unconfirmed, self.confirmed_bytes) = (self.records.clone(), 0);
        (self.syncing, self.settle_at) = (true, None);
    }

    /// The server is gone, so that its silence no longer says anything.
    pub(super) fn interrupt(&mut self) {
        self.syncing |= self.settle_at.take().is_some();
    }

    pub(super) fn apply(&mut self, config: &Config, changes: &[Notification], partial: bool) -> Result<(), TooLarge> {
        self.syncing |= partial;
        for change in changes {
            match change {
                Notification::Add(record) => self.add(record),
                Notification::Remove(record) => self.remove(record),
                Notification::RemoveAll(scope) => {
                    let removes = |record: &&Record| change.removes(record);
                    let gone: Vec<_> = match scope.rtype == Type::ANY || scope.class == Class::ANY {
                        true => self.records.iter().filter(removes).cloned().collect(),
                        false => self.records.of_type(&scope.name, scope.rtype).filter(removes).cloned().collect(),
                    };
                    gone.iter().for_each(|record| self.remove(record));
                }
            }
        }
        if self.records.len() - self.unconfirmed.len() > config.max_records || self.confirmed_bytes > config.max_bytes {
            self.syncing = true;
            return Err(TooLarge);
        }
        if !self.is_in_doubt() && self.settle_at.take().is_some() {
            self.known = true;
        }
        Ok(())
    }

    /// The server has sent all that it has.
    pub(super) fn sync(&mut self, now: Time) {
        self.syncing = false;
        if self.is_in_doubt() {
            self.settle_at.get_or_insert(now + SETTLING);
            self.handle_timeout(now);
        } else {
            self.known = true;
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Time) {
        if self.settle_at.take_if(|settle_at| *settle_at <= now && !self.syncing).is_some() {
            self.drop_unconfirmed();
            self.known = true;
        }
    }

    /// Whether a poll's answer has other records than these. TTLs do not count, since resolvers count them down.
    pub(super) fn differs_from(&self, polled: &RecordSet) -> bool {
        self.records != *polled
    }

    /// Takes a poll's answer, which is the whole set.
    pub(super) fn replace(&mut self, config: &Config, polled: &RecordSet) -> Result<(), TooLarge> {
        let bytes = polled.iter().map(Record::payload).sum();
        if polled.len() > config.max_records || bytes > config.max_bytes {
            return Err(TooLarge);
        }
        let wanted = polled.iter().map(|record| self.records.get(record).unwrap_or(record).clone()).collect();
        self.delta.replace(&mut self.records, &wanted);
        (self.unconfirmed, self.confirmed_bytes) = (RecordSet::new(), bytes);
        (self.known, self.syncing, self.settle_at) = (true, false, None);
        Ok(())
    }

    fn is_in_doubt(&self) -> bool {
        !self.unconfirmed.is_empty() || self.records.is_empty() && !self.known
    }

    fn add(&mut self, record: &Record) {
        if self.unconfirmed.remove(record).is_some() || !self.records.contains(record) {
            self.confirmed_bytes += record.payload();
        }
        self.longest_ttl = self.longest_ttl.max(record.ttl());
        self.delta.add(&mut self.records, record);
    }

    fn remove(&mut self, record: &Record) {
        if self.unconfirmed.remove(record).is_none() && self.records.contains(record) {
            self.confirmed_bytes -= record.payload();
        }
        self.delta.remove(&mut self.records, record);
    }

    fn drop_unconfirmed(&mut self) {
        for record in core::mem::take(&mut self.unconfirmed) {
            self.delta.remove(&mut self.records, &record);
        }
    }
}
