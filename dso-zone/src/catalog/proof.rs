//! The records by which a signed zone shows what it lacks (RFC 4035 section 3.1.3, RFC 5155 section 7.2).

use aws_lc_rs::digest::{Context, SHA1_FOR_LEGACY_USE_ONLY};
use domain::utils::base32;
use dso_core::{Name, Record, Type};

use crate::zone::{Place, Zone};

/// The only hash algorithm of NSEC3.
const SHA1: u8 = 1;

/// What a response says of a name, beyond the records in its answer.
#[derive(Clone, Copy)]
pub(super) enum Claim<'a> {
    /// It exists, without the type.
    NoData(&'a Name),
    /// Neither it exists nor a wildcard for it.
    NoName(&'a Name),
    /// It does not exist, so a wildcard stands in for it.
    Expanded(&'a Name),
    /// This wildcard, which was expanded, lacks the type.
    NoWildcardData(&'a Name),
    /// It is a delegation point, with these DS records or with none (RFC 4035 section 3.1.4).
    Delegation(&'a Name),
}

/// Signed RRsets for the authority section, each of them once.
#[derive(Default)]
pub(super) struct Proofs {
    pub(super) records: Vec<Record>,
}

impl Proofs {
    /// Adds what `zone` has for `claim`. If its chain is broken, that is for a validator to find.
    pub(super) fn add(&mut self, zone: &Zone, claim: Claim<'_>) {
        match claim {
            Claim::Delegation(cut) if zone.store.has(cut, Type::DS) => self.add_rrset(zone, cut, Type::DS),
            _ => match HashedChain::of(zone) {
                Some(chain) => self.add_nsec3(&chain, claim),
                None => self.add_nsec(zone, claim),
            },
        }
    }

    fn add_nsec(&mut self, zone: &Zone, claim: Claim<'_>) {
        let (name, wildcard) = match claim {
            Claim::NoName(name) => (name, next_closer(zone, name).parent().and_then(|it| it.child("*").ok())),
            Claim::NoData(name) | Claim::Expanded(name) | Claim::NoWildcardData(name) | Claim::Delegation(name) => {
                (name, None)
            }
        };
        for owner in [name].into_iter().chain(&wildcard).filter_map(|name| nsec_owner(zone, name)) {
            self.add_rrset(zone, &owner, Type::NSEC);
        }
    }

    fn add_nsec3(&mut self, chain: &HashedChain<'_>, claim: Claim<'_>) {
        match claim {
            // Sections 7.2.3, 7.2.4 and 7.2.7.
            Claim::NoData(name) | Claim::Delegation(name) => _ = self.add_encloser(chain, name),
            // Section 7.2.2.
            Claim::NoName(name) => {
                let encloser = self.add_encloser(chain, &next_closer(chain.zone, name));
                self.add_link(chain, encloser.and_then(|encloser| encloser.child("*").ok()));
            }
            // Section 7.2.6.
            Claim::Expanded(name) => self.add_link(chain, Some(next_closer(chain.zone, name))),
            // Section 7.2.5.
            Claim::NoWildcardData(wildcard) => {
                self.add_link(chain, wildcard.parent());
                self.add_link(chain, Some(wildcard.clone()));
            }
        }
    }

    /// Finds the nearest name at or above `name` that has an NSEC3 record, which with opt-out not every name has. Adds
    /// that record, and the one that covers the name below it on the way (RFC 5155 section 7.2.1).
    fn add_encloser(&mut self, chain: &HashedChain<'_>, name: &Name) -> Option<Name> {
        let mut cover = None;
        for encloser in chain.zone.lineage(name).chain([chain.zone.origin().clone()]) {
            let (link, matches) = chain.find(&encloser)?;
            if matches {
                [link].into_iter().chain(cover).for_each(|link| self.add_signed(chain.zone, vec![link]));
                return Some(encloser);
            }
            cover = Some(link);
        }
        None
    }

    fn add_link(&mut self, chain: &HashedChain<'_>, name: Option<Name>) {
        if let Some((link, _)) = name.and_then(|name| chain.find(&name)) {
            self.add_signed(chain.zone, vec![link]);
        }
    }

    fn add_rrset(&mut self, zone: &Zone, owner: &Name, rtype: Type) {
        self.add_signed(zone, zone.store.records(owner, rtype).collect());
    }

    fn add_signed(&mut self, zone: &Zone, rrset: Vec<Record>) {
        if let Some(first) = rrset.first().filter(|first| !self.records.contains(first)).cloned() {
            self.records.extend(rrset.into_iter().chain(zone.store.signatures(first.name(), first.rtype())));
        }
    }
}

/// The highest name at or above `name` that does not exist. Its parent is the closest encloser.
fn next_closer(zone: &Zone, name: &Name) -> Name {
    let lineage: Vec<_> = zone.lineage(name).collect();
    lineage.into_iter().rfind(|name| !zone.store.exists(name)).unwrap_or_else(|| name.clone())
}

/// The owner of the NSEC record that matches or covers `name`.
fn nsec_owner(zone: &Zone, name: &Name) -> Option<Name> {
    if zone.store.has(name, Type::NSEC) {
        return Some(name.clone());
    }
    // Names below a delegation or a DNAME are not in the chain. One jump passes them all.
    let before = zone.store.owner_before(name)?;
    Some(match zone.locate(&before) {
        Place::Delegated(cut) => cut,
        Place::Redirected(dname) => dname.name().clone(),
        _ => before,
    })
}

/// The NSEC3 records that a zone's NSEC3PARAM record selects (RFC 5155 section 7.3).
struct HashedChain<'a> {
    zone: &'a Zone,
    parameters: Record,
}

impl<'a> HashedChain<'a> {
    fn of(zone: &'a Zone) -> Option<Self> {
        // Section 4.1.2: a record with flags is ignored.
        let is_usable = |record: &Record| record.data().starts_with(&[SHA1, 0]);
        Some(Self { zone, parameters: zone.store.records(zone.origin(), Type::NSEC3PARAM).find(is_usable)? })
    }

    /// The record that matches or covers `name`, and whether it matches.
    fn find(&self, name: &Name) -> Option<(Record, bool)> {
        let hash = self.hash(name)?;
        let link = self.zone.store.link(&hash, self.parameters.data())?;
        let matches = *link.name() == hash;
        Some((link, matches))
    }

    /// Section 5.
    fn hash(&self, name: &Name) -> Option<Name> {
        let [_, _, high, low, _, ref salt @ ..] = self.parameters.data()[..] else { return None };
        let round = |input: &[u8]| {
            let mut context = Context::new(&SHA1_FOR_LEGACY_USE_ONLY);
            context.update(input);
            context.update(salt);
            context.finish()
        };
        let first = round(name.to_lowercase().as_wire());
        let digest = (0..u16::from_be_bytes([high, low])).fold(first, |digest, _| round(digest.as_ref()));
        self.zone.origin().child(base32::encode_string_hex(digest.as_ref())).ok()
    }
}
