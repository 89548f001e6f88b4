//! What must hold for all inputs, tried on the same random ones in each run.

mod hickory;
mod names;
mod streams;
mod update_model;
mod updates;
mod values;
mod wire;
mod zone_files;

use proptest::test_runner::{Config, RngSeed};

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` override this, for a longer search.
fn cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(8490), failure_persistence: None, ..Config::default() }
}
