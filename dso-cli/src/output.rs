//! Standard output and standard error, either of which may be a pipe that is full or closed.

use std::fmt::Display;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::os::fd::AsFd;

use tokio::io::Interest;
use tokio::net::unix::pipe;

use crate::error::{Context, Error, Result};

/// Writes lines to standard output and flushes them.
pub(crate) async fn print(lines: impl IntoIterator<Item = String> + Send + 'static) -> Result {
    write(|out| lines.into_iter().try_for_each(|line| writeln!(out, "{line}"))).await
}

/// Runs `write` on another thread, so that a reader who stalls holds up neither sessions nor signals.
pub(crate) async fn write(write: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static) -> Result {
    let writing = tokio::task::spawn_blocking(|| {
        let mut out = BufWriter::new(io::stdout().lock());
        write(&mut out).and_then(|()| out.flush())
    });
    match writing.await.unwrap_or_else(|error| Err(error.into())) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Error::ClosedPipe),
        written => written.context("cannot write to standard output"),
    }
}

/// Waits until the reader of standard output has gone, so that `dso watch | head` ends without another change.
///
/// It waits forever where the system cannot tell.
pub(crate) async fn closed() {
    // The checked constructor would make the pipe non-blocking, for every program that shares it.
    if let Ok(stdout) = io::stdout().as_fd().try_clone_to_owned().and_then(pipe::Sender::from_owned_fd_unchecked)
        && stdout.ready(Interest::ERROR).await.is_ok()
    {
        return;
    }
    std::future::pending().await
}

/// Writes a line to standard error. If that fails, there is nowhere left to say so.
pub(crate) fn complain(line: impl Display) {
    _ = io::stderr().write_all(format!("{line}\n").as_bytes());
}
