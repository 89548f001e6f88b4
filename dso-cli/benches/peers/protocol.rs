//! How to subscribe, publish and read a change in DNS Push, NATS and MQTT 3.1.1.
//!
//! A change is its number, padded to 60 bytes: a broker's payload, or a whole TXT record that replaces the last.

use dso_tests::wire::{Dso, framed, name, subscribe};
use dso_tokio::dso_core::push::Notification;
use dso_tokio::dso_core::wire::{Header, Reader};
use dso_tokio::{Rcode, Record, Type};

use crate::peer::changes;

/// The subject, the topic, and the first label of the name.
pub(crate) const TOPIC: &str = "bench";
const PAYLOAD: usize = 60;
/// What the owner, the fixed fields and the string's length leave of the payload.
const DIGITS: usize = PAYLOAD - 30;

/// The first bytes of MQTT's packets.
const CONNECT: u8 = 0x10;
const CONNACK: u8 = 0x20;
const PUBLISH: u8 = 0x30;
const SUBSCRIBE: u8 = 0x82;
const SUBACK: u8 = 0x90;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Protocol {
    Push,
    Nats,
    Mqtt,
}

pub(crate) enum Heard {
    /// One request has succeeded.
    Done,
    Change(usize),
    /// NATS wants to hear [`PONG`].
    Ping,
}

pub(crate) const PONG: &[u8] = b"PONG\r\n";

/// Bytes to send, and how many times [`Heard::Done`] must follow.
pub(crate) type Request = (Vec<u8>, usize);

/// The line of a zone file that gives subscribers a first set, which is change 0.
pub(crate) fn first_record() -> String {
    format!("{TOPIC} TXT {:0DIGITS$}\n", 0)
}

impl Protocol {
    /// What every client starts with.
    pub(crate) fn hello(self, client: usize) -> Request {
        match self {
            Self::Push => (Vec::new(), 0),
            Self::Nats => (b"CONNECT {\"verbose\":false}\r\n".into(), 0),
            Self::Mqtt => {
                let (level, clean_session, keep_alive) = (4, 2, 3600_u16.to_be_bytes());
                let id = framed(format!("c{client}").as_bytes());
                (packet(CONNECT, &[&framed(b"MQTT"), &[level, clean_session], &keep_alive, &id]), 1)
            }
        }
    }

    pub(crate) fn subscribe(self) -> Request {
        let bytes = match self {
            Self::Push => framed(&subscribe(1, &format!("{TOPIC} TXT"))),
            // SUB has no response, but a PONG shows that it has been read.
            Self::Nats => format!("SUB {TOPIC} 1\r\nPING\r\n").into(),
            // The packet's ID is 1, and the quality of service 0.
            Self::Mqtt => packet(SUBSCRIBE, &[&[0, 1], &framed(TOPIC.as_bytes()), &[0]]),
        };
        (bytes, 1)
    }

    pub(crate) fn publish(self, number: usize) -> Request {
        let payload = format!("{number:0PAYLOAD$}");
        match self {
            Self::Push => {
                let text = [&[DIGITS as u8], &payload.as_bytes()[PAYLOAD - DIGITS..]].concat();
                let update = changes().replacing([Record::new(name(TOPIC), Type::TXT, 300, text).unwrap()]);
                (framed(update.request(number as u16, None, 0).unwrap().wire()), 1)
            }
            Self::Nats => (format!("PUB {TOPIC} {PAYLOAD}\r\n{payload}\r\n").into(), 0),
            Self::Mqtt => (packet(PUBLISH, &[&framed(TOPIC.as_bytes()), payload.as_bytes()]), 0),
        }
    }

    /// Takes the whole messages out of `input`.
    pub(crate) fn read(self, input: &mut Vec<u8>, heard: &mut Vec<Heard>) -> Result<(), String> {
        let mut rest = &input[..];
        while let Some(message) = self.length(rest).and_then(|length| rest.split_off(..length)) {
            match self {
                Self::Push => read_dns(&message[2..], heard)?,
                Self::Nats => heard.extend(read_nats(message)?),
                Self::Mqtt => heard.push(read_mqtt(message)?),
            }
        }
        input.drain(..input.len() - rest.len());
        Ok(())
    }

    fn length(self, input: &[u8]) -> Option<usize> {
        match self {
            Self::Push => Some(2 + usize::from(u16::from_be_bytes(*input.first_chunk()?))),
            // A payload is digits, so it can be read as a line of its own.
            Self::Nats => Some(1 + input.iter().position(|&byte| byte == b'\n')?),
            Self::Mqtt => Some(2 + usize::from(*input.get(1)?)),
        }
    }
}

/// No packet here is long enough to need a second byte for its length.
fn packet(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [vec![kind, i8::try_from(body.len()).unwrap().cast_unsigned()], body].concat()
}

fn read_dns(message: &[u8], heard: &mut Vec<Heard>) -> Result<(), String> {
    let (header, _) = Header::read(&mut Reader::new(message)).map_err(|error| error.to_string())?;
    if !header.is_response() {
        for notification in Dso::read(message).notifications() {
            if let Notification::Add(record) = notification {
                heard.push(change(&record.data()[1..])?);
            }
        }
    } else if header.rcode == Rcode::NOERROR {
        heard.push(Heard::Done);
    } else {
        return Err(format!("a request got {}", header.rcode));
    }
    Ok(())
}

fn read_nats(line: &[u8]) -> Result<Option<Heard>, String> {
    match line.trim_ascii_end() {
        b"PING" => Ok(Some(Heard::Ping)),
        b"PONG" => Ok(Some(Heard::Done)),
        line if line.starts_with(b"MSG ") || line.starts_with(b"INFO ") => Ok(None),
        payload => change(payload).map(Some),
    }
}

fn read_mqtt(packet: &[u8]) -> Result<Heard, String> {
    match packet {
        [CONNACK | SUBACK, .., 0] => Ok(Heard::Done),
        [PUBLISH, _, _, _, rest @ ..] if rest.starts_with(TOPIC.as_bytes()) => change(&rest[TOPIC.len()..]),
        _ => Err(format!("unexpected packet {packet:02x?}")),
    }
}

fn change(digits: &[u8]) -> Result<Heard, String> {
    let number = str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok());
    number.map(Heard::Change).ok_or_else(|| format!("\"{}\" is not a change", digits.escape_ascii()))
}
