//! Measures the real `dso serve` beside message brokers and authoritative servers. docs/performance.md has the method.

#[allow(dead_code)]
#[path = "../../tests/peers/daemons.rs"]
mod daemons;
#[allow(dead_code)]
#[path = "../../tests/limits/peer.rs"]
mod peer;
#[allow(dead_code)]
#[path = "../../tests/support/mod.rs"]
mod support;

mod audience;
mod authoritative;
mod authorities;
mod brokers;
mod chart;
mod fanout;
mod floor;
mod growth;
mod link;
mod load;
mod meter;
mod options;
mod polling;
mod programs;
mod protocol;
mod table;

use std::process::ExitCode;

use clap::Parser;
use nix::sys::resource::{Resource, getrlimit, setrlimit};

use crate::options::{Options, Part};
use crate::table::Table;

fn main() -> ExitCode {
    if cfg!(debug_assertions) {
        eprintln!("only an optimised build is worth measuring: cargo bench -p dso-cli --bench peers");
        return ExitCode::SUCCESS;
    }
    let options = Options::parse();
    if let Some(addresses) = &options.floor {
        floor::serve(addresses[0], addresses[1]);
    }
    if let Err(problem) = raise_file_limit(&options).and_then(|()| programs::check(&options)) {
        eprintln!("error: {problem}");
        return ExitCode::FAILURE;
    }

    let mut comparisons = Vec::new();
    if options.runs(Part::Fanout) {
        comparisons.extend(options.subscribers.iter().map(|count| shown(fanout::measure(&options, count.get()))));
    }
    if options.runs(Part::Queries) || options.runs(Part::Updates) {
        comparisons.push(shown(authoritative::measure(&options)));
    }
    if let Some(path) = &options.chart {
        std::fs::write(path, chart::draw(&comparisons)).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    }
    let alone = [
        (Part::Unrelated, growth::unrelated as fn(&Options) -> Table),
        (Part::Delay, growth::delay),
        (Part::Threads, growth::threads),
        (Part::Polling, polling::measure),
    ];
    alone.into_iter().filter(|(part, _)| options.runs(*part)).for_each(|(_, measure)| _ = shown(measure(&options)));
    ExitCode::SUCCESS
}

fn shown(table: Table) -> Table {
    println!("{table}");
    table
}

/// The servers inherit it.
fn raise_file_limit(options: &Options) -> Result<(), String> {
    let (_, most) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    let needed = options.subscribers.iter().map(|count| count.get() as u64 + 200).max().unwrap_or_default();
    if options.runs(Part::Fanout) && most < needed {
        return Err(format!("{needed} open files are needed, and the hard limit is {most}: lower --subscribers"));
    }
    setrlimit(Resource::RLIMIT_NOFILE, most, most).map_err(|error| format!("the limit on open files: {error}"))
}
