//! Writing a response that fits its transport: truncation, EDNS, padding and the signature.

use dso_core::wire::{
    Compression, Edns, EdnsOption, Flags, Header, MAX_DATAGRAM, MAX_MESSAGE, Message, Opcode, Writer,
};
use dso_core::{Rcode, Record, Transport};

use super::Reply;
use crate::tsig::Seal;

/// RFC 1035 section 4.2.1, and RFC 6891 section 6.2.3.
const MIN_DATAGRAM: usize = 512;
/// RFC 8467 section 4.1.
const PADDING_BLOCK: usize = 468;
/// RFC 8914 section 2.
const EXTENDED_ERROR: u16 = 15;
const OPT_SIZE: usize = 11;
const OPTION_HEADER_SIZE: usize = 4;

/// A section of records. Its number is its place among the header's counts.
#[derive(Clone, Copy)]
pub(super) enum Section {
    Answer = 1,
    Authority = 2,
    Additional = 3,
}

/// A response under construction. Records are encoded as they come, section by section, so an RRset that does not fit
/// is not read to its end.
pub(super) struct Response<'a> {
    writer: Writer,
    header: Header,
    counts: [u16; 4],
    end_of_question: usize,
    limit: usize,
    edns: Option<Edns>,
    padded: bool,
    seal: Option<&'a Seal>,
}

impl<'a> Response<'a> {
    pub(super) fn new(request: &Message, transport: Transport, most: usize, seal: Option<&'a Seal>) -> Self {
        let mut header = request.header.response(Rcode::NOERROR);
        let mut writer = Writer::new(Compression::Classic);
        let mut counts = [0; 4];
        header.write(counts, &mut writer);
        if header.opcode == Opcode::UPDATE {
            // RFC 2136 sections 2.2 and 3.8: it has no other flags, and repeats all of the request or none.
            header.flags = Flags::QR;
        } else if let [question] = &request.questions[..] {
            writer.question(question);
            counts[0] = 1;
        }
        let asked = request.edns.as_ref();
        let limit = match transport {
            Transport::Udp => asked.map_or(0, |edns| edns.payload_size.into()).clamp(MIN_DATAGRAM, MAX_DATAGRAM),
            Transport::Tcp | Transport::Tls => MAX_MESSAGE,
        };
        let limit = limit.min(most.max(MIN_DATAGRAM));
        let padded = transport == Transport::Tls && asked.is_some_and(|it| it.option(EdnsOption::PADDING).is_some());
        let edns = asked.map(|asked| {
            let mut edns = Edns::default();
            edns.dnssec_ok = asked.dnssec_ok;
            edns
        });
        Self { end_of_question: writer.position(), writer, header, counts, limit, edns, padded, seal }
    }

    pub(super) fn set_authoritative(&mut self) {
        self.header.flags |= Flags::AA;
    }

    /// Adds an extended error.
    pub(super) fn explain(&mut self, code: u16) {
        self.add_option(EdnsOption { code: EXTENDED_ERROR, data: code.to_be_bytes().to_vec().into() });
    }

    pub(super) fn add_option(&mut self, option: EdnsOption) {
        if let Some(edns) = &mut self.edns {
            edns.options.push(option);
        }
    }

    /// Adds records without which the response is truncated (RFC 2181 section 9).
    pub(super) fn require(&mut self, section: Section, records: impl IntoIterator<Item = Record>) {
        if !self.offer(section, records) {
            self.header.flags |= Flags::TC;
            self.writer.truncate(self.end_of_question);
            self.counts[1..].fill(0);
        }
    }

    /// Adds all of `records` or none, and says which.
    pub(super) fn offer(&mut self, section: Section, records: impl IntoIterator<Item = Record>) -> bool {
        if self.is_truncated() {
            return false;
        }
        let (start, room) = (self.writer.position(), self.limit.saturating_sub(self.trailer_size()));
        let mut count = 0;
        for record in records {
            self.writer.record(&record);
            if self.writer.position() > room {
                self.writer.truncate(start);
                return false;
            }
            count += 1;
        }
        self.counts[section as usize] += count;
        true
    }

    pub(super) fn is_truncated(&self) -> bool {
        self.header.flags.contains(Flags::TC)
    }

    pub(super) fn size(&self) -> usize {
        self.writer.position()
    }

    pub(super) fn limit(&self) -> usize {
        self.limit
    }

    pub(super) fn finish(self, rcode: Rcode) -> Reply {
        Reply { response: Some(self.seal(rcode).0), denial: None }
    }

    /// The message, and its MAC if it has one.
    pub(super) fn seal(mut self, rcode: Rcode) -> (Vec<u8>, Vec<u8>) {
        // RFC 8945 section 5.3.
        self.header.rcode = if self.is_truncated() && self.seal.is_some() { Rcode::NOERROR } else { rcode };
        let size = self.writer.position() + self.trailer_size();
        if let Some(mut edns) = self.edns {
            if self.padded {
                let length = size.next_multiple_of(PADDING_BLOCK).min(self.limit).saturating_sub(size);
                edns.options.push(EdnsOption { code: EdnsOption::PADDING, data: vec![0; length].into() });
            }
            edns.write(self.header.rcode, &mut self.writer);
            self.counts[Section::Additional as usize] += 1;
        }
        self.header.rewrite(self.counts, &mut self.writer);
        let mut wire = self.writer.into_bytes();
        let mac = self.seal.map(|seal| seal.append_to(&mut wire));
        (wire, mac.unwrap_or_default())
    }

    /// What the OPT and TSIG records will take, before any padding bytes.
    fn trailer_size(&self) -> usize {
        let options = self.edns.iter().flat_map(|edns| &edns.options);
        self.edns.as_ref().map_or(0, |_| OPT_SIZE)
            + options.map(|option| OPTION_HEADER_SIZE + option.data.len()).sum::<usize>()
            + if self.padded { OPTION_HEADER_SIZE } else { 0 }
            + self.seal.map_or(0, Seal::size)
    }
}
