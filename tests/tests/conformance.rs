//! Keeps `docs/conformance.md` true to the workspace: a column headed "Test" names tests, and nothing else.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

/// The tests in a source file that are not ignored: functions under a test attribute, and the entries of `suite!`.
fn tests_in(source: &str) -> Vec<&str> {
    let (mut names, mut attributes, mut in_suite) = (Vec::new(), Vec::new(), false);
    for line in source.lines().map(str::trim).filter(|line| !line.starts_with("//")) {
        if let Some(attribute) = line.strip_prefix("#[") {
            attributes.extend(attribute.split([']', '(', ' ']).next().and_then(|path| path.rsplit("::").next()));
            continue;
        }
        in_suite = line == "suite! {" || in_suite && line != "}";
        if in_suite {
            names.extend(line.strip_suffix(','));
        } else if attributes.contains(&"test") && !attributes.contains(&"ignore") {
            names.extend(line.split_once("fn ").and_then(|(_, rest)| rest.split('(').next()));
        }
        attributes.clear();
    }
    names
}

fn collect_tests(folder: &Path, names: &mut BTreeSet<String>) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() && !path.ends_with("target") && !path.ends_with(".git") {
            collect_tests(&path, names);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            names.extend(tests_in(&fs::read_to_string(path).unwrap()).into_iter().map(String::from));
        }
    }
}

/// Each entry of the page's "Test" columns that is not one of `tests`, with its line number.
fn unknown_in<'a>(page: &'a str, tests: &BTreeSet<String>) -> Vec<(usize, &'a str)> {
    let (mut unknown, mut column) = (Vec::new(), None);
    for (number, line) in (1..).zip(page.lines()).filter(|(_, line)| !line.starts_with("|-")) {
        let mut cells = line.split('|').map(str::trim);
        match column {
            _ if !line.starts_with('|') => column = None,
            None => column = cells.position(|cell| cell == "Test"),
            Some(column) => {
                let cited = cells.nth(column).unwrap_or_default().split(", ").map(|name| name.trim_matches('`'));
                unknown.extend(cited.filter(|&name| !tests.contains(name)).map(|name| (number, name)));
            }
        }
    }
    unknown
}

#[test]
fn every_test_that_the_page_names_exists() {
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap();
    let page = fs::read_to_string(workspace.join("docs/conformance.md")).unwrap();
    let mut tests = BTreeSet::new();
    collect_tests(workspace, &mut tests);
    assert_eq!(unknown_in(&page, &tests), []);
    assert_ne!(unknown_in(&page, &BTreeSet::new()), [], "the page has no column headed \"Test\"");
}

#[test]
fn a_helper_an_ignored_test_and_an_empty_cell_do_not_count() {
    let source = "#[test]\nfn plain() {}\nfn helper() {}\n#[test]\n#[ignore = \"slow\"]\nfn skipped() {}\n\
                  #[tokio::test(start_paused = true)]\nasync fn late() {}\nsuite! {\n    listed,\n}\nafter,";
    assert_eq!(tests_in(source), ["plain", "late", "listed"]);
    let page = "| Test | Note |\n|---|---|\n| `plain`, `helper` | `x` |\n| | y |\n\n| Why |\n|---|\n| `z` |";
    let tests = tests_in(source).into_iter().map(String::from).collect();
    assert_eq!(unknown_in(page, &tests), [(3, "helper"), (4, "")]);
}
