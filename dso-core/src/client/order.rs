//! The order in which the targets of SRV records are tried.

use alloc::collections::VecDeque;
use alloc::vec::Vec;

use super::Endpoint;
use crate::util::Random;
use crate::wire::Srv;

/// By priority, then at random by weight (RFC 2782). Among equals, a server that is in use comes first.
pub fn order(random: &mut Random, sorted: &[Srv], is_in_use: impl Fn(&Endpoint) -> bool) -> VecDeque<Endpoint> {
    let mut targets = VecDeque::new();
    for equals in sorted.chunk_by(|one, two| one.priority == two.priority) {
        // The scale leaves a weight of zero a very small chance beside others, and an even one among its own kind.
        let weigh = |srv: &Srv| (Endpoint::Named(srv.target.clone(), srv.port), 1 + 100 * u64::from(srv.weight));
        let mut left: Vec<_> = equals.iter().map(weigh).collect();
        while !left.is_empty() {
            let mut draw = random.below(left.iter().map(|(_, weight)| weight).sum());
            let drawn = left.iter().position(|(_, weight)| draw.checked_sub(*weight).map(|rest| draw = rest).is_none());
            let in_use = left.iter().position(|(target, _)| is_in_use(target));
            targets.push_back(left.swap_remove(in_use.or(drawn).unwrap_or(0)).0);
        }
    }
    targets
}
