//! Checking a request's SIG(0) record (RFC 2931).

use aws_lc_rs::signature::{
    ECDSA_P256_SHA256_FIXED, ECDSA_P384_SHA384_FIXED, ED25519, UnparsedPublicKey, VerificationAlgorithm,
};
use dso_core::wire::{Header, Reader, WireError};
use dso_core::{Name, Record, Type};

use super::{Flaw, Instructions};
use crate::srp::ECDSA_P256;
use crate::zone::serial::is_later;

const ECDSA_P384: u8 = 14;
const ED_25519: u8 = 15;
/// The fields of a SIG record before the signer's name.
const FIXED: usize = 18;

/// Whether `record` signs a message, and not an RRset.
pub(crate) fn is_sig0(record: &Record) -> bool {
    record.rtype() == Type::SIG && record.data().starts_with(&[0, 0])
}

impl Instructions {
    /// Checks that the host's key has signed `wire`, under the name `signer` that the host has there.
    pub(crate) fn verify(&self, wire: &[u8], signer: Option<Name>, unix_time: u64) -> Result<(), Flaw> {
        let (unsigned, record) = split(wire).ok().filter(|(_, last)| is_sig0(last)).ok_or(Flaw::Unsigned)?;
        let [_, _, _, algorithm, ref key @ ..] = self.key.data()[..] else { return Err(Flaw::Signature) };
        // RFC 6605 section 4 leaves out the byte that marks a point as uncompressed.
        let (verifier, mark, size): (&dyn VerificationAlgorithm, &[u8], _) = match algorithm {
            ECDSA_P256 => (&ECDSA_P256_SHA256_FIXED, &[4], 64),
            ECDSA_P384 => (&ECDSA_P384_SHA384_FIXED, &[4], 96),
            ED_25519 => (&ED25519, &[], 32),
            other => return Err(Flaw::Algorithm(other)),
        };
        // The name was expanded when the record was read, and that is the form that is signed.
        let name = record.names().next().filter(|name| Some(name) == signer.as_ref()).ok_or(Flaw::Signature)?;
        let (fields, signature) = (&record.data()[..FIXED], &record.data()[FIXED + name.as_wire().len()..]);
        if fields[2] != algorithm || key.len() != size {
            return Err(Flaw::Signature);
        }
        let time = |at: usize| u32::from_be_bytes([fields[at], fields[at + 1], fields[at + 2], fields[at + 3]]);
        let (expiration, inception, now) = (time(8), time(12), unix_time as u32);
        // Section 3.3. A device without a clock sends zeros.
        if (expiration, inception) != (0, 0) && (is_later(inception, now) || is_later(now, expiration)) {
            return Err(Flaw::Time);
        }
        let (key, lower) = (UnparsedPublicKey::new(verifier, [mark, key].concat()), name.to_lowercase());
        let holds = |name: &Name| key.verify(&[fields, name.as_wire(), &unsigned].concat(), signature).is_ok();
        // Signers differ on whether the name is folded first.
        if holds(&lower) || lower.as_wire() != name.as_wire() && holds(&name) { Ok(()) } else { Err(Flaw::Signature) }
    }
}

/// A message as it was before its last additional record was added, and that record (section 3.1).
fn split(wire: &[u8]) -> Result<(Vec<u8>, Record), WireError> {
    let mut reader = Reader::new(wire);
    let (_, [questions, answers, authorities, additionals]) = Header::read(&mut reader)?;
    let others = additionals.checked_sub(1).ok_or(WireError::Truncated)?;
    (0..questions).try_for_each(|_| reader.skip_question().map(drop))?;
    for _ in [answers, authorities, others].into_iter().flat_map(|count| 0..count) {
        let (_type, _ttl, length) = (reader.skip_question()?, reader.u32()?, reader.u16()?);
        reader.bytes(length.into())?;
    }
    let mut unsigned = wire[..reader.position()].to_vec();
    unsigned[Header::SIZE - 2..Header::SIZE].copy_from_slice(&others.to_be_bytes());
    Ok((unsigned, reader.record()?))
}
