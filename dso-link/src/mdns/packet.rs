//! Packets (RFC 6762 sections 17 and 18): reading what can be read of them, and filling them.

use dso_core::wire::{Compression, Flags, Header, Opcode, Reader, WireError, Writer};
use dso_core::{Bytes, Class, Question, Rcode, Record, Type};

use crate::nsec;

/// What fits an Ethernet frame over IPv6. Only a record by itself makes a packet larger.
const SIZE: usize = 1440;
/// The top bit of a class: in a question it asks for a unicast response, and in a record it flushes caches.
const TOP_BIT: u16 = 0x8000;

/// A packet, with only those of its parts that are sound and in the class IN.
#[derive(Debug)]
pub(super) struct Packet {
    pub(super) header: Header,
    pub(super) questions: Vec<Asked>,
    pub(super) answers: Vec<Heard>,
    pub(super) authorities: Vec<Heard>,
    pub(super) additionals: Vec<Heard>,
}

#[derive(Debug)]
pub(super) struct Asked {
    pub(super) question: Question,
    pub(super) wants_unicast: bool,
}

#[derive(Debug)]
pub(super) struct Heard {
    pub(super) record: Record,
    pub(super) is_unique: bool,
}

impl Packet {
    pub(super) fn decode(wire: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(wire);
        let (header, counts) = Header::read(&mut reader).ok()?;
        let (questions, answers, authorities, additionals) = Default::default();
        let mut packet = Self { header, questions, answers, authorities, additionals };
        // What comes before a cut is as good as ever.
        _ = packet.read_sections(&mut reader, counts);
        (header.opcode == Opcode::QUERY && header.rcode == Rcode::NOERROR).then_some(packet)
    }

    pub(super) fn records(&self) -> impl Iterator<Item = &Heard> + Clone {
        self.answers.iter().chain(&self.authorities).chain(&self.additionals)
    }

    /// Whether more known answers follow in another packet.
    pub(super) fn is_truncated(&self) -> bool {
        self.header.flags.contains(Flags::TC)
    }

    fn read_sections(&mut self, reader: &mut Reader<'_>, [questions, counts @ ..]: [u16; 4]) -> Result<(), WireError> {
        for _ in 0..questions {
            let question = reader.clone().question();
            reader.skip_question()?;
            self.questions.extend(question.ok().and_then(Asked::new));
        }
        let sections = [&mut self.answers, &mut self.authorities, &mut self.additionals];
        for (section, count) in sections.into_iter().zip(counts) {
            for _ in 0..count {
                let record = reader.clone().record();
                let (_type, _ttl, length) = (reader.skip_question()?, reader.u32()?, reader.u16()?);
                reader.bytes(length.into())?;
                section.extend(record.ok().and_then(Heard::new));
            }
        }
        Ok(())
    }
}

impl Asked {
    fn new(Question { name, rtype, class }: Question) -> Option<Self> {
        let (question, wants_unicast) = (Question::new(name, rtype), class.0 & TOP_BIT != 0);
        matches!(Class(class.0 & !TOP_BIT), Class::IN | Class::ANY).then_some(Self { question, wants_unicast })
    }
}

impl Heard {
    fn new(record: Record) -> Option<Self> {
        let (class, ttl) = (record.class().0, record.ttl().min(i32::MAX as u32));
        let is_sound = match record.rtype() {
            Type::A | Type::AAAA => record.as_address().is_some(),
            Type::PTR | Type::SRV | Type::CNAME => !record.data().is_empty(),
            Type::TXT => record.as_txt()?.map(|string| 1 + string.len()).sum::<usize>() == record.data().len(),
            Type::NSEC => nsec::types(&record).is_some(),
            // Section 12: the link has no delegations.
            Type::SOA | Type::NS | Type::DS => false,
            other => other.is_data(),
        };
        let heard = Self { record: record.with_class(Class::IN).with_ttl(ttl), is_unique: class & TOP_BIT != 0 };
        (is_sound && Class(class & !TOP_BIT) == Class::IN).then_some(heard)
    }
}

/// A section of records. Its number is its place among the header's counts.
#[derive(Clone, Copy)]
pub(super) enum Section {
    Answer = 1,
    Authority = 2,
    Additional = 3,
}

/// A packet under construction. Its sections are filled in order.
#[derive(Clone)]
pub(super) struct Packer {
    header: Header,
    writer: Writer,
    counts: [u16; 4],
}

impl Packer {
    pub(super) fn query() -> Self {
        Self::new(Flags::NONE)
    }

    pub(super) fn response() -> Self {
        Self::new(Flags::QR | Flags::AA)
    }

    fn new(flags: Flags) -> Self {
        let (header, mut writer) =
            (Header { flags, ..Header::new(0, Opcode::QUERY) }, Writer::new(Compression::Extended));
        header.write([0; 4], &mut writer);
        Self { header, writer, counts: [0; 4] }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.counts == [0; 4]
    }

    /// Says whether there was room.
    pub(super) fn question(&mut self, question: &Question) -> bool {
        self.add(0, |writer| writer.question(question))
    }

    /// Says whether there was room, which an empty packet always has.
    pub(super) fn record(&mut self, section: Section, record: &Record, is_unique: bool) -> bool {
        let class = Class(Class::IN.0 | if is_unique { TOP_BIT } else { 0 });
        self.add(section as usize, |writer| writer.record(&record.clone().with_class(class)))
    }

    pub(super) fn finish(mut self, is_truncated: bool) -> Bytes {
        if is_truncated {
            self.header.flags |= Flags::TC;
        }
        self.header.rewrite(self.counts, &mut self.writer);
        self.writer.into_bytes().into()
    }

    fn add(&mut self, section: usize, write: impl FnOnce(&mut Writer)) -> bool {
        let start = self.writer.position();
        write(&mut self.writer);
        let fits = self.writer.position() <= SIZE || self.is_empty();
        if fits {
            self.counts[section] += 1
        } else {
            self.writer.truncate(start)
        }
        fits
    }
}
