//! The registrar on a simulated clock: messages in, zones and messages out.

mod admission;
mod apple;
mod imports;
mod leases;
mod model;
mod names;
mod signposts;
mod updates;
mod validation;

use dso_core::Rcode;
use dso_tests::registrar::{Device, LEASE, Office, steps, zone};
use dso_zone::{Revision, ZoneError};

/// The host `cam` with these instances.
fn cam(instances: &[&str]) -> Vec<String> {
    steps("cam", "192.0.2.7", instances)
}

fn plus(mut steps: Vec<String>, more: &[&str]) -> Vec<String> {
    steps.extend(more.iter().map(ToString::to_string));
    steps
}

/// Sends what must get `rcode`, change nothing, and have `cause` in the log.
#[track_caller]
fn refuses(office: &mut Office, wire: &[u8], rcode: Rcode, cause: &str) {
    let before = (office.serial(), office.pages.clone());
    assert_eq!(office.send(wire), rcode, "{cause}: {:?}", office.denial);
    let logged = office.denial.as_ref().map(ToString::to_string).unwrap_or_default();
    assert!(logged.contains(cause), "{cause}: {logged}");
    assert_eq!((office.serial(), office.pages.clone()), before);
}

/// What a key that has nothing yet gets for these names.
fn stranger(office: &mut Office, host: &str, instances: &[&str]) -> Rcode {
    office.send(&Device::new(99).request(&steps(host, "192.0.2.99", instances), &LEASE))
}

fn edit(office: &mut Office, before: &str, after: &str) -> Result<bool, ZoneError> {
    let mut file = Revision::of(zone("@", before));
    file.replace(&zone("@", after)).unwrap();
    let outcome = office.registrar.edit(&file);
    office.commit();
    outcome
}
