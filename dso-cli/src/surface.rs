//! Tests of what scripts and readers rely on: the flags of each subcommand, and the examples in its help.

use std::fmt::Write;
use std::{env, fs, iter};

use clap::{Arg, ArgAction, Command, CommandFactory, Parser};

use crate::{Cli, args};

const SNAPSHOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/flags.txt");

/// The command and all below it, each with the words that lead to it.
fn commands() -> Vec<(String, Command)> {
    fn walk(path: String, command: &Command) -> Vec<(String, Command)> {
        let below = command.get_subcommands().flat_map(|it| walk(format!("{path} {}", it.get_name()), it));
        iter::once((path.clone(), command.clone())).chain(below).collect()
    }
    let mut root = Cli::command().disable_help_subcommand(true);
    root.build();
    walk("dso".into(), &root)
}

fn describe(arg: &Arg) -> String {
    let mut words = Vec::from_iter(arg.get_short().map(|short| format!("-{short}")));
    let longs = arg.get_long().into_iter().chain(arg.get_all_aliases().unwrap_or_default());
    words.extend(longs.map(|long| format!("--{long}")));
    if arg.get_action().takes_values() {
        words.extend(arg.get_value_names().unwrap_or_default().iter().map(|name| format!("<{name}>")));
        let values = Vec::from_iter(arg.get_possible_values().iter().map(|value| value.get_name().to_owned()));
        words.extend((!values.is_empty()).then(|| format!("one-of={}", values.join(","))));
        words.extend(arg.get_default_values().iter().map(|value| format!("default={}", value.display())));
    }
    words.extend(arg.is_required_set().then(|| "required".into()));
    words.extend(matches!(arg.get_action(), ArgAction::Append | ArgAction::Count).then(|| "repeatable".into()));
    words.join(" ")
}

/// As a shell splits it, given that the examples quote only whole words, and with single quotes.
fn words(example: &str) -> impl Iterator<Item = &str> {
    let parts = example.split('\'').zip([false, true].into_iter().cycle());
    parts.flat_map(|(part, is_quoted)| if is_quoted { vec![part] } else { part.split_whitespace().collect() })
}

/// One file serves the builds with and without the feature `private`.
#[test]
fn the_flags_are_those_of_the_snapshot() {
    let mut actual = String::new();
    for (path, command) in commands() {
        let mut flags = Vec::from_iter(command.get_arguments().filter(|arg| !arg.is_positional()));
        flags.sort_by_key(|flag| flag.get_long());
        for arg in command.get_positionals().chain(flags) {
            writeln!(actual, "{path} {}", describe(arg)).unwrap();
        }
    }
    if env::var_os("UPDATE_SNAPSHOTS").is_some_and(|value| value == "yes") {
        fs::write(SNAPSHOT, &actual).unwrap();
    }
    let expected = fs::read_to_string(SNAPSHOT).unwrap();
    let only_in = |one: &str, other: &str| {
        Vec::from_iter(one.lines().filter(|line| !other.lines().any(|it| it == *line)).map(str::to_owned))
    };
    let (gone, new) = (only_in(&expected, &actual), only_in(&actual, &expected));
    assert!(actual == expected, "gone: {gone:#?}\nnew: {new:#?}\nif that is meant, run this with UPDATE_SNAPSHOTS=yes");
}

#[test]
fn each_help_has_examples_that_parse() {
    for (path, command) in commands() {
        // The width for a pipe. An example that is wrapped cannot be pasted.
        let help = command.term_width(100).render_long_help().to_string();
        let examples = Vec::from_iter(help.lines().skip_while(|line| !line.starts_with("Example")).skip(1));
        assert!(!examples.is_empty(), "{path} has no example");
        for example in examples {
            assert!(example.trim_start().starts_with(&path), "{path}: {example}");
            let words = words(example).take_while(|word| ![">", "|", "#"].contains(word));
            let parsed = Cli::try_parse_from(args::expand_server(&Cli::command(), words.map(Into::into)));
            assert!(parsed.is_ok(), "{example}: {}", parsed.unwrap_err());
        }
    }
}
