//! Answering a query (RFC 1034 section 4.3.2, as RFC 6672 section 3.2 revises it), with signatures and proofs
//! if the DO bit asks for them (RFC 4035 section 3.1).

use std::collections::BTreeSet;
use std::ops::ControlFlow::{self, Break, Continue};

use dso_core::{Name, Question, Rcode, Record, Type};

use super::proof::{Claim, Proofs};
use super::request::Request;
use super::response::{Response, Section};
use super::{Catalog, Denial, Reply, Served, is_served};
use crate::zone::{Place, Zone, synthesize};
use crate::{Caller, Rule};

/// The most aliases in one answer. A resolver asks again for the rest of a longer chain.
const MAX_LINKS: usize = 16;

impl Catalog {
    pub(super) fn query(&self, request: &Request, question: &Question, client: &Caller<'_>) -> Reply {
        let admits = |rules: &[Rule]| rules.iter().any(|rule| rule.admits(client, request.key()));
        let may_see = |origin: &Name| admits(self.access.of(origin).query);
        let served = self.authority(&question.name, question.rtype).filter(|_| is_served(question.class));
        let is_admitted = served.map_or_else(
            || admits(&self.access.query),
            // A secondary needs the serial to know when to ask for a transfer.
            |Served { origin, .. }| {
                may_see(origin)
                    || (&question.name, question.rtype) == (origin, Type::SOA)
                        && admits(self.access.of(origin).transfer)
            },
        );
        let zone = match served {
            _ if !is_admitted => return request.deny(Denial::QueryForbidden),
            _ if question.rtype != Type::ANY && !question.rtype.is_data() => return request.fail(Rcode::NOTIMP),
            None => return request.deny(Denial::OutsideZones(question.name.clone())),
            Some(served) => served.available().ok_or_else(|| Denial::Unavailable(served.origin.clone())),
        };
        let mut zone = match zone {
            Ok(zone) => zone,
            Err(denial) => return request.deny(denial),
        };
        let (rtype, response) = (question.rtype, request.response());
        let dnssec_ok = request.message.edns.as_ref().is_some_and(|edns| edns.dnssec_ok);
        let (links, proofs) = (Vec::new(), Proofs::default());
        let mut search = Search { catalog: self, may_see: &may_see, rtype, dnssec_ok, response, links, proofs };
        let mut name = question.name.clone();
        loop {
            name = match search.step(zone, &name) {
                Continue(target) => target,
                Break(rcode) => return search.finish(rcode),
            };
            let Some(next) = search.zone_of(&name, rtype) else { return search.finish(Rcode::NOERROR) };
            zone = next;
        }
    }

    /// The zone that answers for `name`. DS records are the parent's (RFC 4034 section 5).
    fn authority(&self, name: &Name, rtype: Type) -> Option<&Served> {
        let served = |index: usize| &self.zones[index];
        let delegates = |parent: &&Served| parent.zone.as_ref().is_some_and(|zone| zone.delegates(name));
        let parent = (rtype == Type::DS).then(|| self.above(name).map(served).filter(delegates));
        parent.flatten().or_else(|| self.enclosing(name).map(served))
    }
}

/// One query on its way along a chain of aliases.
struct Search<'a> {
    catalog: &'a Catalog,
    /// Whether the client may query the zone of this origin.
    may_see: &'a dyn Fn(&Name) -> bool,
    rtype: Type,
    dnssec_ok: bool,
    response: Response<'a>,
    /// The CNAME and DNAME records in the answer so far, and their signatures.
    links: Vec<Record>,
    /// They wait here until the answer section is complete.
    proofs: Proofs,
}

impl<'a> Search<'a> {
    /// The zone of a further name, unless it has nothing for this client.
    fn zone_of(&self, name: &Name, rtype: Type) -> Option<&'a Zone> {
        self.catalog.authority(name, rtype)?.available().filter(|zone| (self.may_see)(zone.origin()))
    }

    /// Looks up one name. The last name of a chain decides the response code (RFC 2308 section 2.1).
    fn step(&mut self, zone: &Zone, name: &Name) -> ControlFlow<Rcode, Name> {
        // Most queries find records, and in most zones nothing above a name can override them.
        if !zone.store.has_detours() && self.give(zone, name, name) {
            return Break(Rcode::NOERROR);
        }
        let place = zone.locate(name);
        if let Place::Delegated(cut) = &place
            && !(self.rtype == Type::DS && cut == name)
        {
            self.refer(zone, cut);
            return Break(Rcode::NOERROR);
        }
        self.response.set_authoritative();
        match place {
            Place::Exists | Place::Delegated(_) => self.answer(zone, name, name),
            Place::Wildcard(source) => {
                self.prove(zone, Claim::Expanded(name));
                self.answer(zone, &source, name)
            }
            Place::Absent => {
                self.prove(zone, Claim::NoName(name));
                self.negative(zone, Rcode::NXDOMAIN)
            }
            Place::Redirected(dname) => {
                let cname = synthesize(&dname, name);
                let signatures = self.signatures(zone, dname.name(), Type::DNAME, dname.name());
                self.link(dname, signatures);
                // RFC 6672 section 5.3.1: the CNAME record has no signature.
                cname.map_or(Break(Rcode::YXDOMAIN), |cname| self.follow(cname, Vec::new()))
            }
        }
    }

    /// Answers for `name` with the records of `source`.
    fn answer(&mut self, zone: &Zone, source: &Name, name: &Name) -> ControlFlow<Rcode, Name> {
        if self.give(zone, source, name) {
            return Break(Rcode::NOERROR);
        }
        if let Some(cname) = zone.store.records_as(source, Type::CNAME, name).next() {
            return self.follow(cname, self.signatures(zone, source, Type::CNAME, name));
        }
        self.prove(zone, if source == name { Claim::NoData(name) } else { Claim::NoWildcardData(source) });
        self.negative(zone, Rcode::NOERROR)
    }

    /// Ends the answer with the records of the type asked for, and says whether `source` has any.
    fn give(&mut self, zone: &Zone, source: &Name, name: &Name) -> bool {
        let mut found = zone.store.records_as(source, self.rtype, name).peekable();
        if found.peek().is_none() {
            return false;
        }
        self.response.set_authoritative();
        let mut hosts = BTreeSet::new();
        let fresh = found.filter(|record| !self.links.contains(record));
        self.response.require(Section::Answer, fresh.inspect(|record| hosts.extend(host_of(record))));
        if self.is_secure(zone) {
            // The records for ANY include the signatures, and none covers that type.
            let signatures = self.signatures(zone, source, self.rtype, name).into_iter();
            self.response.require(Section::Answer, signatures.filter(|record| !self.links.contains(record)));
        }
        self.add_proofs();
        // RFC 2181 section 5.5: an RRset is sent once.
        hosts.retain(|host| self.rtype != Type::ANY || host != name);
        self.add_addresses(&hosts, None);
        true
    }

    fn follow(&mut self, cname: Record, signatures: Vec<Record>) -> ControlFlow<Rcode, Name> {
        let target = cname.as_cname().filter(|_| !matches!(self.rtype, Type::CNAME | Type::ANY));
        let is_alias = |record: &&Record| record.rtype() != Type::RRSIG;
        let onward = self.link(cname, signatures) && self.links.iter().filter(is_alias).count() < MAX_LINKS;
        target.filter(|_| onward).map_or(Break(Rcode::NOERROR), Continue)
    }

    /// Adds an alias to the answer, unless a loop has led back to it.
    fn link(&mut self, alias: Record, signatures: Vec<Record>) -> bool {
        let new = !self.links.contains(&alias);
        if new {
            let start = self.links.len();
            self.links.extend([alias].into_iter().chain(signatures));
            self.response.require(Section::Answer, self.links[start..].iter().cloned());
        }
        new
    }

    /// RFC 2308 section 3.
    fn negative(&mut self, zone: &Zone, rcode: Rcode) -> ControlFlow<Rcode, Name> {
        let soa = zone.soa();
        let ttl = soa.as_ref().and_then(|record| Some(record.as_soa()?.minimum.min(record.ttl()))).unwrap_or(0);
        let signed = soa.into_iter().chain(self.signatures(zone, zone.origin(), Type::SOA, zone.origin()));
        self.response.require(Section::Authority, signed.map(|record| record.with_ttl(ttl)));
        Break(rcode)
    }

    fn refer(&mut self, zone: &Zone, cut: &Name) {
        let mut hosts = BTreeSet::new();
        let servers = zone.store.records(cut, Type::NS);
        self.response.require(Section::Authority, servers.inspect(|record| hosts.extend(host_of(record))));
        self.prove(zone, Claim::Delegation(cut));
        self.add_proofs();
        // A server inside the child cannot be found without its glue.
        for host in hosts.extract_if(.., |host| host.is_within(cut)) {
            for rtype in [Type::A, Type::AAAA] {
                self.response.require(Section::Additional, zone.store.records(&host, rtype));
            }
        }
        self.add_addresses(&hosts, Some(zone));
    }

    /// Adds the addresses of `hosts` while there is room. Only a referral may take them from a zone's `glue`.
    fn add_addresses(&mut self, hosts: &BTreeSet<Name>, glue: Option<&Zone>) {
        for host in hosts {
            let Some(zone) = self.zone_of(host, Type::A) else { continue };
            let source = match zone.locate(host) {
                Place::Exists => host.clone(),
                Place::Delegated(_) if glue.is_some_and(|glue| glue.origin() == zone.origin()) => host.clone(),
                // Without a proof these would be bogus, and they are not worth one.
                Place::Wildcard(source) if !self.is_secure(zone) => source,
                _ => continue,
            };
            for rtype in [Type::A, Type::AAAA] {
                let addresses = zone.store.records_as(&source, rtype, host);
                let signatures = self.signatures(zone, &source, rtype, host);
                if !self.response.offer(Section::Additional, addresses.chain(signatures)) {
                    return;
                }
            }
        }
    }

    /// Whether what comes from `zone` goes with signatures and proofs.
    fn is_secure(&self, zone: &Zone) -> bool {
        self.dnssec_ok && zone.is_signed()
    }

    /// The signatures that go with an RRset of `source`, when it is given for `name`.
    fn signatures(&self, zone: &Zone, source: &Name, rtype: Type, name: &Name) -> Vec<Record> {
        if !self.is_secure(zone) {
            return Vec::new();
        }
        zone.store.signatures(source, rtype).map(|record| record.with_name(name.clone())).collect()
    }

    fn prove(&mut self, zone: &Zone, claim: Claim<'_>) {
        if self.is_secure(zone) {
            self.proofs.add(zone, claim);
        }
    }

    fn add_proofs(&mut self) {
        if !self.proofs.records.is_empty() {
            self.response.require(Section::Authority, self.proofs.records.drain(..));
        }
    }

    fn finish(mut self, rcode: Rcode) -> Reply {
        self.add_proofs();
        self.response.finish(rcode)
    }
}

/// The host whose addresses a client will want next.
fn host_of(record: &Record) -> Option<Name> {
    matches!(record.rtype(), Type::NS | Type::MX | Type::SRV).then(|| record.names().next()).flatten()
}
