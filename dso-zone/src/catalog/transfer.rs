//! Sending a zone, or its latest steps (RFC 5936, RFC 1995 and RFC 9103).

use std::fmt;
use std::iter::{self, Peekable};
use std::sync::Arc;

use dso_core::wire::Flags;
use dso_core::{Change, Class, Question, Rcode, Record, Transport, Type};

use super::request::Request;
use super::response::Section;
use super::{Catalog, Denial, Handling, Reply};
use crate::zone::serial;
use crate::{Caller, Zone};

/// A message is filled up to here, beyond which names cannot be compressed (RFC 9103 section 7.11).
const FULL: usize = 16_000;

/// The response to an AXFR or IXFR request, made a message at a time.
///
/// It is of the zone as it was when the request came, and needs nothing of the catalog any more.
pub struct Transfer {
    request: Request,
    records: Peekable<Box<dyn Iterator<Item = Record> + Send>>,
}

impl Transfer {
    /// The next message, without a length prefix, and signed at `unix_time` if the request was signed.
    pub fn next_message(&mut self, unix_time: u64) -> Option<Vec<u8>> {
        self.records.peek()?;
        self.request.seal.iter_mut().for_each(|seal| seal.set_time(unix_time));
        let (mut response, mut rcode) = (self.request.response(), Rcode::SERVFAIL);
        response.set_authoritative();
        while response.size() < FULL
            && self.records.next_if(|it| response.offer(Section::Answer, [it.clone()])).is_some()
        {
            rcode = Rcode::NOERROR;
        }
        // A record that fits no message ends the transfer. It is never left out.
        if rcode != Rcode::NOERROR {
            self.records = boxed(iter::empty());
        }
        let (wire, mac) = response.seal(rcode);
        self.request.seal.iter_mut().for_each(|seal| seal.continue_after(mac.clone()));
        Some(wire)
    }

    /// The reply of a server that has too many transfers under way (RFC 9103 section 6.3.3).
    pub fn decline(self) -> Reply {
        self.request.deny(Denial::TooManyTransfers)
    }
}

impl fmt::Debug for Transfer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transfer").field("questions", &self.request.message.questions).finish_non_exhaustive()
    }
}

impl Catalog {
    pub(super) fn transfer(&self, mut request: Request, question: &Question, client: &Caller<'_>) -> Handling {
        match self.records_for(&request, question, client) {
            Ok(records) => {
                // RFC 5936 section 2.2.1.
                request.message.header.flags = request.message.header.flags & Flags::RD;
                Handling::Transfer(Transfer { request, records })
            }
            Err(reply) => Handling::Reply(reply),
        }
    }

    fn records_for(&self, request: &Request, question: &Question, client: &Caller<'_>) -> Result<Records, Reply> {
        let served = self.served(&question.name).filter(|_| question.class == Class::IN);
        let served = served.ok_or_else(|| request.deny(Denial::NoSuchZone(question.name.clone())))?;
        self.permit_transfer(request, question, client).map_err(|denial| request.deny(denial))?;
        let zone = served.available().ok_or_else(|| request.deny(Denial::Unavailable(question.name.clone())))?;
        let theirs = match (question.rtype, &request.message.authorities[..]) {
            // RFC 5936 section 4.2.
            (Type::AXFR, _) if client.transport == Transport::Udp => return Err(request.fail(Rcode::NOTIMP)),
            (Type::AXFR, _) => return Ok(whole(zone)),
            (_, [record]) if record.name() == zone.origin() => record.as_soa(),
            _ => None,
        };
        let theirs = theirs.ok_or_else(|| request.fail(Rcode::FORMERR))?.serial;
        // RFC 1995 section 2: over UDP, the SOA record alone sends a client that is behind to TCP.
        if client.transport == Transport::Udp || theirs == zone.serial() || serial::is_later(theirs, zone.serial()) {
            return Ok(boxed(zone.soa().into_iter()));
        }
        Ok(served.journal.since(theirs).map_or_else(|| whole(zone), |steps| incremental(zone, steps)))
    }

    fn permit_transfer(&self, request: &Request, question: &Question, client: &Caller<'_>) -> Result<(), Denial> {
        if !self.access.of(&question.name).transfer.iter().any(|rule| rule.admits(client, request.key())) {
            return Err(Denial::TransferForbidden);
        }
        match client.transport {
            _ if self.access.cleartext_transfer => Ok(()),
            Transport::Tls if client.is_xot => Ok(()),
            Transport::Tls => Err(Denial::NotXot),
            Transport::Udp | Transport::Tcp => Err(Denial::CleartextTransfer),
        }
    }
}

type Records = Peekable<Box<dyn Iterator<Item = Record> + Send>>;

fn whole(zone: &Zone) -> Records {
    boxed(zone.records().chain(zone.soa()))
}

/// RFC 1995 section 4.
fn incremental(zone: &Zone, steps: Vec<Arc<Change>>) -> Records {
    let records = steps.into_iter().flat_map(|step| [&step.removed[..], &step.added].concat());
    boxed(zone.soa().into_iter().chain(records).chain(zone.soa()))
}

fn boxed(records: impl Iterator<Item = Record> + Send + 'static) -> Records {
    (Box::new(records) as Box<dyn Iterator<Item = Record> + Send>).peekable()
}
