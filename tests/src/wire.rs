//! Messages and records, written out by hand so that a test does not lean on the encoder that it checks.

use dso_core::push::Notification;
use dso_core::wire::{Deframer, Reader};
use dso_core::{Name, Question, Rcode, Record, Type};

pub const KEEPALIVE: u16 = 1;
pub const RETRY_DELAY: u16 = 2;
pub const PADDING: u16 = 3;
pub const SUBSCRIBE: u16 = 0x40;
pub const PUSH: u16 = 0x41;
pub const UNSUBSCRIBE: u16 = 0x42;
pub const RECONFIRM: u16 = 0x43;
pub const REMOVE: u32 = 0xFFFF_FFFF;
pub const REMOVE_ALL: u32 = 0xFFFF_FFFE;

pub type Tlv = (u16, Vec<u8>);

/// A name under example.com, unless it ends in a dot. `@` is example.com itself.
pub fn name(text: &str) -> Name {
    let origin = "example.com".parse().unwrap();
    if text == "@" { origin } else { Name::from_text(text.as_bytes(), &origin).unwrap() }
}

/// From text such as `www A`.
pub fn question(text: &str) -> Question {
    let (owner, rtype) = text.rsplit_once(' ').unwrap();
    Question::new(name(owner), rtype.parse().unwrap())
}

/// From text such as `www 60 A 192.0.2.1`. The TTL is 300 unless given, and names in the data are absolute.
pub fn rr(text: &str) -> Record {
    let (owner, rest) = text.split_once(' ').unwrap();
    dso_zone::text::parse_record(&format!("{} {rest}", name(owner)), 300).unwrap()
}

/// The form that [`rr`] reads, without the TTL.
pub fn show(record: &Record) -> String {
    let owner = record.name().to_string();
    let owner = owner.strip_suffix(".example.com.").unwrap_or(&owner);
    format!("{owner} {} {}", record.rtype(), dso_zone::text::Rdata(record))
}

pub fn hex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
}

pub fn framed(message: &[u8]) -> Vec<u8> {
    [&u16::try_from(message.len()).unwrap().to_be_bytes(), message].concat()
}

/// The whole messages in a stream.
pub fn unframed(stream: &[u8]) -> Vec<Vec<u8>> {
    let mut deframer = Deframer::new();
    deframer.push(stream);
    let messages = std::iter::from_fn(|| deframer.pop()).map(Vec::from).collect();
    assert_eq!(deframer.buffered(), 0);
    messages
}

fn message(id: u16, flags: u16, tlvs: &[Tlv]) -> Vec<u8> {
    let mut wire = [id, flags | 6 << 11, 0, 0, 0, 0].map(u16::to_be_bytes).concat();
    tlvs.iter().for_each(|(tlv_type, data)| wire.extend([&tlv_type.to_be_bytes()[..], &framed(data)].concat()));
    wire
}

/// A request, or with the ID zero a unidirectional message.
pub fn dso(id: u16, tlvs: &[Tlv]) -> Vec<u8> {
    message(id, 0, tlvs)
}

pub fn response(id: u16, rcode: Rcode, tlvs: &[Tlv]) -> Vec<u8> {
    message(id, 0x8000 | rcode.0, tlvs)
}

/// From milliseconds.
pub fn timers(inactivity: u32, interval: u32) -> Tlv {
    (KEEPALIVE, [inactivity, interval].map(u32::to_be_bytes).concat())
}

/// From milliseconds.
pub fn retry_delay(delay: u32) -> Tlv {
    (RETRY_DELAY, delay.to_be_bytes().into())
}

pub fn question_bytes(question: &Question) -> Vec<u8> {
    [question.name.as_wire(), &question.rtype.0.to_be_bytes(), &question.class.0.to_be_bytes()].concat()
}

pub fn subscribe(id: u16, text: &str) -> Vec<u8> {
    dso(id, &[(SUBSCRIBE, question_bytes(&question(text)))])
}

pub fn unsubscribe(id: u16) -> Vec<u8> {
    dso(0, &[(UNSUBSCRIBE, id.to_be_bytes().into())])
}

pub fn reconfirm(record: &Record) -> Vec<u8> {
    let about = Question { name: record.name().clone(), rtype: record.rtype(), class: record.class() };
    dso(0, &[(RECONFIRM, [&question_bytes(&about)[..], record.data()].concat())])
}

pub fn record_bytes(record: &Record) -> Vec<u8> {
    let head = Question { name: record.name().clone(), rtype: record.rtype(), class: record.class() };
    [&question_bytes(&head)[..], &record.ttl().to_be_bytes(), &framed(record.data())].concat()
}

/// The TTL of each record says what it does.
pub fn push(records: &[Record]) -> Vec<u8> {
    dso(0, &[(PUSH, records.iter().flat_map(record_bytes).collect())])
}

/// A record with no data, as in a collective remove.
pub fn empty(owner: &str, rtype: Type, ttl: u32) -> Record {
    Record::new(name(owner), rtype, ttl, Vec::new()).unwrap()
}

/// A DSO message that was sent. Reading one checks what every sender must keep to.
#[derive(Clone, Debug, PartialEq)]
pub struct Dso {
    pub id: u16,
    pub is_response: bool,
    pub rcode: Rcode,
    pub tlvs: Vec<Tlv>,
    pub wire: Vec<u8>,
}

impl Dso {
    pub fn read(wire: &[u8]) -> Self {
        let mut reader = Reader::new(wire);
        let (id, flags) = (reader.u16().unwrap(), reader.u16().unwrap());
        assert_eq!((flags & 0x7FF0, reader.u64().unwrap()), (6 << 11, 0), "not a clean DSO header: {wire:02x?}");
        let mut tlvs = Vec::new();
        while reader.remaining() > 0 {
            let (tlv_type, length) = (reader.u16().unwrap(), reader.u16().unwrap());
            tlvs.push((tlv_type, reader.bytes(length.into()).unwrap().to_vec()));
        }
        Self { id, is_response: flags >> 15 == 1, rcode: Rcode(flags & 0xF), tlvs, wire: wire.to_vec() }
    }

    pub fn types(&self) -> Vec<u16> {
        self.tlvs.iter().map(|(tlv_type, _)| *tlv_type).collect()
    }

    /// The milliseconds of its Retry Delay.
    pub fn delay(&self) -> u32 {
        let (_, data) = self.tlvs.iter().find(|(tlv_type, _)| *tlv_type == RETRY_DELAY).unwrap();
        u32::from_be_bytes(data[..].try_into().unwrap())
    }

    pub fn notifications(&self) -> Vec<Notification> {
        assert_eq!((self.id, self.is_response, self.types()), (0, false, vec![PUSH]));
        assert!(self.wire.len() <= 16_382);
        let mut reader = Reader::new(&self.wire);
        reader.bytes(16).unwrap();
        let records = std::iter::from_fn(|| (reader.remaining() > 0).then(|| reader.record().unwrap()));
        let notification = |record: Record| match record.ttl() {
            REMOVE => Notification::Remove(record),
            REMOVE_ALL => Notification::RemoveAll(Question::new(record.name().clone(), record.rtype())),
            _ => Notification::Add(record),
        };
        records.map(notification).collect()
    }

    /// A response as its ID and code, and a PUSH as its changes: `1 NOERROR`, or `+www A 192.0.2.2, -www A 192.0.2.1`.
    pub fn summary(&self) -> String {
        match self.types().first() {
            _ if self.is_response => format!("{} {}", self.id, self.rcode),
            Some(&PUSH) => {
                let describe = |notification| match notification {
                    Notification::Add(record) => format!("+{}", show(&record)),
                    Notification::Remove(record) => format!("-{}", show(&record)),
                    Notification::RemoveAll(scope) => format!("-all {}", scope.rtype),
                };
                self.notifications().into_iter().map(describe).collect::<Vec<_>>().join(", ")
            }
            _ => format!("TLV {:#x}", self.tlvs[0].0),
        }
    }
}
