//! Hickory's codec as a second opinion on ordinary messages. Both sides' values are made from one description.

use dso_core::wire::{Edns, EdnsOption, Flags, Header, Message, Opcode, Soa, Srv};
use dso_core::{Name, Question, Rcode, Record, Type};
use hickory_proto::op::{self, MessageType, OpCode, Query, ResponseCode};
use hickory_proto::rr::rdata::{self, opt};
use hickory_proto::rr::{self, RData};
use proptest::collection::vec;
use proptest::prelude::*;

use crate::values::{bytes, exact, flags, name};

fn their(name: &Name) -> rr::Name {
    rr::Name::from_labels(name.labels()).unwrap()
}

fn records() -> impl Strategy<Value = (Record, rr::Record)> {
    let fields = ([name(), name(), name()], any::<[u16; 5]>(), vec(bytes(20), 1..3));
    (0..9, any::<u32>(), fields).prop_map(|(kind, ttl, ([owner, one, two], numbers, strings))| {
        let (name, [a, b, c, d, e]) = (owner.clone(), numbers);
        let raw = |rtype, parts: &[&[u8]]| Record::new(owner.clone(), rtype, ttl, parts.concat()).unwrap();
        let (ours, data) = match kind {
            0 => (Record::address(name, ttl, ttl.to_be_bytes()), RData::A(rdata::A(ttl.into()))),
            1 => {
                let address = [a, b, c, d, e, a, b, c];
                (Record::address(name, ttl, address), RData::AAAA(rdata::AAAA(address.into())))
            }
            2 => (Record::cname(name, ttl, &one), RData::CNAME(rdata::CNAME(their(&one)))),
            3 => (Record::ptr(name, ttl, &one), RData::PTR(rdata::PTR(their(&one)))),
            4 => (raw(Type::MX, &[&a.to_be_bytes(), one.as_wire()]), RData::MX(rdata::MX::new(a, their(&one)))),
            5 => {
                let theirs = rdata::SRV::new(a, b, c, their(&one));
                (Record::srv(name, ttl, &Srv { priority: a, weight: b, port: c, target: one }), RData::SRV(theirs))
            }
            6 => {
                let theirs =
                    rdata::SOA::new(their(&one), their(&two), a.into(), b.into(), c.into(), d.into(), e.into());
                let [serial, refresh, retry, expire, minimum] = numbers.map(u32::from);
                let soa = Soa { mname: one, rname: two, serial, refresh, retry, expire, minimum };
                (Record::soa(name, ttl, &soa), RData::SOA(theirs))
            }
            7 => {
                let theirs = rdata::TXT::try_new(strings.iter().cloned()).unwrap();
                (Record::txt(name, ttl, &strings).unwrap(), RData::TXT(theirs))
            }
            // A name in an unknown type must be left as it is.
            _ => {
                let rdata = rdata::NULL::with(one.as_wire().into());
                (raw(Type(65_280), &[one.as_wire()]), RData::Unknown { code: 65_280.into(), rdata })
            }
        };
        (ours, rr::Record::from_rdata(their(&owner), ttl, data))
    })
}

fn messages() -> impl Strategy<Value = (Message, op::Message)> {
    let edns = proptest::option::of((512..=u16::MAX, any::<bool>(), bytes(8), 0..4096u16));
    let sections = proptest::array::uniform3(vec(records().boxed(), 0..5));
    (any::<[u16; 2]>(), flags(), name(), edns, sections).prop_map(|([id, rtype], flags, name, edns, sections)| {
        let rcode = edns.as_ref().map_or(id % 16, |edns| edns.3);
        let mut ours = Message::new(Header { id, opcode: Opcode::QUERY, flags, rcode: Rcode(rcode) });
        let kind = if flags.contains(Flags::QR) { MessageType::Response } else { MessageType::Query };
        let mut theirs = op::Message::new(id, kind, OpCode::Query);
        let header = &mut theirs.metadata;
        header.response_code = ResponseCode::from((rcode >> 4) as u8, rcode as u8 & 0xF);
        [header.authoritative, header.truncation, header.recursion_desired] =
            [Flags::AA, Flags::TC, Flags::RD].map(|flag| flags.contains(flag));
        [header.recursion_available, header.authentic_data, header.checking_disabled] =
            [Flags::RA, Flags::AD, Flags::CD].map(|flag| flags.contains(flag));

        theirs.queries.push(Query::query(their(&name), rtype.into()));
        ours.questions.push(Question::new(name, Type(rtype)));
        [
            (ours.answers, theirs.answers),
            (ours.authorities, theirs.authorities),
            (ours.additionals, theirs.additionals),
        ] = sections.map(|section| section.into_iter().unzip());
        if let Some((payload_size, dnssec_ok, data, _)) = edns {
            let edns = theirs.edns.insert(op::Edns::new());
            edns.set_max_payload(payload_size).set_dnssec_ok(dnssec_ok).set_rcode_high((rcode >> 4) as u8);
            edns.options_mut().insert(opt::EdnsOption::Unknown(65_001, data.clone()));
            let edns = ours.edns.insert(Edns::default());
            (edns.payload_size, edns.dnssec_ok) = (payload_size, dnssec_ok);
            edns.options.push(EdnsOption { code: 65_001, data: data.into() });
        }
        (ours, theirs)
    })
}

proptest! {
    #![proptest_config(crate::cases(128))]

    #[test]
    fn hickory_reads_what_we_write((ours, theirs) in messages()) {
        // Its equality leaves out TTLs and letter case, and its encoding does not.
        prop_assert_eq!(op::Message::from_vec(&ours.encode()?)?.to_vec()?, theirs.to_vec()?);
    }

    #[test]
    fn we_read_what_hickory_writes((ours, theirs) in messages()) {
        let read = Message::decode(&theirs.to_vec()?)?;
        prop_assert_eq!(&read, &ours);
        let records = |it: &Message| exact(it.answers.iter().chain(&it.authorities).chain(&it.additionals));
        prop_assert_eq!(records(&read), records(&ours));
    }
}
