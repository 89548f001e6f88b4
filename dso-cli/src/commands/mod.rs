//! The subcommands. Each has an `Args`, whose `run` does the work.

mod check;
mod serve;
mod watch;

use crate::error::Result;
use crate::stop::Stop;

#[derive(Debug, clap::Subcommand)]
pub(crate) enum Command {
    /// Serve zone files, and push each change to those who watch
    Serve(serve::Args),
    /// Print the records of a name, and then every change
    Watch(watch::Args),
    /// Check zone files
    Check(check::Args),
}

impl Command {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        match self {
            Self::Serve(args) => args.run(stop).await,
            Self::Watch(args) => args.run(stop).await,
            Self::Check(args) => stop.or(args.run()).await,
        }
    }
}
