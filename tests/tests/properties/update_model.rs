//! RFC 2136 section 3 on a plain list of records, with the additions that docs/zones.md lists.

use std::collections::BTreeSet;

use dso_core::{Class, Name, Rcode, Record, Type};

#[derive(Clone)]
pub struct Model {
    pub origin: Name,
    pub records: Vec<Record>,
}

impl Model {
    /// The records with their TTLs, which a record's own equality leaves out.
    pub fn contents(&self) -> BTreeSet<(Record, u32)> {
        self.records.iter().map(|record| (record.clone(), record.ttl())).collect()
    }

    /// The zone after an UPDATE whose records all have a legal form.
    pub fn updated(&self, prerequisites: &[Record], steps: &[Record]) -> Result<Self, Rcode> {
        self.check(prerequisites)?;
        steps.iter().try_for_each(|step| self.check_owner(step))?;
        let mut next = self.clone();
        for step in steps {
            match step.class() {
                Class::IN => next.add(step)?,
                _ => next.delete(step),
            }
        }
        // Section 3.6.
        if next.contents() != self.contents() && !is_later(next.serial(), self.serial()) {
            let record = next.records.iter_mut().find(|record| record.rtype() == Type::SOA).unwrap();
            let mut soa = record.as_soa().unwrap();
            soa.serial = self.serial().wrapping_add(1).max(1);
            *record = Record::soa(self.origin.clone(), record.ttl(), &soa);
        }
        Ok(next)
    }

    fn serial(&self) -> u32 {
        self.records.iter().find_map(Record::as_soa).unwrap().serial
    }

    /// The records at the owner of `like` that are of its type.
    fn rrset(&self, like: &Record) -> BTreeSet<&Record> {
        self.records.iter().filter(|held| selects(like, held)).collect()
    }

    fn check_owner(&self, record: &Record) -> Result<(), Rcode> {
        if record.name().is_within(&self.origin) { Ok(()) } else { Err(Rcode::NOTZONE) }
    }

    /// Section 3.2.5.
    fn check(&self, prerequisites: &[Record]) -> Result<(), Rcode> {
        for wanted in prerequisites {
            self.check_owner(wanted)?;
            let of_name = wanted.rtype() == Type::ANY;
            match (wanted.class(), self.rrset(wanted).is_empty()) {
                (Class::ANY, true) => return Err(if of_name { Rcode::NXDOMAIN } else { Rcode::NXRRSET }),
                (Class::NONE, false) => return Err(if of_name { Rcode::YXDOMAIN } else { Rcode::YXRRSET }),
                _ => {}
            }
        }
        let values = || prerequisites.iter().filter(|wanted| wanted.class() == Class::IN);
        let holds = |like| self.rrset(like) == values().filter(|wanted| selects(like, wanted)).collect();
        if values().all(holds) { Ok(()) } else { Err(Rcode::NXRRSET) }
    }

    /// Section 3.4.2.2.
    fn add(&mut self, new: &Record) -> Result<(), Rcode> {
        let (at_apex, is_wildcard) = (*new.name() == self.origin, new.name().labels().next() == Some(b"*"));
        let in_the_way = |held: &Record| match (new.rtype(), held.rtype()) {
            (Type::NS, Type::DNAME) | (Type::DNAME, Type::NS) => !at_apex,
            (new, held) => (new == Type::CNAME) != (held == Type::CNAME),
        };
        match new.rtype() {
            Type::SOA if !at_apex || !is_later(new.as_soa().unwrap().serial, self.serial()) => return Ok(()),
            Type::DS if at_apex => return Err(Rcode::REFUSED),
            Type::NS | Type::DNAME if is_wildcard => return Err(Rcode::REFUSED),
            _ if self.records.iter().any(|held| held.name() == new.name() && in_the_way(held)) => return Ok(()),
            Type::SOA | Type::CNAME | Type::DNAME => self.records.retain(|held| !selects(new, held)),
            _ => self.records.retain(|held| held != new),
        }
        self.records.push(new.clone());
        let ttl = if new.ttl() >> 31 == 0 { new.ttl() } else { 0 };
        self.records.iter_mut().filter(|held| selects(new, held)).for_each(|held| *held = held.clone().with_ttl(ttl));
        Ok(())
    }

    /// Sections 3.4.2.3 and 3.4.2.4.
    fn delete(&mut self, step: &Record) {
        let is_vital = |held: &Record| *held.name() == self.origin && matches!(held.rtype(), Type::SOA | Type::NS);
        if step.class() == Class::ANY {
            self.records.retain(|held| !selects(step, held) || is_vital(held));
        } else if !is_vital(step) || self.rrset(step).len() > 1 {
            self.records.retain(|held| *held != step.clone().with_class(Class::IN));
        }
    }
}

fn selects(like: &Record, held: &Record) -> bool {
    like.name() == held.name() && (like.rtype() == Type::ANY || like.rtype() == held.rtype())
}

/// RFC 1982 section 3.2.
fn is_later(serial: u32, than: u32) -> bool {
    (1..1 << 31).contains(&serial.wrapping_sub(than))
}
