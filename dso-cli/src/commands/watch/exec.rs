//! `--exec`: a command that is run with each whole set.

use std::ffi::OsString;
use std::io;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use dso_tokio::zone::text::Rdata;
use dso_tokio::{RecordSet, Type, Update, Watch};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

/// A burst of changes gives one run, once it has paused for this long.
const QUIET: Duration = Duration::from_millis(50);
/// The longest that a burst can put a run off.
const MAX_DELAY: Duration = Duration::from_secs(1);
/// How long a run that is under way may hold up the end of the watch.
const GRACE: Duration = Duration::from_secs(5);

pub(super) struct Exec {
    command: OsString,
    keeps_aliases: bool,
    /// Whether standard output is for JSON alone, so that the command's goes to standard error.
    diverts_output: bool,
}

impl Exec {
    pub(super) fn new(command: OsString, rtype: Type, diverts_output: bool) -> Self {
        Self { command, keeps_aliases: matches!(rtype, Type::CNAME | Type::ANY), diverts_output }
    }

    /// Runs the command until the watch ends. Changes that come during a run are merged by the watch.
    pub(super) async fn follow(self, mut watch: Watch) {
        let mut last = None;
        while let Some(update) = after_burst(&mut watch).await {
            let Some(input) = update.is_settled().then(|| self.input(update.records())) else { continue };
            if last.as_ref() != Some(&input) {
                match self.run(last.insert(input)).await {
                    Ok(status) if status.success() => tracing::debug!("the --exec command succeeded"),
                    Ok(status) => tracing::error!("the --exec command failed ({status})"),
                    Err(error) => tracing::error!("cannot run the --exec command with sh: {error}"),
                }
            }
        }
    }

    fn input(&self, records: &RecordSet) -> String {
        let wanted = records.iter().filter(|record| self.keeps_aliases || record.rtype() != Type::CNAME);
        let mut lines: Vec<_> = wanted.map(|record| format!("{}\n", Rdata(record))).collect();
        lines.sort_unstable();
        lines.concat()
    }

    async fn run(&self, input: &str) -> io::Result<ExitStatus> {
        let stdout = if self.diverts_output { io::stderr().into() } else { Stdio::inherit() };
        let mut shell = Command::new("sh");
        let mut child = shell.arg("-c").arg(&self.command).stdin(Stdio::piped()).stdout(stdout).spawn()?;
        let stdin = child.stdin.take();
        let feeding = async {
            if let Some(mut stdin) = stdin {
                // The command need not read its input.
                _ = stdin.write_all(input.as_bytes()).await;
            }
        };
        tokio::select! {
            status = child.wait() => status,
            () = feeding => child.wait().await,
        }
    }
}

/// Waits for [`Exec::follow`] once its watch has ended, so that a run is not cut off from the rest of its input.
pub(super) async fn finish(task: JoinHandle<()>) {
    if timeout(GRACE, task).await.is_err() {
        tracing::warn!("the --exec command is still running, and is left to itself");
    }
}

/// The last update of the next burst.
async fn after_burst(watch: &mut Watch) -> Option<Update> {
    let mut update = watch.next().await?;
    let latest = Instant::now() + MAX_DELAY;
    while Instant::now() < latest
        && let Ok(next) = timeout_at(latest.min(Instant::now() + QUIET), watch.next()).await
    {
        update = next?;
    }
    Some(update)
}
