//! The checks that every request passes, whatever its opcode: form, signature and EDNS version.

use dso_core::wire::{Edns, Header, Message, Opcode, Reader, WireError};
use dso_core::{Name, Rcode, Transport, Type};

use super::response::Response;
use super::{Denial, Reply};
use crate::srp::Lease;
use crate::tsig::{Seal, Signature};
use crate::{Caller, Key, SignatureError};

/// A request that is well formed, and whose signature, if it has one, holds.
pub(crate) struct Request {
    pub(crate) message: Message,
    transport: Transport,
    limit: usize,
    pub(super) seal: Option<Seal>,
}

impl Request {
    /// The error is the reply to a message that goes no further. One that `is_forwarded` and is signed with an unknown
    /// key counts as unsigned.
    pub(super) fn read(
        wire: &[u8],
        client: &Caller<'_>,
        keys: &[Key],
        now: u64,
        is_forwarded: impl Fn(&Message) -> bool,
    ) -> Result<Self, Reply> {
        let mut reader = Reader::new(wire);
        let (header, counts) = match Header::read(&mut reader) {
            Ok((header, counts)) if !header.is_response() => (header, counts),
            // Replying to a response could keep two servers busy with each other.
            _ => return Err(Reply::default()),
        };
        let unsigned =
            |message| Self { message, transport: client.transport, limit: client.response_limit, seal: None };
        let Ok(message) = Message::decode(wire) else {
            let mut outline = Message::new(header);
            // What came before the damage is still worth repeating.
            let _ = salvage(reader, counts, &mut outline);
            let known = matches!(header.opcode, Opcode::QUERY | Opcode::UPDATE | Opcode::NOTIFY);
            return Err(unsigned(outline).fail(if known { Rcode::FORMERR } else { Rcode::NOTIMP }));
        };
        let mut request = unsigned(message);
        let message = &request.message;
        if message.answers.iter().chain(&message.authorities).any(|record| record.rtype() == Type::OPT) {
            return Err(request.fail(Rcode::FORMERR));
        }
        let signature = Signature::find(wire, message).map_err(|_| request.fail(Rcode::FORMERR))?;
        let is_ours = |signature: &Signature<'_>| keys.iter().any(|key| key.name() == signature.key_name());
        if let Some(signature) = signature.filter(|signature| is_ours(signature) || !is_forwarded(message)) {
            let (seal, verdict) = signature.accept(keys, now);
            if verdict == Err(SignatureError::Malformed) {
                return Err(request.fail(Rcode::FORMERR));
            }
            request.seal = Some(seal);
            verdict.map_err(|error| request.deny(Denial::Signature { key: signature.key_name().clone(), error }))?;
        }
        // RFC 6891 section 6.1.3.
        if request.message.edns.as_ref().is_some_and(|edns| edns.version != 0) {
            return Err(request.fail(Rcode::BADVERS));
        }
        Ok(request)
    }

    /// The key that the request is signed with.
    pub(super) fn key(&self) -> Option<&Name> {
        self.seal.as_ref().map(Seal::key_name)
    }

    pub(super) fn response(&self) -> Response<'_> {
        Response::new(&self.message, self.transport, self.limit, self.seal.as_ref())
    }

    pub(super) fn fail(&self, rcode: Rcode) -> Reply {
        self.response().finish(rcode)
    }

    /// The reply to an UPDATE that was made, with the lease that it was granted (RFC 9664 section 4.3).
    pub(crate) fn succeed(&self, lease: Option<Lease>) -> Reply {
        let mut response = self.response();
        lease.into_iter().for_each(|lease| response.add_option(lease.option()));
        response.finish(Rcode::NOERROR)
    }

    pub(crate) fn deny(&self, denial: Denial) -> Reply {
        let mut response = self.response();
        if let Some(code) = denial.extended_error() {
            response.explain(code);
        }
        let reply = response.finish(denial.rcode());
        Reply { denial: Some(denial), ..reply }
    }
}

/// Finds the question of a damaged message, and whether it has an OPT record, which the response then needs too
/// (RFC 6891 section 7).
fn salvage(mut reader: Reader<'_>, counts: [u16; 4], outline: &mut Message) -> Result<(), WireError> {
    let [questions, records @ ..] = counts;
    outline.questions = (0..questions).map(|_| reader.question()).collect::<Result<_, _>>()?;
    for _ in records.into_iter().flat_map(|count| 0..count) {
        if reader.question()?.rtype == Type::OPT {
            outline.edns = Some(Edns::default());
        }
        let (_ttl, length) = (reader.u32()?, reader.u16()?);
        reader.bytes(length.into())?;
    }
    Ok(())
}
