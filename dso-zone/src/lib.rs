//! Authoritative DNS data without I/O.
