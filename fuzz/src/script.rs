//! The fuzzer's input as a row of choices.
//!
//! Values come from small pools, so that two steps often mean the same name or record. Each choice takes one byte, and
//! its first alternative is the ordinary one. So a script that has run out plays a peer that does nothing wrong.

use std::sync::LazyLock;
use std::time::Duration;

use arbitrary::{Arbitrary, Unstructured};
use dso_core::session::Keepalive;
use dso_core::wire::{Soa, Srv};
use dso_core::{Class, Name, Question, Rcode, Record, Type};
use dso_tests::wire::name;

static NAMES: LazyLock<[Name; 10]> = LazyLock::new(|| {
    let longest = vec!["x".repeat(59); 4].join(".");
    ["www", "alias", "ns", "WWW", "a.b", "@", "example.net.", "localhost.", ".", &longest].map(name)
});

/// Around the sizes at which a datagram, a PUSH and a message are full.
const TEXT_SIZES: [usize; 12] = [1, 2, 3, 0, 200, 400, 460, 1100, 1200, 8000, 16_350, 65_535];

pub struct Script<'a>(Unstructured<'a>);

impl<'a> Script<'a> {
    pub fn new(input: &'a [u8]) -> Self {
        Self(Unstructured::new(input))
    }

    pub fn is_over(&self) -> bool {
        self.0.is_empty()
    }

    pub fn any<T: Arbitrary<'a> + Default>(&mut self) -> T {
        self.0.arbitrary().unwrap_or_default()
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.0.choose_index(bound).unwrap_or(0)
    }

    pub fn rarely(&mut self) -> bool {
        self.any::<u8>() >= 0xE0
    }

    pub fn pick<T: Clone>(&mut self, pool: &[T]) -> T {
        pool[self.below(pool.len())].clone()
    }

    /// `ordinary`, or rarely one of `others`.
    pub fn mostly<T: Clone>(&mut self, ordinary: T, others: &[T]) -> T {
        if self.rarely() { self.pick(others) } else { ordinary }
    }

    /// A place in a list of this length, counted from its end, so that it means the same as the list grows.
    pub fn recent_place(&mut self, length: usize) -> Option<usize> {
        length.checked_sub(1 + self.below(length))
    }

    pub fn recent<T: Clone>(&mut self, all: &[T]) -> Option<T> {
        self.recent_place(all.len()).map(|place| all[place].clone())
    }

    pub fn bytes(&mut self) -> Vec<u8> {
        let length = self.below(64).min(self.0.len());
        self.0.bytes(length).unwrap_or_default().into()
    }

    /// `wire`, or rarely that with one thing wrong.
    pub fn damaged(&mut self, mut wire: Vec<u8>) -> Vec<u8> {
        if self.rarely() && !wire.is_empty() {
            let at = self.below(wire.len());
            match self.below(3) {
                0 => wire[at] ^= self.any::<u8>(),
                1 => wire.truncate(at),
                _ => wire.extend(self.bytes()),
            }
        }
        wire
    }

    pub fn millis(&mut self) -> u32 {
        self.pick(&[15_000, 0, 1, 50, 200, 1000, 2000, 5000, 9999, 10_000, 60_000, 3_600_000, u32::MAX - 1, u32::MAX])
    }

    pub fn duration(&mut self) -> Duration {
        match self.millis() {
            u32::MAX => Duration::MAX,
            millis => Duration::from_millis(millis.into()),
        }
    }

    pub fn seconds(&mut self) -> u32 {
        self.pick(&[60, 0, 1, 5, 30, 3600, 0x7FFF_FFFF, 0x8000_0000, u32::MAX - 1, u32::MAX])
    }

    pub fn keepalive(&mut self) -> Keepalive {
        Keepalive::new(self.duration(), self.duration())
    }

    pub fn rcode(&mut self) -> Rcode {
        if self.rarely() { Rcode(self.below(16) as u16) } else { Rcode::NOERROR }
    }

    pub fn name(&mut self) -> Name {
        self.pick(&*NAMES)
    }

    pub fn question(&mut self) -> Question {
        let types = [Type::A, Type::TXT, Type::ANY, Type::CNAME, Type::AAAA, Type::PTR, Type::SRV, Type::SOA];
        let (name, rtype) = (self.name(), self.pick(&types));
        Question { name, rtype, class: self.mostly(Class::IN, &[Class::ANY, Class::CH, Class::NONE, Class(0)]) }
    }

    /// Records that mostly match `question`.
    pub fn answers(&mut self, question: &Question) -> Vec<Record> {
        (0..self.pick(&[1, 0, 2, 3, 8])).map(|_| self.answer(question)).collect()
    }

    pub fn answer(&mut self, question: &Question) -> Record {
        let Question { name, rtype, class } = match self.below(16) {
            13 | 14 => Question { rtype: Type::CNAME, ..question.clone() },
            15 => self.question(),
            _ => question.clone(),
        };
        let ttl = self.seconds();
        let record = match rtype {
            Type::A => Record::address(name, ttl, [192, 0, 2, 1 + self.below(4) as u8]),
            Type::AAAA => Record::address(name, ttl, [0x2001, 0xDB8, 0, 0, 0, 0, 0, 1 + self.below(4) as u16]),
            Type::CNAME => Record::cname(name, ttl, &self.name()),
            Type::PTR => Record::ptr(name, ttl, &self.name()),
            Type::SRV => {
                let [priority, weight] = [(); 2].map(|()| self.pick(&[0, 1, u16::MAX]));
                Record::srv(name, ttl, &Srv { priority, weight, port: self.pick(&[853, 5352, 0]), target: self.name() })
            }
            Type::SOA => {
                let (mname, rname, minimum) = (name.clone(), name.clone(), self.seconds());
                Record::soa(name, ttl, &Soa { mname, rname, serial: 1, refresh: 1, retry: 1, expire: 1, minimum })
            }
            _ => {
                let rtype = self.mostly(Type::TXT, &[Type::ANY, Type::OPT, Type(0), Type::NULL]);
                Record::new(name, rtype, ttl, vec![0; self.pick(&TEXT_SIZES)]).unwrap()
            }
        };
        record.with_class(if class == Class::ANY { self.mostly(Class::IN, &[Class::CH, Class::ANY]) } else { class })
    }
}
