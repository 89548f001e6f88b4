//! `dso pair`.

#[cfg(feature = "private")]
mod meeting;
#[cfg(feature = "private")]
mod peers;
#[cfg(feature = "private")]
mod qr;

use std::net::SocketAddr;
use std::time::Duration;

use crate::args::{address, number};
use crate::device::DeviceArgs;
use crate::error::Result;

const EXAMPLES: &str = "\
Examples:
  dso pair accept            # on one device
  dso pair connect 7f3a91    # on the other, with the name that the first one prints";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Debug, clap::Subcommand)]
enum Verb {
    /// Wait for one device to connect, and compare a code with it
    #[command(after_help = "Example:\n  dso pair accept --name laptop --expires 30d")]
    Accept(Accept),
    /// Connect to a device that is waiting, and compare a code with it; with no argument, list those that are
    #[command(
        after_help = "Examples:\n  dso pair connect\n  dso pair connect 7f3a91 --name phone\n  dso pair connect 192.0.2.7:40123"
    )]
    Connect(Connect),
    /// Print the names of the paired devices
    #[command(after_help = "Example:\n  dso pair list")]
    List(List),
    /// Forget a device, and shut it out of the private services that are running
    #[command(after_help = "Example:\n  dso pair revoke phone")]
    Revoke(Revoke),
}

#[derive(Debug, clap::Args)]
struct Accept {
    /// Where to listen; by default on every address, at a port that the system picks
    #[arg(long, value_name = "ADDR:PORT", value_parser = address::listener)]
    listen: Option<SocketAddr>,
    /// The name to wait under, which the whole link sees; by default a random one
    #[arg(long, value_name = "NAME")]
    instance: Option<String>,
    /// Do not advertise it, so that the other device needs the address
    #[arg(long, conflicts_with = "instance")]
    no_mdns: bool,
    #[command(flatten)]
    meeting: Meeting,
}

#[derive(Debug, clap::Args)]
struct Connect {
    /// What `dso pair accept` has printed on the other device
    #[arg(value_name = "ADDR:PORT|INSTANCE")]
    target: Option<String>,
    #[command(flatten)]
    meeting: Meeting,
}

/// What both sides take.
#[derive(Debug, clap::Args)]
struct Meeting {
    /// What the other device is to call this one, which it is told once you agree; by default this machine's name
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    /// Forget the other device after this time, such as 90m, 12h or 30d; by default never
    #[arg(long, value_name = "TIME", value_parser = number::lifetime)]
    expires: Option<Duration>,
    /// Use Multicast DNS on this interface alone (repeatable); by default on all
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// When to draw the address and the code as QR codes, on standard error
    #[arg(long, value_name = "WHEN", value_enum, default_value_t, ignore_case = true)]
    qr: When,
    #[command(flatten)]
    device: DeviceArgs,
}

#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
enum When {
    /// On a terminal
    #[default]
    Auto,
    /// Also into a pipe
    Always,
    /// Not at all
    Never,
}

#[derive(Debug, clap::Args)]
struct List {
    /// Print one JSON object a line, with the name and the time of expiry
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
}

#[derive(Debug, clap::Args)]
struct Revoke {
    /// The device, as `dso pair list` prints it
    name: String,
    #[command(flatten)]
    device: DeviceArgs,
}

impl Args {
    #[cfg(feature = "private")]
    pub(crate) async fn run(self) -> Result {
        match self.verb {
            Verb::Accept(args) => args.run().await,
            Verb::Connect(args) => args.run().await,
            Verb::List(args) => args.run().await,
            Verb::Revoke(args) => args.run(),
        }
    }

    #[cfg(not(feature = "private"))]
    pub(crate) async fn run(self) -> Result {
        Err(crate::error::Error::not_built())
    }
}
