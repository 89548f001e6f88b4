//! What a server hands to its source, to be answered from any thread.

use std::hash::{Hash, Hasher};
use std::net::SocketAddr;
use std::sync::Arc;

use dso_core::{Bytes, Name, Question, Rcode, Record, Refusal, Transport, View, server};

use super::inbox::{Inbox, Mail, Messages};
use crate::io::Layer;
use crate::tls;

/// One question that has subscribers. Clones are equal, and no two watches are.
///
/// Dropping it does nothing. Without an answer its subscribers get SERVFAIL after five seconds.
#[derive(Clone, Debug)]
pub struct Watch {
    pub(crate) watch: server::Watch,
    /// A router gives each of its sources a view of that source's own.
    pub(super) view: View,
    pub(crate) inbox: Arc<Inbox>,
}

impl Watch {
    pub(crate) fn new(watch: server::Watch, inbox: Arc<Inbox>) -> Self {
        Self { view: watch.view(), watch, inbox }
    }

    /// What is asked.
    pub fn question(&self) -> &Question {
        self.watch.question()
    }

    /// The view of those who ask.
    pub fn view(&self) -> View {
        self.view
    }

    /// Gives the whole set, which may be empty. Records that do not match the question are left out.
    ///
    /// Answering again sends the subscribers the difference.
    pub fn answer(&self, records: impl IntoIterator<Item = Record>) {
        self.inbox.push(Mail::Answer(self.watch.clone(), Ok(records.into_iter().collect())));
    }

    /// Turns the subscribers away, also after an answer.
    pub fn refuse(&self, refusal: Refusal) {
        self.inbox.push(Mail::Answer(self.watch.clone(), Err(refusal)));
    }
}

impl PartialEq for Watch {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.inbox, &other.inbox) && self.watch == other.watch
    }
}

impl Eq for Watch {}

impl Hash for Watch {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.watch.hash(state);
    }
}

/// A client, as far as the transport can tell.
#[derive(Clone, Debug)]
pub struct Caller {
    pub(crate) address: SocketAddr,
    pub(crate) transport: Transport,
    certified: Option<Arc<[Name]>>,
    pub(crate) is_xot: bool,
    /// The view that goes with its pre-shared key.
    #[cfg(feature = "private")]
    pub(crate) keyed: Option<View>,
    interface: u32,
}

impl Caller {
    pub(crate) fn new(address: SocketAddr, transport: Transport) -> Self {
        Self {
            address,
            transport,
            certified: None,
            is_xot: false,
            #[cfg(feature = "private")]
            keyed: None,
            interface: 0,
        }
    }

    /// Takes over what its finished handshake has proved.
    pub(crate) fn learn_from(&mut self, layer: &Layer) {
        (self.certified, self.is_xot) = (layer.rustls().and_then(tls::certified_names), layer.is_xot());
        #[cfg(feature = "private")]
        {
            self.keyed = layer.openssl().and_then(tls::psk::view);
        }
    }

    pub(crate) fn arrived_on(self, interface: u32) -> Self {
        Self { interface, ..self }
    }

    /// The index of the interface that it is behind, where its datagram or the scope of its address shows that.
    pub fn interface(&self) -> Option<u32> {
        let scope = if let SocketAddr::V6(address) = self.address { address.scope_id() } else { 0 };
        [self.interface, scope].into_iter().find(|&index| index != 0)
    }

    /// Its address, which over UDP may be forged.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// What carries its messages.
    pub fn transport(&self) -> Transport {
        self.transport
    }

    /// The DNS names in its certificate, if it presented one from an authority that the server trusts for clients.
    pub fn certified_names(&self) -> &[Name] {
        self.certified.as_deref().unwrap_or_default()
    }
}

/// An ordinary DNS request. If it is dropped unanswered, the client gets SERVFAIL.
#[derive(Debug)]
pub struct Request {
    pub(crate) request: server::Request,
    caller: Caller,
    /// `None` once it is answered.
    inbox: Option<Arc<Inbox>>,
}

impl Request {
    pub(crate) fn new(request: server::Request, caller: Caller, inbox: Arc<Inbox>) -> Self {
        Self { request, caller, inbox: Some(inbox) }
    }

    /// The very bytes that were received, of which only the header was checked.
    pub fn message(&self) -> &[u8] {
        self.request.message()
    }

    /// What is asked, if this is a well-formed query for records.
    pub fn question(&self) -> Option<Question> {
        self.request.question()
    }

    /// Who sent it.
    pub fn caller(&self) -> &Caller {
        &self.caller
    }

    /// The largest response that the server's limits allow. Over UDP the client may have room for less.
    pub fn response_limit(&self) -> usize {
        self.request.response_limit()
    }

    /// Answers a query with authority, in as much room as the client has.
    ///
    /// With no records, the zone's `soa` tells resolvers how long they may remember that.
    pub fn answer(self, records: impl IntoIterator<Item = Record>, soa: Option<Record>) {
        let response = self.request.answer_response(records, soa);
        self.respond(response);
    }

    /// Answers with an error.
    pub fn fail(self, rcode: Rcode) {
        let response = self.request.error_response(rcode);
        self.respond(response);
    }

    /// Sends a whole DNS message as the response. Over UDP it must be small enough for the client.
    pub fn respond(mut self, response: impl Into<Bytes>) {
        if let Some(inbox) = self.inbox.take() {
            inbox.push(Mail::Response(self.request.clone(), response.into()));
        }
    }

    /// Sends a response of many messages, such as a zone transfer. Over UDP only the first is sent.
    ///
    /// They are taken on the server's thread as fast as the client reads, so making one must not block.
    pub fn respond_with(mut self, messages: impl Iterator<Item = Vec<u8>> + Send + 'static) {
        let mut messages = Messages((Box::new(messages) as Box<dyn Iterator<Item = Vec<u8>> + Send>).peekable());
        if self.request.connection().is_none() {
            if let Some(first) = messages.0.next() {
                self.respond(first);
            }
        } else if let Some(inbox) = self.inbox.take_if(|_| messages.0.peek().is_some()) {
            inbox.push(Mail::Series(self.request.clone(), messages));
        }
    }
}

impl Drop for Request {
    fn drop(&mut self) {
        if let Some(inbox) = self.inbox.take() {
            inbox.push(Mail::Response(self.request.clone(), self.request.error_response(Rcode::SERVFAIL)));
        }
    }
}
