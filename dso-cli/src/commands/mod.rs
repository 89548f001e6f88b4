//! The subcommands. Each has an `Args`, whose `run` does the work.

mod browse;
mod check;
mod completions;
mod demo;
mod man;
mod pair;
mod pin;
mod register;
mod serve;
mod update;
mod watch;

use crate::error::Result;
use crate::stop::Stop;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Show changes arriving the moment they are made, with nothing to set up
    Demo(demo::Args),
    /// Serve zone files, and push each change to those who watch
    Serve(Box<serve::Args>),
    /// Print the records of a name, and then every change
    Watch(watch::Args),
    /// Show the instances of a service as they come, change and go
    Browse(browse::Args),
    /// Add, delete or replace records, with one atomic UPDATE
    Update(update::Args),
    /// Advertise a service until stopped, at a registrar or else by Multicast DNS
    Register(register::Args),
    /// Pair with another device, so that each can see the other's private services
    Pair(pair::Args),
    /// Check zone files
    Check(check::Args),
    /// Print the pin of a certificate, and the DS records that publish it
    Pin(pin::Args),
    /// Print the script with which a shell completes subcommands and flags
    Completions(completions::Args),
    /// Print the manual page
    Man(man::Args),
}

impl Command {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        match self {
            Self::Demo(args) => stop.or(args.run()).await,
            Self::Serve(args) => args.run(stop).await,
            Self::Watch(args) => args.run(stop).await,
            Self::Browse(args) => args.run(stop).await,
            Self::Update(args) => args.run(stop).await,
            Self::Register(args) => args.run(stop).await,
            Self::Pair(args) => stop.or(args.run()).await,
            Self::Check(args) => stop.or(args.run()).await,
            Self::Pin(args) => stop.or(args.run()).await,
            Self::Completions(args) => stop.or(args.run()).await,
            Self::Man(args) => stop.or(args.run()).await,
        }
    }
}
