//! LLQ messages, written and read by hand.

use dso_core::wire::{Message, Reader};
use dso_core::{Question, Rcode, Record};

use crate::wire::{REMOVE, framed, question, question_bytes, record_bytes, show};

pub const SETUP: u16 = 1;
pub const REFRESH: u16 = 2;
pub const EVENT: u16 = 3;
pub const SERV_FULL: u16 = 1;
pub const STATIC: u16 = 2;
pub const FORMAT_ERR: u16 = 3;
pub const NO_SUCH_LLQ: u16 = 4;
pub const BAD_VERS: u16 = 5;
pub const UNKNOWN_ERR: u16 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LlqOption {
    pub version: u16,
    pub operation: u16,
    pub error: u16,
    pub id: u64,
    pub lease: u32,
}

pub fn option(operation: u16, id: u64, lease: u32) -> LlqOption {
    LlqOption { version: 1, operation, error: 0, id, lease }
}

pub fn failure(error: u16, lease: u32) -> LlqOption {
    LlqOption { error, ..option(SETUP, 0, lease) }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Llq {
    pub id: u16,
    pub is_response: bool,
    pub rcode: Rcode,
    pub questions: Vec<Question>,
    pub answers: Vec<Record>,
    pub options: Vec<LlqOption>,
    pub payload_size: u16,
}

impl Llq {
    pub fn request(id: u16, parts: &[(&str, LlqOption)]) -> Self {
        let (questions, options) = parts.iter().map(|&(text, option)| (question(text), option)).unzip();
        Self {
            id,
            is_response: false,
            rcode: Rcode::NOERROR,
            questions,
            answers: Vec::new(),
            options,
            payload_size: 1232,
        }
    }

    /// A response with this message's ID and questions.
    pub fn reply(&self, options: &[LlqOption], answers: &[Record]) -> Self {
        Self { is_response: true, options: options.into(), answers: answers.into(), ..self.clone() }
    }

    pub fn read(wire: &[u8]) -> Self {
        assert!(wire.len() <= 1232, "a datagram of {} bytes", wire.len());
        let Message { header, questions, answers, edns, .. } = Message::decode(wire).unwrap();
        let edns = edns.unwrap_or_default();
        let options = edns.options.iter().filter(|option| option.code == 1).map(|option| {
            let mut reader = Reader::new(&option.data);
            let [version, operation, error] = [(); 3].map(|()| reader.u16().unwrap());
            let option =
                LlqOption { version, operation, error, id: reader.u64().unwrap(), lease: reader.u32().unwrap() };
            reader.finish().map(|()| option).unwrap()
        });
        let (id, is_response, rcode) = (header.id, header.is_response(), header.rcode);
        Self { id, is_response, rcode, questions, answers, options: options.collect(), payload_size: edns.payload_size }
    }

    pub fn wire(&self) -> Vec<u8> {
        let flags = u16::from(self.is_response) << 15 | self.rcode.0;
        let header = [self.id, flags, self.questions.len() as u16, self.answers.len() as u16, 0, 1];
        let option = |option: &LlqOption| {
            let numbers = [1, 18, option.version, option.operation, option.error].map(u16::to_be_bytes).concat();
            [&numbers[..], &option.id.to_be_bytes(), &option.lease.to_be_bytes()].concat()
        };
        let options: Vec<u8> = self.options.iter().flat_map(option).collect();
        let opt = [&[0, 0, 41][..], &self.payload_size.to_be_bytes(), &[0; 4], &framed(&options)].concat();
        let (questions, answers) =
            (self.questions.iter().flat_map(question_bytes), self.answers.iter().flat_map(record_bytes));
        header.into_iter().flat_map(u16::to_be_bytes).chain(questions).chain(answers).chain(opt).collect()
    }

    /// Its answers, such as `+www A 192.0.2.2` and `-www A 192.0.2.1`.
    pub fn changes(&self) -> Vec<String> {
        let signed = |record: &Record| format!("{}{}", if record.ttl() == REMOVE { '-' } else { '+' }, show(record));
        self.answers.iter().map(signed).collect()
    }
}
