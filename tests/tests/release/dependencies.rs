//! The dependencies' licences, and that each is used.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::metadata;

/// None asks more of someone who ships a program than to pass its notice on.
const PERMISSIVE: [&str; 9] =
    ["0BSD", "Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "ISC", "MIT", "Unicode-3.0", "Unlicense", "Zlib"];

fn is_permissive(licence: &str) -> bool {
    let is_listed = |term: &spdx::LicenseReq| term.license.id().is_some_and(|id| PERMISSIVE.contains(&id.name));
    spdx::Expression::parse_mode(licence, spdx::ParseMode::LAX).is_ok_and(|expression| expression.evaluate(is_listed))
}

fn list<'a>(value: &'a Value, key: &str) -> &'a [Value] {
    value[key].as_array().unwrap()
}

fn source_in(folder: &Path) -> String {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let is_source = |path: &Path| path.extension().is_some_and(|extension| extension == "rs");
    let read = |path: &Path| if path.is_dir() { source_in(path) } else { fs::read_to_string(path).unwrap() };
    paths.filter(|path| path.is_dir() || is_source(path)).map(|path| read(&path)).collect()
}

#[test]
fn every_dependency_has_a_permissive_licence() {
    assert!(is_permissive("GPL-3.0-only OR MIT") && !is_permissive("GPL-3.0-only AND MIT"));
    let metadata = metadata();
    let others = list(&metadata, "packages").iter().filter(|it| !is_permissive(it["license"].as_str().unwrap_or("")));
    assert_eq!(Vec::from_iter(others.map(|it| format!("{} {}", it["name"], it["license"]))), [""; 0]);
}

/// `cargo install` does not know the dependencies that are only for tests.
#[test]
fn no_feature_of_a_published_crate_needs_a_dependency_of_its_tests() {
    let metadata = metadata();
    for package in list(&metadata, "packages").iter().filter(|it| it["source"].is_null() && it["publish"].is_null()) {
        let normal = list(package, "dependencies").iter().filter(|it| it["kind"].is_null());
        let names = Vec::from_iter(normal.map(|it| it["name"].as_str().unwrap()));
        for entry in package["features"].as_object().unwrap().values().flat_map(|it| it.as_array().unwrap()) {
            let dependency = entry.as_str().unwrap().split_once('/').map(|(name, _)| name.trim_end_matches('?'));
            assert!(dependency.is_none_or(|name| names.contains(&name)), "{entry} in {}", package["name"]);
        }
    }
}

#[test]
fn every_dependency_is_named_in_the_code_that_it_is_for() {
    let (metadata, mut unused) = (metadata(), Vec::new());
    for member in list(&metadata, "workspace_members") {
        let package = list(&metadata, "packages").iter().find(|package| package["id"] == *member).unwrap();
        let node = list(&metadata["resolve"], "nodes").iter().find(|node| node["id"] == *member).unwrap();
        let folder = Path::new(package["manifest_path"].as_str().unwrap()).parent().unwrap();
        let (library, all) = (source_in(&folder.join("src")), source_in(folder));
        for dependency in list(node, "deps") {
            let is_for_tests = list(dependency, "dep_kinds").iter().all(|kind| kind["kind"] == "dev");
            let (name, source) = (dependency["name"].as_str().unwrap(), if is_for_tests { &all } else { &library });
            if !source.contains(&format!("{name}::")) {
                unused.push(format!("{name} in {}", package["name"]));
            }
        }
    }
    assert_eq!(unused, [""; 0]);
}
