//! The OPT record (RFC 6891).

use alloc::vec::Vec;

use bytes::Bytes;

use super::{Header, MAX_DATAGRAM, Rcode, Reader, Record, Type, WireError, Writer};

const DNSSEC_OK: u16 = 0x8000;

/// What an OPT record says. The high bits of the response code are in the message's header.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edns {
    /// The largest datagram that the sender takes.
    pub payload_size: u16,
    /// The version of EDNS; only 0 exists.
    pub version: u8,
    /// Whether the sender wants DNSSEC records.
    pub dnssec_ok: bool,
    /// The options, in order.
    pub options: Vec<EdnsOption>,
}

/// One option of an OPT record.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EdnsOption {
    /// Which option it is.
    pub code: u16,
    /// Its content.
    pub data: Bytes,
}

impl EdnsOption {
    /// The code of edns-tcp-keepalive (RFC 7828), which DSO forbids.
    pub const TCP_KEEPALIVE: u16 = 11;
    /// The code of padding (RFC 7830).
    pub const PADDING: u16 = 12;
}

impl Default for Edns {
    /// Version 0 with no options, offering 1,232 bytes.
    fn default() -> Self {
        Self { payload_size: MAX_DATAGRAM as u16, version: 0, dnssec_ok: false, options: Vec::new() }
    }
}

impl Edns {
    /// The content of the first option with this code.
    pub fn option(&self, code: u16) -> Option<&Bytes> {
        self.options.iter().find(|option| option.code == code).map(|option| &option.data)
    }

    /// Whether a message has an option with this code. It costs far less than decoding the message, and checks little.
    pub(crate) fn is_option_in(wire: &[u8], code: u16) -> Result<bool, WireError> {
        let mut reader = Reader::new(wire);
        let (_, [questions, records @ ..]) = Header::read(&mut reader)?;
        (0..questions).try_for_each(|_| reader.skip_question().map(drop))?;
        for _ in 0..records.map(u32::from).iter().sum() {
            let (rtype, _ttl, length) = (reader.skip_question()?, reader.u32()?, reader.u16()?);
            let mut data = reader.part(length.into())?;
            while rtype == Type::OPT && data.remaining() > 0 {
                let (found, length) = (data.u16()?, data.u16()?);
                if found == code {
                    return Ok(true);
                }
                data.bytes(length.into())?;
            }
        }
        Ok(false)
    }

    /// Also returns the high bits of the response code, in their place.
    pub(super) fn from_record(opt: &Record) -> Result<(Self, u16), WireError> {
        if !opt.name().is_root() {
            return Err(WireError::BadOpt);
        }
        let mut reader = Reader::new(opt.data());
        let mut options = Vec::new();
        while reader.remaining() > 0 {
            let (code, length) = (reader.u16()?, reader.u16()?);
            options.push(EdnsOption { code, data: opt.data().slice_ref(reader.bytes(length.into())?) });
        }
        let [rcode, version, ..] = opt.ttl().to_be_bytes();
        let dnssec_ok = opt.ttl() as u16 & DNSSEC_OK != 0;
        Ok((Self { payload_size: opt.class().0, version, dnssec_ok, options }, u16::from(rcode) << 4))
    }

    /// Writes the OPT record of a message whose response code is `rcode`.
    pub fn write(&self, rcode: Rcode, writer: &mut Writer) {
        writer.bytes(&[0]);
        writer.u16(Type::OPT.0);
        writer.u16(self.payload_size);
        writer.bytes(&[(rcode.0 >> 4) as u8, self.version]);
        writer.u16(if self.dnssec_ok { DNSSEC_OK } else { 0 });
        writer.with_length(|writer| {
            for option in &self.options {
                writer.u16(option.code);
                writer.with_length(|writer| writer.bytes(&option.data));
            }
        });
    }
}
