//! A block of lines on a terminal, which is drawn again in place.

use std::io::{self, Stderr, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use terminal_size::{Height, Width, terminal_size_of};
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::error::{Context, Result};
use crate::{output, style};

const ERASE_BELOW: &str = "\r\x1b[J";

/// Whether the log goes to a terminal that has a block on it.
static IS_SHARED: AtomicBool = AtomicBool::new(false);

/// Standard error, for a line of the log. The line takes the place of any block, whose next drawing comes below it.
pub(crate) fn log_writer() -> Stderr {
    if IS_SHARED.load(Ordering::Relaxed) {
        _ = io::stderr().write_all(ERASE_BELOW.as_bytes());
    }
    io::stderr()
}

/// Between drawings the cursor rests on an empty line above the block. So an echoed key spoils nothing, and the start
/// of the block is still known after a resize has wrapped its lines.
pub(crate) struct Screen {
    resizes: Signal,
}

/// The room that there is for the block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Size {
    pub(crate) columns: usize,
    pub(crate) rows: usize,
}

impl Screen {
    /// Standard output, if it is a terminal that can move its cursor, and no stream of logs will run through it.
    pub(crate) fn open() -> Result<Option<Self>> {
        let is_shared = style::is_capable(&io::stderr());
        if !style::is_capable(&io::stdout()) || is_shared && tracing::enabled!(tracing::Level::DEBUG) {
            return Ok(None);
        }
        IS_SHARED.store(is_shared, Ordering::Relaxed);
        Ok(Some(Self { resizes: signal(SignalKind::window_change()).context("cannot handle signals")? }))
    }

    pub(crate) async fn resized(&mut self) {
        self.resizes.recv().await;
    }

    /// Replaces the block with lines that fit the size.
    pub(crate) async fn draw(&self, lines: impl FnOnce(Size) -> Vec<String>) -> Result {
        let frame: String = lines(size()).iter().map(|line| format!("\n{line}")).collect();
        let back = "\x1b[A".repeat(frame.matches('\n').count());
        output::write(move |out| write!(out, "{ERASE_BELOW}{frame}{back}\r")).await
    }

    /// Draws for the last time, and leaves the cursor below.
    pub(crate) async fn leave(self, lines: impl FnOnce(Size) -> Vec<String>) -> Result {
        IS_SHARED.store(false, Ordering::Relaxed);
        let frame: String = lines(size()).iter().map(|line| format!("{line}\n")).collect();
        output::write(move |out| write!(out, "{ERASE_BELOW}{frame}")).await
    }
}

fn size() -> Size {
    let (Width(columns), Height(rows)) = terminal_size_of(io::stdout()).unwrap_or((Width(80), Height(24)));
    Size { columns: columns.into(), rows: usize::from(rows).saturating_sub(1) }
}
