//! Transaction signatures (RFC 8945).

mod exchange;
mod key;
mod key_file;
mod record;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use dso_core::wire::{Header, Message, Reader, WireError};
use dso_core::{Name, Type};

pub(crate) use exchange::{Distrust, Exchange};
pub use key::Key;
pub use key_file::KeyFileError;
use record::{Prior, Tsig};

/// How far apart the two clocks may be, in seconds (section 10).
const FUDGE: u16 = 300;

const BADSIG: u16 = 16;
const BADKEY: u16 = 17;
const BADTIME: u16 = 18;
const BADTRUNC: u16 = 22;

/// Why a TSIG signature was not accepted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SignatureError {
    /// The receiver has no key of that name and algorithm.
    #[error("no key of that name and algorithm is known (BADKEY)")]
    BadKey,
    /// The MAC is wrong.
    #[error("the two sides have different secrets, or the message was altered (BADSIG)")]
    BadSig,
    /// It was made too long ago, or in the future.
    #[error("the clocks are {skew} s apart, or the message is a replay (BADTIME)")]
    BadTime {
        /// The seconds between the time of signing and the receiver's clock.
        skew: u64,
    },
    /// The MAC is cut shorter than the key allows.
    #[error("the MAC is shorter than the key allows (BADTRUNC)")]
    BadTrunc,
    /// The TSIG record is misplaced, repeated or malformed.
    #[error("the TSIG record is misplaced, repeated or malformed")]
    Malformed,
}

impl From<WireError> for SignatureError {
    fn from(_: WireError) -> Self {
        Self::Malformed
    }
}

/// The signature of a message that was received.
pub(crate) struct Signature<'a> {
    tsig: Tsig,
    /// The bytes before the TSIG record, as they came.
    covered: &'a [u8],
}

impl<'a> Signature<'a> {
    /// Finds the signature in `wire`, which decodes to `message`. It must be the last record and the only one
    /// (section 5.2).
    pub(crate) fn find(wire: &'a [u8], message: &Message) -> Result<Option<Self>, SignatureError> {
        let records = message.answers.iter().chain(&message.authorities).chain(&message.additionals);
        match records.filter(|record| record.rtype() == Type::TSIG).count() {
            0 => return Ok(None),
            1 if message.additionals.last().is_some_and(|last| last.rtype() == Type::TSIG) => {}
            _ => return Err(SignatureError::Malformed),
        }
        let mut reader = Reader::new(wire);
        let (_, [questions, records @ ..]) = Header::read(&mut reader)?;
        (0..questions).try_for_each(|_| reader.question().map(drop))?;
        records.into_iter().flat_map(|count| 0..count).skip(1).try_for_each(|_| reader.record().map(drop))?;
        let covered = &wire[..reader.position()];
        Ok(Some(Self { tsig: Tsig::read(&reader.record()?)?, covered }))
    }

    pub(crate) fn key_name(&self) -> &Name {
        &self.tsig.key
    }

    /// Verifies a request, and prepares the TSIG record that its response needs either way (section 5.3).
    pub(crate) fn accept(&self, keys: &[Key], now: u64) -> (Seal, Result<(), SignatureError>) {
        let key = keys.iter().find(|key| self.is_by(key));
        let verdict = key.ok_or(SignatureError::BadKey).and_then(|key| self.verify(key, Prior::Nothing, now));
        let mut tsig = Tsig { time: now, mac: Vec::new(), error: 0, other: Vec::new(), ..self.tsig.clone() };
        let mut key = key.cloned();
        match verdict {
            Ok(()) => {}
            // Section 5.3.2: a sender that has not proved that it holds the key gets nothing signed with it.
            Err(SignatureError::BadKey) => (tsig.error, key) = (BADKEY, None),
            Err(SignatureError::BadSig | SignatureError::Malformed) => (tsig.error, key) = (BADSIG, None),
            Err(SignatureError::BadTrunc) => tsig.error = BADTRUNC,
            // Section 5.2.3: the client's own time lets it verify the response, and ours tells it what is wrong.
            Err(SignatureError::BadTime { .. }) => {
                (tsig.error, tsig.time, tsig.other) = (BADTIME, self.tsig.time, record::time48(now).into());
            }
        }
        (Seal { tsig, key, prior_mac: Some(self.tsig.mac.clone()), is_later: false }, verdict)
    }

    /// The checks of section 5.2, in its order.
    fn verify(&self, key: &Key, prior: Prior<'_>, now: u64) -> Result<(), SignatureError> {
        if !self.is_by(key) {
            return Err(SignatureError::BadKey);
        }
        let (mac, full) = (&self.tsig.mac, key.mac_size());
        // Section 5.2.2.1.
        if mac.len() > full || mac.len() < (full / 2).max(10) {
            return Err(SignatureError::Malformed);
        }
        let expected = self.tsig.compute(key, prior, self.covered);
        verify_slices_are_equal(mac, &expected[..mac.len()]).map_err(|_| SignatureError::BadSig)?;
        let skew = now.abs_diff(self.tsig.time);
        if skew > self.tsig.fudge.into() {
            return Err(SignatureError::BadTime { skew });
        }
        if mac.len() < key.shortest_mac() { Err(SignatureError::BadTrunc) } else { Ok(()) }
    }

    /// What a response says was wrong with the signature of its request (section 5.4).
    fn complaint(&self) -> Option<SignatureError> {
        Some(match self.tsig.error {
            0 => return None,
            BADSIG => SignatureError::BadSig,
            BADKEY => SignatureError::BadKey,
            BADTRUNC => SignatureError::BadTrunc,
            BADTIME => match record::read_time48(&mut Reader::new(&self.tsig.other)) {
                Ok(theirs) => SignatureError::BadTime { skew: theirs.abs_diff(self.tsig.time) },
                Err(error) => error.into(),
            },
            _ => SignatureError::Malformed,
        })
    }

    fn is_by(&self, key: &Key) -> bool {
        self.tsig.key == *key.name() && self.tsig.algorithm == *key.algorithm()
    }
}

/// The TSIG record that a message will end with.
pub(crate) struct Seal {
    tsig: Tsig,
    /// Without a key, the record has no MAC.
    key: Option<Key>,
    /// That of the request, or if this is a later message of a stream, that of the one before.
    prior_mac: Option<Vec<u8>>,
    is_later: bool,
}

impl Seal {
    /// The seal of the request with this ID.
    fn for_request(key: &Key, id: u16, now: u64) -> Self {
        let tsig = Tsig {
            key: key.name().clone(),
            algorithm: key.algorithm().clone(),
            time: now,
            fudge: FUDGE,
            mac: Vec::new(),
            original_id: id,
            error: 0,
            other: Vec::new(),
        };
        Self { tsig, key: Some(key.clone()), prior_mac: None, is_later: false }
    }

    pub(crate) fn key_name(&self) -> &Name {
        &self.tsig.key
    }

    /// Makes it the seal of the message that follows the one with this MAC (section 5.3.1).
    pub(crate) fn continue_after(&mut self, mac: Vec<u8>) {
        (self.prior_mac, self.is_later) = (Some(mac), true);
    }

    /// The times in a stream never go back.
    pub(crate) fn set_time(&mut self, now: u64) {
        self.tsig.time = self.tsig.time.max(now);
    }

    /// The bytes that it adds to a message.
    pub(crate) fn size(&self) -> usize {
        self.tsig.size() + self.key.as_ref().map_or(0, Key::mac_size)
    }

    /// Signs a whole message, and returns the MAC.
    pub(crate) fn append_to(&self, wire: &mut Vec<u8>) -> Vec<u8> {
        record::count_additional(wire, 1);
        let prior = match &self.prior_mac {
            None => Prior::Nothing,
            Some(mac) if self.is_later => Prior::Response { mac, unsigned: &[] },
            Some(mac) => Prior::Request(mac),
        };
        let mac = self.key.as_ref().map(|key| self.tsig.compute(key, prior, wire));
        let tsig = Tsig { mac: mac.unwrap_or_default(), ..self.tsig.clone() };
        tsig.write(wire);
        tsig.mac
    }
}
