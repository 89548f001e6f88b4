//! What is known of one question about an instance or its host.

use alloc::vec::Vec;
use core::cmp::Reverse;
use core::net::IpAddr;

use super::Txt;
use crate::client::{Cause, Status};
use crate::wire::Srv;
use crate::{Rcode, Record, RecordSet, Type};

/// The most addresses of one family that are kept for a host, since each of its instances has a copy.
const MAX_ADDRESSES: usize = 64;

#[derive(Debug)]
pub(super) struct Answer {
    status: Status,
    /// The records that count from the last whole set, if there has been one.
    chosen: Option<Vec<Record>>,
    /// Whether part of a set has come, so that the rest is about to.
    is_arriving: bool,
}

impl Answer {
    pub(super) fn new() -> Self {
        Self { status: Status::Connecting, chosen: None, is_arriving: false }
    }

    pub(super) fn set_status(&mut self, status: &Status) {
        self.status = status.clone();
    }

    pub(super) fn set_records(&mut self, rtype: Type, records: &RecordSet, settled: bool) {
        // The set also has the aliases that lead to these.
        let mut records = records.iter().filter(|record| record.rtype() == rtype);
        if !settled {
            self.is_arriving = records.next().is_some();
            return;
        }
        self.chosen = Some(match rtype {
            Type::SRV => best_srv(records).into_iter().cloned().collect(),
            // Several are variants of the service (RFC 6763 section 6.8), so their keys must not be mixed.
            Type::TXT => records.find(|record| !Txt::of(record).is_empty()).into_iter().cloned().collect(),
            _ => records.take(MAX_ADDRESSES).cloned().collect(),
        });
    }

    /// Whether the records are known, if only to be none.
    pub(super) fn is_known(&self) -> bool {
        self.chosen.is_some() || self.is_withheld()
    }

    /// Whether it is worth waiting for. A watch that was accepted and has brought nothing is most likely empty.
    pub(super) fn is_awaited(&self) -> bool {
        self.chosen.is_none() && (self.status == Status::Connecting || self.status.is_live() && self.is_arriving)
    }

    /// The status, if it means that changes may be missed.
    pub(super) fn stale(&self) -> Option<&Status> {
        (self.status.failure().is_some() && !self.is_withheld()).then_some(&self.status)
    }

    pub(super) fn srv(&self) -> Option<Srv> {
        self.records().find_map(Record::as_srv)
    }

    pub(super) fn txt(&self) -> Txt {
        self.records().next().map(Txt::of).unwrap_or_default()
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.records().filter_map(Record::as_address)
    }

    fn records(&self) -> impl Iterator<Item = &Record> {
        self.chosen.iter().flatten()
    }

    /// Whether the server has never told and will not, as for a host outside its zones. That is no outage.
    fn is_withheld(&self) -> bool {
        let is_refusal = |cause: &Cause| match *cause {
            Cause::Refused(rcode) | Cause::Query(rcode) => matches!(rcode, Rcode::NOTAUTH | Rcode::REFUSED),
            Cause::NoPin(_) => true,
            _ => false,
        };
        self.chosen.is_none() && self.status.failure().is_some_and(|failure| is_refusal(&failure.cause))
    }
}

/// The record of the best priority and then the greatest weight. A draw by weight would differ each time it is made.
fn best_srv<'a>(records: impl Iterator<Item = &'a Record>) -> Option<&'a Record> {
    let offers = records.filter_map(|record| Some((record.as_srv().filter(|srv| !srv.target.is_root())?, record)));
    offers.min_by_key(|(srv, _)| (srv.priority, Reverse(srv.weight))).map(|(_, record)| record)
}
