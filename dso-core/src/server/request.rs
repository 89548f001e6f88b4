//! One ordinary DNS request, and the responses that a source can give it.

use alloc::vec::Vec;
use core::net::SocketAddr;

use bytes::Bytes;

use super::ConnectionId;
use crate::wire::{Flags, Header, MAX_MESSAGE, Message, Opcode, Reader};
use crate::{Peer, Question, Rcode, Record, Transport, Type};

/// An ordinary DNS request that waits for its response.
#[derive(Clone, Debug)]
pub struct Request {
    pub(super) peer: Peer,
    pub(super) route: Route,
    pub(super) message: Bytes,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Route {
    Stream(ConnectionId),
    Datagram { local: SocketAddr, limit: usize },
}

impl Request {
    /// The very bytes that were received, of which only the header was checked.
    pub fn message(&self) -> &Bytes {
        &self.message
    }

    /// Who sent it.
    pub fn peer(&self) -> Peer {
        self.peer
    }

    /// The largest response that the server's limits allow. Over UDP the client may have room for less.
    pub fn response_limit(&self) -> usize {
        if let Route::Datagram { limit, .. } = self.route { limit } else { MAX_MESSAGE }
    }

    /// The connection that it came on, unless it came in a datagram.
    pub fn connection(&self) -> Option<ConnectionId> {
        if let Route::Stream(connection) = self.route { Some(connection) } else { None }
    }

    /// What is asked, if this is a well-formed query for records.
    pub fn question(&self) -> Option<Question> {
        let mut query = Message::decode(&self.message).ok()?;
        let plain = query.header.opcode == Opcode::QUERY && query.questions.len() == 1;
        query.questions.pop().filter(|question| plain && (question.rtype.is_data() || question.rtype == Type::ANY))
    }

    /// An authoritative response with these records, truncated if the client cannot take it whole.
    ///
    /// With no records, the zone's `soa` tells resolvers how long they may remember that.
    pub fn answer_response(&self, records: impl IntoIterator<Item = Record>, soa: Option<Record>) -> Bytes {
        let answers = Vec::from_iter(records);
        let soa = soa.filter(|_| answers.is_empty());
        self.authoritative_response([answers, soa.into_iter().collect(), Vec::new()])
    }

    /// The same, with the records of the answer, the authority and the additional section.
    pub fn authoritative_response(&self, sections: [Vec<Record>; 3]) -> Bytes {
        let Ok(query) = Message::decode(&self.message) else { return self.error_response(Rcode::FORMERR) };
        // RFC 6891 section 6.1.3.
        if query.edns.as_ref().is_some_and(|edns| edns.version > 0) {
            return self.error_response(Rcode::BADVERS);
        }
        let mut response = query.response(Rcode::NOERROR);
        response.header.flags |= Flags::AA;
        [response.answers, response.authorities, response.additionals] = sections;
        let limit = if self.peer.transport == Transport::Udp { query.datagram_limit() } else { MAX_MESSAGE };
        response.encode_truncated(limit.min(self.response_limit())).into()
    }

    /// A response with this code and no records, for a request that the source does not answer in full.
    pub fn error_response(&self, rcode: Rcode) -> Bytes {
        match (Message::decode(&self.message), header_of(&self.message)) {
            // A code above 15 needs the OPT record, also if there is no question to repeat.
            (Ok(mut request), _) => {
                request.questions.truncate(usize::from(request.questions.len() == 1));
                request.response(rcode).encode_truncated(512).into()
            }
            (_, Some(header)) => bare_response(header, rcode),
            (_, None) => Bytes::new(),
        }
    }
}

pub(super) fn header_of(message: &[u8]) -> Option<Header> {
    Header::read(&mut Reader::new(message)).ok().map(|(header, _)| header)
}

pub(super) fn bare_response(request: Header, rcode: Rcode) -> Bytes {
    Message::new(request.response(rcode)).encode_truncated(Header::SIZE).into()
}
