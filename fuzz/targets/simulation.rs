//! Any bytes as the choices of the simulator, in which real clients and servers are held to a model.

#![no_main]

libfuzzer_sys::fuzz_target!(|script: &[u8]| drop(dso_tests::sim::run_script(script)));
