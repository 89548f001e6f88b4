//! The `dso` command: arguments, files, signals and output. All protocol logic is in the libraries.

#![forbid(unsafe_code)]

mod args;
mod commands;
mod device;
mod error;
mod files;
mod log;
mod output;
mod progress;
mod remote;
mod report;
mod screen;
mod state;
mod stop;
mod style;
#[cfg(test)]
mod surface;

use std::process::ExitCode;

use clap::{CommandFactory, Parser};

use crate::commands::Command;
use crate::error::{Context, Result};
use crate::stop::Stop;

const EXAMPLES: &str = "\
Examples:
  dso demo                     # see it work, with nothing to set up
  dso serve example.com.zone
  dso watch www.example.com";

/// Subscribe to DNS instead of polling it: a DNS Push server and client
#[derive(Debug, Parser)]
#[command(name = "dso", version, max_term_width = 120, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    verbosity: log::Verbosity,
}

fn main() -> ExitCode {
    let cli = Cli::parse_from(args::expand_server(&Cli::command(), std::env::args_os()));
    cli.verbosity.start_logging();
    run(cli.command).map_or_else(|error| error.report(), |()| ExitCode::SUCCESS)
}

fn run(command: Command) -> Result {
    // One thread is enough, since a server has threads of its own.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().context("cannot start")?;
    let result = runtime.block_on(async { command.run(&mut Stop::listen()?).await });
    // Dropping it would wait for a thread that may be blocked on a full pipe.
    runtime.shutdown_background();
    result
}
