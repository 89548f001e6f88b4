//! A key that is kept out of logs and of freed memory.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::constant_time::verify_slices_are_equal;
use zeroize::Zeroizing;

/// 256 secret bits. They are compared in constant time, never printed, and wiped when the last clone is dropped.
#[derive(Clone)]
pub struct Secret(Arc<Zeroizing<[u8; 32]>>);

impl Secret {
    /// A copy of these bytes, which the caller should then wipe.
    pub fn new(bytes: &[u8; 32]) -> Self {
        // They go straight to the heap, since a move would leave them on the stack.
        let mut secret = Arc::new(Zeroizing::new([0; 32]));
        Arc::make_mut(&mut secret).copy_from_slice(bytes);
        Self(secret)
    }

    /// The bytes, for TLS and for storage.
    pub fn expose(&self) -> &[u8; 32] {
        &self.0
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        verify_slices_are_equal(self.expose(), other.expose()).is_ok()
    }
}

impl Eq for Secret {}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret")
    }
}
