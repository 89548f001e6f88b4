//! The commitment, the code, and the exchange of names (section 2.3).

use std::fmt;
use std::time::Duration;

use aws_lc_rs::hmac;
use dso_core::internal::Random;
use dso_core::wire::Reader;
use dso_core::{Bytes, Time};
use zeroize::Zeroizing;

use super::message::{CLIENT_HASH, CLIENT_RANDOM, CLIENT_SUCCESS, SERVER_RANDOM, SERVER_SUCCESS, read_body};
use super::{Hash, Pairing, Secret};

/// How long the devices have to get to the code, and from there their users to agree.
const FOR_DEVICES: Duration = Duration::from_secs(10);
const FOR_USERS: Duration = Duration::from_secs(120);

/// One attempt at pairing, on one side of a TLS connection.
///
/// Once it has an [`outcome`](Self::outcome), send what it still has, and close the connection. To refuse the code, close
/// the connection and drop it. Start no other attempt unless the user asks for one, since each is a guess at the code.
pub struct Exchange {
    is_client: bool,
    secret: Secret,
    hash: Hash,
    random: Zeroizing<[u8; 32]>,
    stage: Stage,
    code: Option<Code>,
    has_agreed: bool,
    deadline: Time,
    input: Vec<u8>,
    output: Vec<u8>,
}

enum Stage {
    AwaitingHash,
    AwaitingServerRandom,
    /// With the client's commitment to it.
    AwaitingClientRandom(Vec<u8>),
    AwaitingName,
    /// The peer's user has agreed.
    Named(String),
    Failed(Error),
}

/// The short authentication string, which prints as seven digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(u32);

/// Why an attempt has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The client's random number is not the one that it committed to.
    #[error("the other device broke its commitment, as someone in the middle would have to")]
    Commitment,
    /// A message of this type came when another was due, or none.
    #[error("the other device sent a message of the type {0} out of order")]
    OutOfOrder(u8),
    /// The commitment was not made with the connection's hash.
    #[error("the other device did not use the hash of the TLS connection")]
    Hash,
    /// The peer's name is not UTF-8.
    #[error("the other device's name is not UTF-8")]
    PeerName,
    /// The peer closed the connection, which is how its user says no.
    #[error("the other device refused, or went away")]
    Refused,
    /// The devices took ten seconds to get to the code, or the users two minutes to agree.
    #[error("the attempt has timed out")]
    Timeout,
    /// The application gave a name that is too long.
    #[error("a device's name has at most 255 bytes")]
    LongName,
    /// The application agreed before there was a code.
    #[error("there is no code to agree to yet")]
    NoCode,
}

impl Exchange {
    /// The side that has connected. `seed` must be secret, and used only once.
    pub fn client(now: Time, secret: Secret, hash: Hash, seed: [u8; 32]) -> Self {
        Self::with_random(now, true, secret, hash, Random::new(seed).seed())
    }

    /// The side that has accepted the connection.
    pub fn server(now: Time, secret: Secret, hash: Hash, seed: [u8; 32]) -> Self {
        Self::with_random(now, false, secret, hash, Random::new(seed).seed())
    }

    fn with_random(now: Time, is_client: bool, secret: Secret, hash: Hash, random: [u8; 32]) -> Self {
        let stage = if is_client { Stage::AwaitingServerRandom } else { Stage::AwaitingHash };
        let (random, deadline) = (random.into(), now + FOR_DEVICES);
        let (code, has_agreed, input, output) = Default::default();
        let mut exchange = Self { is_client, secret, hash, random, stage, code, has_agreed, deadline, input, output };
        if is_client {
            let commitment = hmac::sign(&exchange.key(), &*exchange.random);
            exchange.output = [&[CLIENT_HASH][..], &hash.heading(), commitment.as_ref()].concat();
        }
        exchange
    }

    /// The code for the user to compare with the other device's, from when it is known.
    pub fn code(&self) -> Option<Code> {
        self.code
    }

    /// The user says that the codes are the same. Only now is the peer told this device's name.
    ///
    /// # Errors
    ///
    /// If there is no code yet, or the name has more than [`MAX_NAME`](super::MAX_NAME) bytes. Nothing changes then.
    pub fn agree(&mut self, name: &str) -> Result<(), Error> {
        self.code.ok_or(Error::NoCode)?;
        let length = u8::try_from(name.len()).map_err(|_| Error::LongName)?;
        if self.outcome().is_none() && !std::mem::replace(&mut self.has_agreed, true) {
            self.output.extend([if self.is_client { CLIENT_SUCCESS } else { SERVER_SUCCESS }, length]);
            self.output.extend(name.as_bytes());
        }
        Ok(())
    }

    /// How it has ended, once it has. There is a pairing only if both users have agreed.
    pub fn outcome(&self) -> Option<Result<Pairing, Error>> {
        match &self.stage {
            Stage::Named(name) if self.has_agreed => Some(Ok(Pairing::new(name, self.secret.clone()))),
            Stage::Failed(error) => Some(Err(*error)),
            _ => None,
        }
    }

    /// Takes bytes from the connection.
    pub fn handle_input(&mut self, now: Time, bytes: &[u8]) {
        self.handle_timeout(now);
        let input = [&std::mem::take(&mut self.input), bytes].concat();
        let mut rest = &input[..];
        while let (None, [kind, after @ ..]) = (self.outcome(), rest) {
            if Some(*kind) != self.expected() {
                return self.fail(Error::OutOfOrder(*kind));
            }
            let mut reader = Reader::new(after);
            let Ok(body) = read_body(*kind, &mut reader) else { return self.input = rest.into() };
            match self.receive(now, body) {
                Ok(stage) => (self.stage, rest) = (stage, &after[reader.position()..]),
                Err(error) => self.fail(error),
            }
        }
    }

    /// The connection has ended.
    pub fn handle_closed(&mut self) {
        self.fail(Error::Refused);
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn deadline(&self) -> Option<Time> {
        self.outcome().is_none().then_some(self.deadline)
    }

    /// Fails if the time is up. Calling it early, late or again is harmless.
    pub fn handle_timeout(&mut self, now: Time) {
        if now >= self.deadline {
            self.fail(Error::Timeout);
        }
    }

    /// The next bytes to send.
    pub fn poll_transmit(&mut self) -> Option<Bytes> {
        Some(Bytes::from(std::mem::take(&mut self.output))).filter(|bytes| !bytes.is_empty())
    }

    fn expected(&self) -> Option<u8> {
        match self.stage {
            Stage::AwaitingHash => Some(CLIENT_HASH),
            Stage::AwaitingServerRandom => Some(SERVER_RANDOM),
            Stage::AwaitingClientRandom(_) => Some(CLIENT_RANDOM),
            Stage::AwaitingName => Some(if self.is_client { SERVER_SUCCESS } else { CLIENT_SUCCESS }),
            Stage::Named(_) | Stage::Failed(_) => None,
        }
    }

    /// Takes the message that is expected.
    fn receive(&mut self, now: Time, body: &[u8]) -> Result<Stage, Error> {
        let own = self.random.clone();
        let randoms = match &self.stage {
            Stage::AwaitingHash => {
                let commitment = body.strip_prefix(&self.hash.heading()).ok_or(Error::Hash)?;
                self.output.extend([SERVER_RANDOM].iter().chain(&*own));
                return Ok(Stage::AwaitingClientRandom(commitment.into()));
            }
            Stage::AwaitingServerRandom => {
                self.output.extend([CLIENT_RANDOM].iter().chain(&*own));
                [&*own, body]
            }
            Stage::AwaitingClientRandom(commitment) => {
                hmac::verify(&self.key(), body, commitment).map_err(|_| Error::Commitment)?;
                [body, &*own]
            }
            _ => return str::from_utf8(body).map(|name| Stage::Named(name.into())).map_err(|_| Error::PeerName),
        };
        let tag = hmac::sign(&self.key(), &randoms.concat());
        let first_bits = tag.as_ref().iter().take(3).fold(0, |bits, &byte| bits << 8 | u32::from(byte));
        (self.code, self.deadline) = (Some(Code(first_bits >> 4)), now + FOR_USERS);
        Ok(Stage::AwaitingName)
    }

    fn fail(&mut self, error: Error) {
        if self.outcome().is_none() {
            (self.stage, self.output) = (Stage::Failed(error), Vec::new());
        }
    }

    fn key(&self) -> hmac::Key {
        hmac::Key::new(self.hash.hmac(), self.secret.expose())
    }
}

impl fmt::Debug for Exchange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Exchange").field("is_client", &self.is_client).finish_non_exhaustive()
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:07}", self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_randoms_give_the_known_codes() {
        let secret = Secret::new(&std::array::from_fn(|at| at as u8));
        for (hash, code) in [(Hash::Sha256, "0335536"), (Hash::Sha384, "0074317")] {
            let mut client = Exchange::with_random(Time::ZERO, true, secret.clone(), hash, [0x11; 32]);
            let mut server = Exchange::with_random(Time::ZERO, false, secret.clone(), hash, [0x22; 32]);
            server.handle_input(Time::ZERO, &client.poll_transmit().unwrap());
            client.handle_input(Time::ZERO, &server.poll_transmit().unwrap());
            server.handle_input(Time::ZERO, &client.poll_transmit().unwrap());
            assert_eq!([client, server].map(|side| side.code().unwrap().to_string()), [code; 2]);
        }
    }
}
