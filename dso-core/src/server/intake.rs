//! Ordinary DNS requests, which the server hands to its source.

use core::net::SocketAddr;

use bytes::Bytes;

use super::request::{Route, bare_response, header_of};
use super::{ConnectionId, Datagram, Event, Limit, Request, Server};
use crate::session::State;
use crate::util::Key;
use crate::wire::Opcode;
use crate::{Peer, Rcode};

/// Responses that the host has not taken. Beyond this they are dropped, as a full socket would drop them.
const MAX_DATAGRAMS: usize = 4096;

impl Server {
    pub(super) fn receive_on_stream(&mut self, key: Key, peer: Peer, message: Bytes) {
        let waiting = self.connections.all.get(key).map_or(0, |connection| connection.session.unanswered_dns());
        let room = match waiting <= self.config.limits.requests_per_connection {
            true => self.events.has_room(),
            false => Err(Limit::RequestsPerConnection),
        };
        self.hand_over(Request { peer, route: Route::Stream(ConnectionId(key)), message }, room);
    }

    pub(super) fn receive_datagram(&mut self, peer: Peer, local: SocketAddr, message: &[u8]) {
        if self.receive_llq(peer, local, message) {
            return;
        }
        if header_of(message).is_some_and(|header| !header.is_response()) && !self.is_within_rate(peer) {
            return self.slip(peer, local, message);
        }
        let route = Route::Datagram { local, limit: self.config.datagram_limit() };
        let request = Request { peer, route, message: Bytes::copy_from_slice(message) };
        self.hand_over(request, self.events.has_room());
    }

    fn hand_over(&mut self, request: Request, room: Result<(), Limit>) {
        // Answering a response would let two servers be set on each other.
        let Some(header) = header_of(&request.message).filter(|header| !header.is_response()) else { return };
        let rcode = match room {
            // RFC 8490 section 4.2: DSO needs a stream, and on one it does not come this way.
            _ if header.opcode == Opcode::DSO => Rcode::NOTIMP,
            Ok(()) => return self.events.push(Event::Request(request)),
            Err(limit) => {
                self.events.limit_reached(limit, Some(request.peer.address));
                Rcode::SERVFAIL
            }
        };
        self.send_response(&request, bare_response(header, rcode));
    }

    /// Whether `request` is a query on a connection that can no longer be sent its answer.
    pub(super) fn is_forsaken(&self, request: &Request) -> bool {
        let is_over =
            |id: ConnectionId| self.connections.all.get(id.0).is_none_or(|it| it.session.state() == State::Closed);
        request.connection().is_some_and(is_over)
            && header_of(&request.message).is_some_and(|it| it.opcode == Opcode::QUERY)
    }

    pub(super) fn send_response(&mut self, request: &Request, response: Bytes) {
        match request.route {
            Route::Stream(ConnectionId(key)) => {
                let now = self.now;
                self.connections.update(key, |connection| {
                    // The client must hear something even if the source's answer cannot be sent.
                    if connection.session.send_dns(now, &response).is_err()
                        && let Some(header) = header_of(&request.message)
                    {
                        _ = connection.session.send_dns(now, &bare_response(header, Rcode::SERVFAIL));
                    }
                });
            }
            Route::Datagram { local, .. } => {
                self.send_datagram(Datagram { local, remote: request.peer.address, bytes: response });
            }
        }
    }

    pub(super) fn send_datagram(&mut self, datagram: Datagram) {
        if self.datagrams.len() < MAX_DATAGRAMS {
            self.datagrams.push_back(datagram);
        }
    }
}
