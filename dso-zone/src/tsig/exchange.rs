//! The client's side of a signed exchange: one request, and one response or a stream of them (section 5.3.1).

use dso_core::wire::Message;

use super::record::Prior;
use super::{Key, Seal, Signature, SignatureError};

/// The most messages in a row that a stream may leave unsigned.
const MAX_UNSIGNED: usize = 99;

#[derive(Clone, Debug)]
pub(crate) struct Exchange {
    key: Key,
    /// That of the request, or of the last response that had one.
    mac: Vec<u8>,
    /// Once the first response has come, the unsigned ones since the last signature, and their number.
    unsigned: Option<(Vec<u8>, usize)>,
}

/// Why a response cannot be trusted.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Distrust {
    Unsigned,
    /// It says that the request's signature failed.
    Rejected(SignatureError),
    Failed(SignatureError),
}

impl Exchange {
    /// Signs a request.
    pub(crate) fn start(key: &Key, request: &mut Vec<u8>, id: u16, now: u64) -> Self {
        Self { key: key.clone(), mac: Seal::for_request(key, id, now).append_to(request), unsigned: None }
    }

    /// Checks the next response, which `wire` decodes to.
    pub(crate) fn check(&mut self, wire: &[u8], message: &Message, now: u64) -> Result<(), Distrust> {
        let Some(signature) = Signature::find(wire, message).map_err(Distrust::Failed)? else {
            let (bytes, count) =
                self.unsigned.as_mut().filter(|(_, count)| *count < MAX_UNSIGNED).ok_or(Distrust::Unsigned)?;
            bytes.extend_from_slice(wire);
            *count += 1;
            return Ok(());
        };
        let prior = match &self.unsigned {
            None => Prior::Request(&self.mac),
            Some((unsigned, _)) => Prior::Response { mac: &self.mac, unsigned },
        };
        match (signature.complaint(), signature.verify(&self.key, prior, now)) {
            // Section 5.3.2: these two cannot be signed.
            (Some(error @ (SignatureError::BadKey | SignatureError::BadSig)), _) | (Some(error), Ok(())) => {
                return Err(Distrust::Rejected(error));
            }
            (_, verdict) => verdict.map_err(Distrust::Failed)?,
        }
        (self.mac, self.unsigned) = (signature.tsig.mac, Some(Default::default()));
        Ok(())
    }

    /// Whether a signature covers all that has come, as it must at the end.
    pub(crate) fn is_covered(&self) -> bool {
        self.unsigned.as_ref().is_some_and(|(_, count)| *count == 0)
    }
}
