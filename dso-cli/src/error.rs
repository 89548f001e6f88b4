//! The ways in which a subcommand ends early, and the exit status of each.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::process::ExitCode;

use dso_tokio::LinkError;

use crate::output;
use crate::style::{BAD, Palette, printable};

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;

/// A message is one sentence: the cause, and after a semicolon the remedy, if there is one.
#[derive(Debug)]
pub(crate) enum Error {
    /// The arguments make no sense.
    Usage(String),
    /// The work could not be done.
    Failed(String),
    /// The same, and the causes are on standard error already.
    Reported,
    /// No one reads the output any more, which is no failure.
    ClosedPipe,
}

impl Error {
    pub(crate) fn usage(message: impl Display) -> Self {
        Self::Usage(message.to_string())
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self::Failed(message.to_string())
    }

    /// A failure, with a remedy if one is known.
    pub(crate) fn advising(cause: impl Display, remedy: Option<&str>) -> Self {
        Self::Failed(remedy.map_or_else(|| cause.to_string(), |remedy| format!("{cause}; {remedy}")))
    }

    pub(crate) fn of_link(error: LinkError) -> Self {
        let remedy = match &error {
            LinkError::Port { .. } => Some("have the program that holds it share it, or stop that"),
            LinkError::Listen { error, .. } => remedy_for_listening(error),
            _ => None,
        };
        Self::advising(error, remedy)
    }

    /// What a command says that this build lacks.
    #[cfg(not(feature = "private"))]
    pub(crate) fn not_built() -> Self {
        Self::failed(
            "this dso was built without pairing and private discovery; \
             build it again with `--features private`, as in `cargo install --path dso-cli --features private`",
        )
    }

    /// Tells the user, and gives the status to exit with.
    pub(crate) fn report(&self) -> ExitCode {
        if let Self::Usage(message) | Self::Failed(message) = self {
            output::complain(format_args!("{} {}", Palette::stderr().paint(BAD, "error:"), printable(message)));
        }
        ExitCode::from(match self {
            Self::ClosedPipe => 0,
            Self::Failed(_) | Self::Reported => 1,
            Self::Usage(_) => 2,
        })
    }
}

pub(crate) fn remedy_for_listening(error: &io::Error) -> Option<&'static str> {
    match error.kind() {
        ErrorKind::AddrInUse => Some("stop what listens there, or choose another port"),
        ErrorKind::PermissionDenied => Some("use a port above 1023, or grant the capability CAP_NET_BIND_SERVICE"),
        ErrorKind::AddrNotAvailable => Some("give an address that this machine has"),
        _ => None,
    }
}

/// Turns another crate's error into a failure that says what was being done.
pub(crate) trait Context<T> {
    fn context(self, doing: impl Display) -> Result<T>;
}

impl<T, E: Display> Context<T> for std::result::Result<T, E> {
    fn context(self, doing: impl Display) -> Result<T> {
        self.map_err(|error| Error::Failed(format!("{doing}: {error}")))
    }
}
