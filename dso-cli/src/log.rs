//! The log, on standard error.

use clap::ArgAction;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::screen;
use crate::style::Palette;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Logging", next_display_order = 1000)]
pub(crate) struct Verbosity {
    /// Log more, or with -vv everything; without -v or -q, RUST_LOG applies
    #[arg(short, long, global = true, action = ArgAction::Count, conflicts_with = "quiet")]
    verbose: u8,
    /// Log errors only
    #[arg(short, long, global = true)]
    quiet: bool,
}

impl Verbosity {
    pub(crate) fn start_logging(&self) {
        let level = match (self.quiet, self.verbose) {
            (true, _) => Some(LevelFilter::ERROR),
            (_, 0) => None,
            (_, 1) => Some(LevelFilter::DEBUG),
            _ => Some(LevelFilter::TRACE),
        };
        let variable = std::env::var("RUST_LOG").ok().filter(|text| level.is_none() && !text.is_empty());
        let (filter, mistake) = match variable.map(|text| text.parse::<Targets>()).transpose() {
            Ok(filter) => (filter, None),
            Err(mistake) => (None, Some(mistake)),
        };
        let filter = filter.unwrap_or_else(|| Targets::new().with_default(level.unwrap_or(LevelFilter::INFO)));
        let format = tracing_subscriber::fmt::layer()
            .with_writer(screen::log_writer)
            .with_ansi(Palette::stderr().coloured)
            .with_target(false)
            // It would report a closed standard error there, and panic.
            .log_internal_errors(false);
        tracing_subscriber::registry().with(filter).with(format).init();
        if let Some(mistake) = mistake {
            tracing::warn!("RUST_LOG is ignored: {mistake}");
        }
    }
}
