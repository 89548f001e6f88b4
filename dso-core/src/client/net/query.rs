//! What is asked of a resolver, or through a tunnel.

use crate::Question;
use crate::wire::{Flags, Message};

/// All of a query that has a bearing on its answer.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Query {
    pub(crate) question: Question,
    pub(crate) dnssec_ok: bool,
    pub(crate) checking_disabled: bool,
}

impl Query {
    pub(super) fn message(&self, id: u16) -> Message {
        let mut message = Message::query(id, self.question.clone());
        message.edns.iter_mut().for_each(|edns| edns.dnssec_ok = self.dnssec_ok);
        message.header.flags |= if self.checking_disabled { Flags::CD } else { Flags::NONE };
        message
    }
}

impl From<Question> for Query {
    fn from(question: Question) -> Self {
        Self { question, dnssec_ok: false, checking_disabled: false }
    }
}
