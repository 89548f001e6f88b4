//! Messages on a stream, each after its two-byte length (RFC 1035 section 4.2.2).

use alloc::vec::Vec;

use bytes::{Buf, Bytes, BytesMut};

use super::WireError;

/// Puts the length in front of `message`.
///
/// # Errors
///
/// If it is above 65,535 bytes.
pub fn frame(message: &[u8]) -> Result<Vec<u8>, WireError> {
    let length = u16::try_from(message.len()).map_err(|_| WireError::TooLarge)?;
    Ok([&length.to_be_bytes(), message].concat())
}

/// Puts together the messages of a stream that is cut anywhere. It holds no buffer between messages.
#[derive(Debug, Default)]
pub struct Deframer {
    buffer: BytesMut,
}

impl Deframer {
    /// A deframer at the start of a stream.
    pub fn new() -> Self {
        Self::default()
    }

    /// Takes the next bytes of the stream.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next whole message, without its length.
    pub fn pop(&mut self) -> Option<Bytes> {
        let length = self.next_length()?;
        self.buffer.advance(2);
        let message = self.buffer.split_to(length).freeze();
        if self.buffer.is_empty() {
            self.buffer = BytesMut::new();
        }
        Some(message)
    }

    /// The number of bytes that were pushed and not yet popped.
    pub fn buffered(&self) -> usize {
        self.buffer.len()
    }

    /// Whether the bytes that are held fall short of a message.
    pub fn is_mid_message(&self) -> bool {
        !self.buffer.is_empty() && self.next_length().is_none()
    }

    fn next_length(&self) -> Option<usize> {
        let (length, rest) = self.buffer.split_first_chunk()?;
        Some(u16::from_be_bytes(*length).into()).filter(|&length| length <= rest.len())
    }
}
