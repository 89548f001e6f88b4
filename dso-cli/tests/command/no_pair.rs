//! A build without the feature `private`.

use crate::support::Site;

#[test]
fn each_command_that_needs_the_feature_says_how_to_get_it() {
    for words in [
        "pair accept",
        "pair connect",
        "pair list",
        "pair revoke a",
        "register --private A _a._tcp 1",
        "browse --private _a._tcp",
    ] {
        Site::new().fails(&format!("dso {words} --state-dir state"), 1, &["--features private"]);
    }
}
