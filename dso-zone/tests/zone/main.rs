//! The crate as its users see it: text and messages in, text and messages out.

mod access;
mod answers;
mod files;
mod messages;
mod notify;
mod primary;
mod record_text;
mod requester;
mod revisions;
mod secondary;
mod signatures;
mod signed;
mod support;
mod updates;
mod watches;
