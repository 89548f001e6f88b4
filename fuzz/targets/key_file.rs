//! Any bytes as a file of TSIG keys.

#![no_main]

use dso_core::{Name, Rcode, Transport};
use dso_fuzz::check::printable;
use dso_zone::{Access, Caller, Catalog, Key, Update, UpdateError};

libfuzzer_sys::fuzz_target!(|file: &[u8]| match Key::parse_file(file) {
    Ok(keys) => check_keys(keys),
    Err(error) => {
        printable(&error.to_string());
        assert!((1..=1 + file.iter().filter(|byte| b"\r\n".contains(byte)).count()).contains(&error.line()));
    }
});

/// The keys can be served together, and each signs a request and its response.
fn check_keys(keys: Vec<Key>) {
    assert!(!keys.is_empty());
    let mut access = Access::default();
    access.keys.clone_from(&keys);
    let mut catalog = Catalog::new([], access).unwrap();
    for key in keys {
        let request = Update::new(Name::root()).request(1, Some(&key), 0).unwrap();
        let (reply, _) = catalog.update(request.wire(), &Caller::new([192, 0, 2, 1].into(), Transport::Tcp), 0);
        // There is no such zone, and the response that says so is signed.
        assert_eq!(request.verify(&reply.response.unwrap(), 0), Err(UpdateError::Rejected(Rcode::NOTAUTH)));
    }
}
