//! The TSIG record, and what its MAC covers (RFC 8945 section 4).

use dso_core::wire::{Header, Reader, WireError};
use dso_core::{Class, Name, Record, Type};

use super::{Key, SignatureError};

#[derive(Clone)]
pub(super) struct Tsig {
    pub(super) key: Name,
    pub(super) algorithm: Name,
    pub(super) time: u64,
    pub(super) fudge: u16,
    pub(super) mac: Vec<u8>,
    pub(super) original_id: u16,
    pub(super) error: u16,
    pub(super) other: Vec<u8>,
}

/// What a MAC covers ahead of its own message.
#[derive(Clone, Copy)]
pub(super) enum Prior<'a> {
    Nothing,
    /// The MAC of the request.
    Request(&'a [u8]),
    /// That of an earlier response in a stream, and the unsigned messages since (section 5.3.1).
    Response {
        mac: &'a [u8],
        unsigned: &'a [u8],
    },
}

impl Tsig {
    pub(super) fn read(record: &Record) -> Result<Self, SignatureError> {
        if (record.rtype(), record.class(), record.ttl()) != (Type::TSIG, Class::ANY, 0) {
            return Err(SignatureError::Malformed);
        }
        let counted = |reader: &mut Reader<'_>| reader.u16().and_then(|size| reader.bytes(size.into())).map(Vec::from);
        let mut reader = Reader::new(record.data());
        let tsig = Self {
            key: record.name().clone(),
            algorithm: reader.name()?,
            time: read_time48(&mut reader)?,
            fudge: reader.u16()?,
            mac: counted(&mut reader)?,
            original_id: reader.u16()?,
            error: reader.u16()?,
            other: counted(&mut reader)?,
        };
        reader.finish()?;
        Ok(tsig)
    }

    pub(super) fn size(&self) -> usize {
        self.key.as_wire().len() + 10 + self.data_size()
    }

    pub(super) fn write(&self, wire: &mut Vec<u8>) {
        let fields: [&[u8]; _] = [
            self.key.as_wire(),
            &Type::TSIG.0.to_be_bytes(),
            &CLASS_AND_TTL,
            &(self.data_size() as u16).to_be_bytes(),
            self.algorithm.as_wire(),
            &time48(self.time),
            &self.fudge.to_be_bytes(),
            &length(&self.mac),
            &self.mac,
            &self.original_id.to_be_bytes(),
            &self.error.to_be_bytes(),
            &length(&self.other),
            &self.other,
        ];
        fields.into_iter().for_each(|field| wire.extend_from_slice(field));
    }

    /// The whole MAC of `message`, which lacks this record but already counts it (section 4.3).
    pub(super) fn compute(&self, key: &Key, prior: Prior<'_>, message: &[u8]) -> Vec<u8> {
        let (header, body) = message.split_at(Header::SIZE);
        let mut header = header.to_vec();
        header[..2].copy_from_slice(&self.original_id.to_be_bytes());
        count_additional(&mut header, -1);
        let request_mac = match prior {
            Prior::Nothing => Vec::new(),
            Prior::Request(mac) => [&length(mac), mac].concat(),
            Prior::Response { mac, unsigned } => {
                return key.sign(&[
                    &length(mac),
                    mac,
                    unsigned,
                    &header,
                    body,
                    &time48(self.time),
                    &self.fudge.to_be_bytes(),
                ]);
            }
        };
        key.sign(&[
            &request_mac,
            &header,
            body,
            self.key.to_lowercase().as_wire(),
            &CLASS_AND_TTL,
            self.algorithm.to_lowercase().as_wire(),
            &time48(self.time),
            &self.fudge.to_be_bytes(),
            &self.error.to_be_bytes(),
            &length(&self.other),
            &self.other,
        ])
    }

    fn data_size(&self) -> usize {
        self.algorithm.as_wire().len() + 16 + self.mac.len() + self.other.len()
    }
}

/// ANY, and zero.
const CLASS_AND_TTL: [u8; 6] = [0, 255, 0, 0, 0, 0];

/// Changes the last count in the header that `wire` starts with.
pub(super) fn count_additional(wire: &mut [u8], by: i16) {
    if let Some(count) = wire.get_mut(..Header::SIZE).and_then(<[u8]>::last_chunk_mut) {
        *count = u16::from_be_bytes(*count).wrapping_add_signed(by).to_be_bytes();
    }
}

pub(super) fn time48(time: u64) -> [u8; 6] {
    let [_, _, low @ ..] = time.to_be_bytes();
    low
}

pub(super) fn read_time48(reader: &mut Reader<'_>) -> Result<u64, WireError> {
    Ok(u64::from(reader.u16()?) << 32 | u64::from(reader.u32()?))
}

fn length(field: &[u8]) -> [u8; 2] {
    (field.len() as u16).to_be_bytes()
}
