//! The core's delivery path allocates for the change, and never for a subscriber.

use allocation_counter::measure;
use dso_tests::crowd::Crowd;

/// The allocations for `count` changes that come back to back, each to all of `owners`, and for taking their bytes.
fn allocations(subscribers: u32, owners: &[&str], count: usize) -> u64 {
    let mut crowd = Crowd::new(subscribers, owners);
    let mut round = || {
        let changes: Vec<_> = (0..count).map(|_| crowd.change(owners)).collect();
        measure(|| assert_eq!(crowd.deliver(&changes).0, subscribers as usize)).count_total
    };
    // The first grows the lists that the server keeps.
    round();
    round()
}

#[test]
fn one_change_allocates_the_same_for_any_number_of_subscribers() {
    assert_eq!(allocations(1000, &["www"], 1), allocations(1, &["www"], 1));
}

#[test]
fn a_burst_allocates_the_same_for_any_number_of_subscribers() {
    assert_eq!(allocations(1000, &["www"], 100), allocations(1, &["www"], 100));
}

#[test]
fn a_change_to_several_questions_allocates_the_same_for_any_number_of_subscribers() {
    assert_eq!(allocations(1000, &["www", "mail"], 1), allocations(1, &["www", "mail"], 1));
}

#[test]
fn a_session_with_one_subscription_holds_under_600_bytes() {
    // Tables double, and only the pages that they use are resident. So this is a size at which the largest is full.
    const SESSIONS: u32 = 1 << 12;
    let mut crowd = None;
    let held = measure(|| crowd = Some(Crowd::new(SESSIONS, &["www"]))).bytes_current / i64::from(SESSIONS);
    assert!((1..600).contains(&held), "{held}");
}
