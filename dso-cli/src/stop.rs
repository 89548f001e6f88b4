//! The signals that ask the command to end.

use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Context, Result};

/// SIGINT and SIGTERM. One that comes while no one waits is kept.
pub(crate) struct Stop {
    interrupt: Signal,
    terminate: Signal,
}

impl Stop {
    pub(crate) fn listen() -> Result<Self> {
        let listen = |kind| signal(kind).context("cannot handle signals");
        // With a handler, a file that outgrows its limit is an error like a full disk, and not the end of the process.
        _ = listen(SignalKind::from_raw(nix::libc::SIGXFSZ))?;
        Ok(Self { interrupt: listen(SignalKind::interrupt())?, terminate: listen(SignalKind::terminate())? })
    }

    /// Runs `work` to its end, or gives `None` if a signal comes first.
    pub(crate) async fn race<T>(&mut self, work: impl Future<Output = T>) -> Option<T> {
        tokio::select! {
            biased;
            _ = self.interrupt.recv() => None,
            _ = self.terminate.recv() => None,
            outcome = work => Some(outcome),
        }
    }

    /// As [`race`](Self::race), where a signal counts as success.
    pub(crate) async fn or(&mut self, work: impl Future<Output = Result>) -> Result {
        self.race(work).await.unwrap_or(Ok(()))
    }
}
