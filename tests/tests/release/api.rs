//! The public API, held against the snapshots in `api/`. `UPDATE_SNAPSHOTS=yes` adds to them, and never takes away.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::process::Command;

use crate::{metadata, run, workspace};

const CRATES: [&str; 6] = ["dso-async-std", "dso-core", "dso-driver", "dso-link", "dso-tokio", "dso-zone"];
/// Traits that are not promised, and the methods that the `impl` lines imply.
const NOISE: &str = "marker::Freeze |marker::UnsafeUnpin |marker::StructuralPartialEq |UnwindSafe |::clone(|::cmp(|::eq(|\
                     ::fmt(|::hash<|::partial_cmp(|::source(&self) -> core::option::Option<&(dyn|::drop(";

fn items(json: &Path) -> BTreeSet<String> {
    let api = public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true).build();
    let api = api.expect("the version of public-api must be the one for this rustdoc's JSON");
    api.items().map(ToString::to_string).filter(|item| !NOISE.split('|').any(|noise| item.contains(noise))).collect()
}

#[test]
fn nothing_has_left_the_api_and_all_that_is_new_is_in_its_snapshot() {
    let rustdoc = workspace().join("tests/tests/release/rustdoc-json");
    let words = ["doc", "--locked", "--workspace", "--all-features", "--no-deps", "--lib"];
    run(Command::new(env!("CARGO")).args(words).env("RUSTDOC", rustdoc).env("RUSTDOCFLAGS", "--cfg snapshot"));
    let target = metadata()["target_directory"].as_str().unwrap().to_owned();
    let mut faults = Vec::new();
    for name in CRATES {
        let current = items(&Path::new(&target).join(format!("doc/{}.json", name.replace('-', "_"))));
        let path = workspace().join(format!("api/{name}.txt"));
        let promised = BTreeSet::from_iter(fs::read_to_string(&path).unwrap().lines().map(String::from));
        faults.extend(promised.difference(&current).map(|item| format!("gone: {item}")));
        if std::env::var_os("UPDATE_SNAPSHOTS").is_some() {
            fs::write(path, String::from_iter(promised.union(&current).flat_map(|item| [item, "\n"]))).unwrap();
        } else {
            faults.extend(current.difference(&promised).map(|item| format!("new: {item}")));
        }
    }
    assert!(faults.is_empty(), "see CONTRIBUTING.md about these:\n{}", faults.join("\n"));
}
