//! The names that pairings have at a time (sections 3.4, 3.5 and 4.7).

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use aws_lc_rs::digest::{Context, SHA256};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dso_core::Time;

use crate::pairing::{Pairing, Pairings, Secret};

/// The nonce has the first 20 bits of the time, so an interval has this many seconds.
pub(super) const INTERVAL: u64 = 1 << 12;
const HALF: u64 = INTERVAL / 2;
const LENGTH: usize = 12;
/// Names come in sets of this size, or of a higher power of two.
const LEAST: usize = 16;
/// The calendar can be set, and runs on while the machine sleeps.
const LONGEST_WAIT: u64 = 10;

/// A pairing's instance name at this time, which is also its PSK identity.
///
/// ```
/// use dso_link::pairing::Secret;
///
/// let secret = Secret::new(&std::array::from_fn(|at| at as u8));
/// assert_eq!(dso_link::private::identity(&secret, 0x599C_8E68), "WZyAery6vMwf");
/// ```
pub fn identity(secret: &Secret, unix_time: u64) -> String {
    name_of(&[secret.expose()], unix_time)
}

fn name_of(key: &[&[u8]], unix_time: u64) -> String {
    let [_, nonce @ ..] = ((unix_time as u32) >> 12 << 4).to_be_bytes();
    let mut hash = Context::new(&SHA256);
    [&nonce[..]].iter().chain(key).for_each(|part| hash.update(part));
    STANDARD.encode([&nonce, &hash.finish().as_ref()[..6]].concat())
}

/// The pairings that have not expired, by the names that are acceptable now. No look-up computes a proof.
pub(super) struct Directory {
    pairings: Pairings,
    /// The time of the last update, and when the table will be out of date.
    unix_time: u64,
    end: u64,
    /// The key is in lower case.
    table: BTreeMap<[u8; LENGTH], (String, Pairing)>,
}

impl Directory {
    pub(super) fn new(pairings: Pairings) -> Self {
        Self { pairings, unix_time: 0, end: 0, table: BTreeMap::new() }
    }

    /// Says whether the table is another.
    pub(super) fn update(&mut self, unix_time: u64) -> bool {
        let is_current = unix_time < self.end && unix_time / HALF == self.unix_time / HALF;
        self.unix_time = unix_time;
        if is_current {
            return false;
        }
        let expiries = self.pairings().filter_map(|pairing| pairing.expires);
        self.end = expiries.fold((unix_time / HALF + 1).saturating_mul(HALF), u64::min);
        let entries = self.times().into_iter().flat_map(|time| self.pairings().map(move |it| (time, it)));
        let entries = entries.map(|(time, pairing)| (identity(&pairing.secret, time), pairing.clone()));
        self.table = entries.filter_map(|entry| Some((folded(entry.0.as_bytes())?, entry))).collect();
        true
    }

    pub(super) fn deadline(&self, now: Time) -> Time {
        now + Duration::from_secs(self.end.saturating_sub(self.unix_time).clamp(1, LONGEST_WAIT))
    }

    pub(super) fn pairings(&self) -> impl Iterator<Item = &Pairing> {
        self.pairings.iter().filter(|pairing| !pairing.has_expired(self.unix_time))
    }

    /// The pairing that has this instance name in any letter case, and the name as it is really written.
    pub(super) fn find(&self, label: &[u8]) -> Option<(&str, &Pairing)> {
        self.table.get(&folded(label)?).map(|(name, pairing)| (name.as_str(), pairing))
    }

    /// A time in the current interval, and one in the nearer of its neighbours.
    pub(super) fn times(&self) -> [u64; 2] {
        let now = self.unix_time;
        [now, if now % INTERVAL < HALF { now.wrapping_sub(HALF) } else { now.wrapping_add(HALF) }]
    }

    /// The names at a time, among fakes. They are sorted, so that their order shows nothing.
    pub(super) fn padded(&self, unix_time: u64) -> Vec<String> {
        let mut names = Vec::from_iter(self.pairings().map(|pairing| identity(&pairing.secret, unix_time)));
        let fakes = names.len().next_power_of_two().max(LEAST) - names.len();
        let fake = |number: u64| name_of(&[self.pairings.padding().expose(), &number.to_be_bytes()], unix_time);
        names.extend((0..fakes as u64).map(fake));
        names.sort();
        names
    }
}

/// The names are as good as keys to someone who would follow a device.
impl fmt::Debug for Directory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Directory").finish_non_exhaustive()
    }
}

fn folded(label: &[u8]) -> Option<[u8; LENGTH]> {
    <[u8; LENGTH]>::try_from(label).ok().map(|label| label.map(|byte| byte.to_ascii_lowercase()))
}
