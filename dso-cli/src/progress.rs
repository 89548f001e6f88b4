//! A progress bar for zone files that take a while.

use std::io;
use std::path::Path;
use std::time::Duration;

use dso_tokio::zone::Progress;
use indicatif::{HumanCount, ProgressBar, ProgressDrawTarget, ProgressStyle};

use crate::style::{self, clip, printable};

/// A load that is over by then would only flicker.
const DELAY: Duration = Duration::from_millis(500);
const NAME_WIDTH: usize = 28;

/// It is drawn on standard error, if that is a terminal and the log is not quiet. Dropping any clone erases it.
#[derive(Clone)]
pub(crate) struct LoadingBar {
    bar: ProgressBar,
    is_wanted: bool,
}

impl LoadingBar {
    pub(crate) fn new() -> Self {
        let style = ProgressStyle::with_template("loading {prefix} [{wide_bar}] {percent:>3}% {msg}");
        let style = style.expect("the template is well-formed").progress_chars("=> ");
        let is_wanted = style::is_capable(&io::stderr()) && tracing::enabled!(tracing::Level::INFO);
        Self { bar: ProgressBar::hidden().with_style(style), is_wanted }
    }

    pub(crate) fn show(&self, path: &Path, progress: Progress) {
        if !self.is_wanted || self.bar.elapsed() < DELAY || self.bar.is_finished() {
            return;
        }
        self.bar.set_prefix(clip(&printable(&path.file_name().unwrap_or_default().to_string_lossy()), NAME_WIDTH));
        self.bar.set_message(format!("{:>10} records", HumanCount(progress.records).to_string()));
        self.bar.update(|state| {
            state.set_len(progress.total);
            state.set_pos(progress.done);
        });
        if self.bar.is_hidden() {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
            self.bar.tick();
        }
    }

    /// Takes the bar away while `print` writes lines.
    pub(crate) fn suspend(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }
}

impl Drop for LoadingBar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
