//! Editing a zone's file after the zone has had updates.

use dso_core::Type;
use dso_zone::{Revision, Zone, ZoneError, ZoneFile};

use crate::support::*;

/// The zone's serial, and its records other than those of `APEX`.
fn merged(before: &str, updates: &[&str], after: &Zone) -> Result<(u32, Vec<String>), ZoneError> {
    let mut catalog = serve(before);
    update(&mut catalog, updates);
    let (mut file, mut live) = (Revision::of(zone(before)), Revision::of(catalog.zones().next().unwrap().clone()));
    file.replace(after)?;
    let unchanged = live.zone().clone();
    live.merge(&file).inspect_err(|_| assert!(live.zone().records().eq(unchanged.records())))?;

    let mut replayed = Revision::of(unchanged);
    live.steps().for_each(|step| replayed.apply(step).unwrap());
    let records: Vec<_> = live.zone().records().collect();
    assert_eq!(lines(&replayed.zone().records().collect::<Vec<_>>()), lines(&records));
    Ok((live.zone().serial(), lines(records.iter().filter(|it| *it.name() != name("ns") && *it.name() != name("@")))))
}

fn with_soa(numbers: &str, body: &str) -> Zone {
    let text = APEX.replace("1 7200", numbers) + body;
    ZoneFile::new("example.com.zone").load(|_| Ok(text.clone().into())).unwrap().zone
}

#[test]
fn the_edits_apply_and_the_updates_survive() {
    let (serial, records) =
        merged("a TXT 1\nb TXT 1\nc TXT 1", &["+a TXT u", "-b TXT"], &zone("a TXT 2\nb TXT 1")).unwrap();
    assert_eq!((serial, records), (3, vec!["a 300 TXT \"2\"".into(), "a 300 TXT \"u\"".into()]));
}

#[test]
fn a_new_ttl_reaches_the_whole_rrset_and_brings_nothing_back() {
    let (_, records) = merged("a TXT 1\nb TXT 1", &["+a TXT u", "-b TXT"], &zone("a 9 TXT 1\nb 9 TXT 1")).unwrap();
    assert_eq!(records, ["a 9 TXT \"1\"", "a 9 TXT \"u\""]);
}

#[test]
fn the_serial_is_the_files_only_if_that_is_later() {
    let serial = |numbers, body| merged("", &["+a TXT u"], &with_soa(numbers, body)).unwrap().0;
    assert_eq!(
        [serial("9 7200", ""), serial("2 7200", ""), serial("2 7200", "b TXT 1"), serial("1 60", "")],
        [9, 2, 3, 3]
    );
    assert_eq!(serial("1 7200", "a TXT u"), 2, "an edit that an update has made already is no change");
}

#[test]
fn edits_that_would_make_the_zone_illegal_change_nothing() {
    let conflict = |other| Err(ZoneError::Conflict { name: name("a"), one: Type::CNAME, other });
    assert_eq!(merged("", &["+a TXT u"], &zone("a CNAME ns")), conflict(Type::TXT));
    assert_eq!(merged("", &["+a CNAME example.net"], &zone("a CNAME ns")), conflict(Type::CNAME));
    assert_eq!(merged("", &[], &zone_at("sub", "")), Err(ZoneError::OtherOrigin(name("sub"))));
}

#[test]
fn a_signed_zone_is_just_its_file() {
    let signed = with_soa("5 7200", "@ RRSIG SOA 13 2 300 20300101000000 20200101000000 1 example.com. AAAA\n");
    assert_eq!(merged("", &["+a TXT u"], &signed), Ok((5, Vec::new())));
}

#[test]
fn a_zone_that_is_made_from_another_has_only_its_own_records_in_whatever_order_they_come() {
    let hashed = |hash: &str| format!("{hash:0<32} NSEC3 1 0 0 - {hash:0<32} A\n");
    let old = zone(&format!("same TXT 1\ngone NS ns\nttl TXT 1\ncase TXT 1\nz TXT 1\n{}", hashed("a")));
    let new = zone(&format!("same TXT 1\nnew TXT 1\nttl 9 TXT 1\nCASE TXT 1\n{}", hashed("b")));
    let exactly = |zone: &Zone| (zone.record_count(), format!("{:?}", Vec::from_iter(zone.records())));
    let forwards = Vec::from_iter(new.records());
    let backwards = Vec::from_iter(forwards.iter().rev().cloned());
    for records in [[&forwards[..], &backwards].concat(), forwards, backwards] {
        assert_eq!(exactly(&old.with_only(records).unwrap()), exactly(&new));
    }

    let with = |other: Zone| old.with_only(old.records().chain(other.records())).unwrap_err();
    let conflict = ZoneError::Conflict { name: name("same"), one: Type::CNAME, other: Type::TXT };
    assert_eq!(with(zone("same CNAME ns")), conflict);
    assert!(matches!(with(zone_at("sub", "")), ZoneError::Misplaced { rtype: Type::SOA, .. }));
    assert_eq!(old.with_only([]).unwrap_err(), ZoneError::Missing(Type::SOA));
}
