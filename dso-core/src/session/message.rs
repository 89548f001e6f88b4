//! DSO messages, as they are received and as they are put together (RFC 8490 section 5.4).

use alloc::vec::Vec;
use core::fmt;

use bytes::Bytes;

use super::{Tlv, TlvType};
use crate::Rcode;
use crate::wire::{Compression, Flags, Header, Opcode, Reader, WireError, Writer, frame};

/// Names a request, and the operation that it starts. Each direction of a session has numbers of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MessageId(pub u16);

/// A DSO message that was received, and whose TLVs are known to be whole.
#[derive(Clone, PartialEq, Eq)]
pub struct DsoMessage {
    header: Header,
    wire: Bytes,
}

impl DsoMessage {
    pub(super) fn new(header: Header, wire: Bytes) -> Result<Self, WireError> {
        let mut reader = Reader::new(&wire);
        reader.bytes(Header::SIZE)?;
        while reader.remaining() > 0 {
            next_tlv(&mut reader)?;
        }
        Ok(Self { header, wire })
    }

    /// Its MESSAGE ID, which is zero if it is unidirectional.
    pub fn id(&self) -> MessageId {
        MessageId(self.header.id)
    }

    /// Its response code.
    pub fn rcode(&self) -> Rcode {
        self.header.rcode
    }

    /// Its size in bytes, from the start of the header.
    pub fn size(&self) -> usize {
        self.wire.len()
    }

    /// The type of its first TLV. Only a response can have none.
    pub fn primary_type(&self) -> Option<TlvType> {
        self.tlvs().next().map(|(tlv_type, _)| tlv_type)
    }

    /// Its first TLV, if that is a `T`.
    pub fn primary<T: Tlv>(&self) -> Option<Result<T, WireError>> {
        self.tlvs().take(1).find_map(decode)
    }

    /// Each TLV that is a `T`, wherever it stands.
    pub fn all<T: Tlv>(&self) -> impl Iterator<Item = Result<T, WireError>> {
        self.tlvs().filter_map(decode)
    }

    /// The type of each TLV, with a reader that is confined to its data.
    pub fn tlvs(&self) -> impl Iterator<Item = (TlvType, Reader<'_>)> {
        let mut reader = Reader::new(&self.wire);
        let header = reader.bytes(Header::SIZE);
        core::iter::from_fn(move || header.and_then(|_| next_tlv(&mut reader)).ok())
    }

    pub(super) fn is_padded(&self) -> bool {
        self.tlvs().any(|(tlv_type, _)| tlv_type == TlvType::PADDING)
    }
}

fn next_tlv<'a>(reader: &mut Reader<'a>) -> Result<(TlvType, Reader<'a>), WireError> {
    let (tlv_type, length) = (reader.u16()?, reader.u16()?);
    Ok((TlvType(tlv_type), reader.part(length.into())?))
}

fn decode<T: Tlv>((tlv_type, mut reader): (TlvType, Reader<'_>)) -> Option<Result<T, WireError>> {
    (tlv_type == T::TYPE).then(|| T::decode(&mut reader).and_then(|tlv| reader.finish().map(|()| tlv)))
}

impl fmt::Debug for DsoMessage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tlvs: Vec<_> = self.tlvs().map(|(tlv_type, data)| (tlv_type, data.remaining())).collect();
        f.debug_struct("DsoMessage")
            .field("id", &self.header.id)
            .field("rcode", &self.rcode())
            .field("tlvs", &tlvs)
            .finish()
    }
}

/// The TLVs of a message to send, the primary one first. A reference to any one [`Tlv`] converts into it.
#[derive(Clone, Debug)]
pub struct Body {
    writer: Writer,
    primary: Option<TlvType>,
}

impl Body {
    /// No TLV at all, as most responses have.
    pub fn new() -> Self {
        let mut writer = Writer::new(Compression::Extended);
        Header::new(0, Opcode::DSO).write([0; 4], &mut writer);
        Self { writer, primary: None }
    }

    /// Appends a TLV.
    #[must_use]
    pub fn with<T: Tlv>(self, tlv: &T) -> Self {
        self.with_raw(T::TYPE, |writer| tlv.encode(writer))
    }

    /// Appends a TLV whose data `write` appends. The writer's position is the size of the message so far.
    #[must_use]
    pub fn with_raw(mut self, tlv_type: TlvType, write: impl FnOnce(&mut Writer)) -> Self {
        self.primary.get_or_insert(tlv_type);
        self.writer.u16(tlv_type.0);
        self.writer.with_length(write);
        self
    }

    pub(super) fn primary(&self) -> Option<TlvType> {
        self.primary
    }

    /// Pads the message to a multiple of `block`, or as near as the largest message allows (RFC 8467 section 4.1).
    pub(super) fn padded(self, block: usize) -> Self {
        self.with_raw(TlvType::PADDING, |writer| {
            let size = writer.position().next_multiple_of(block).min(u16::MAX.into());
            writer.bytes(&alloc::vec![0; size.saturating_sub(writer.position())]);
        })
    }

    /// The message with its header and its length.
    pub(super) fn into_frame(mut self, id: u16, flags: Flags, rcode: Rcode) -> Result<Bytes, WireError> {
        Header { id, opcode: Opcode::DSO, flags, rcode }.rewrite([0; 4], &mut self.writer);
        frame(&self.writer.into_bytes()).map(Bytes::from)
    }
}

impl Default for Body {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Tlv> From<&T> for Body {
    fn from(tlv: &T) -> Self {
        Self::new().with(tlv)
    }
}

/// Unidirectional messages that are encoded once, to be sent on any number of sessions without a copy.
#[derive(Clone, Debug, Default)]
pub struct Encoded {
    pub(super) frames: Bytes,
}

impl Encoded {
    /// Encodes one unidirectional message for each body.
    ///
    /// # Errors
    ///
    /// If a message is above 65,535 bytes.
    pub fn new(bodies: impl IntoIterator<Item = Body>) -> Result<Self, WireError> {
        let frames = bodies.into_iter().map(|body| body.into_frame(0, Flags::NONE, Rcode::NOERROR));
        let frames = match <[Bytes; 1]>::try_from(frames.collect::<Result<Vec<_>, _>>()?) {
            Ok([only]) => only,
            Err(several) => several.concat().into(),
        };
        Ok(Self { frames })
    }

    /// The number of bytes that the messages take on the stream.
    pub fn size(&self) -> usize {
        self.frames.len()
    }

    /// The messages of all `parts`, in order.
    pub(crate) fn join(parts: &[Self]) -> Self {
        match parts {
            [only] => only.clone(),
            _ => Self { frames: parts.iter().map(|part| &part.frames[..]).collect::<Vec<_>>().concat().into() },
        }
    }

    /// The same messages, which keep `token` alive for as long as any clone or queue has their bytes.
    pub(crate) fn holding(self, token: impl Send + 'static) -> Self {
        struct Holder<T> {
            frames: Bytes,
            _token: T,
        }

        impl<T> AsRef<[u8]> for Holder<T> {
            fn as_ref(&self) -> &[u8] {
                &self.frames
            }
        }

        Self { frames: Bytes::from_owner(Holder { frames: self.frames, _token: token }) }
    }
}
