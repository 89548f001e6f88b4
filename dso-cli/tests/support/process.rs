//! A child process whose output is waited for with a deadline.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Instant;
use std::{iter, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::PATIENCE;

/// It is killed when dropped.
pub(crate) struct Process {
    child: Child,
    stdout: Receiver<String>,
    stderr: Receiver<String>,
}

impl Process {
    pub(crate) fn start(mut command: Command) -> Self {
        let mut child = command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        Self { stdout: lines(child.stdout.take().unwrap()), stderr: lines(child.stderr.take().unwrap()), child }
    }

    /// The next line of standard output.
    #[track_caller]
    pub(crate) fn line(&self) -> String {
        self.find(&self.stdout, "")
    }

    /// Skips to the line of standard output that contains `text`.
    #[track_caller]
    pub(crate) fn line_with(&self, text: &str) -> String {
        self.find(&self.stdout, text)
    }

    /// Skips to the line of standard error that contains `text`.
    #[track_caller]
    pub(crate) fn log_with(&self, text: &str) -> String {
        self.find(&self.stderr, text)
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.id().try_into().unwrap()), signal).unwrap();
    }

    /// Waits for the end, and gives the exit status with what is left of standard output and standard error.
    pub(crate) fn finish(mut self) -> (Option<i32>, String, String) {
        let [stdout, stderr] = [&self.stdout, &self.stderr].map(|lines| until_end(lines).map(|it| it + "\n").collect());
        (self.child.wait().unwrap().code(), stdout, stderr)
    }

    #[track_caller]
    fn find(&self, lines: &Receiver<String>, text: &str) -> String {
        let mut seen = Vec::new();
        match until_end(lines).inspect(|line| seen.push(line.clone())).find(|line| line.contains(text)) {
            Some(line) => line,
            None => panic!("it ended without {text:?}: {seen:?} {:?}", until_end(&self.stderr).collect::<Vec<_>>()),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

fn lines(stream: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || BufReader::new(stream).lines().try_for_each(|line| sender.send(line.unwrap())));
    receiver
}

fn until_end(lines: &Receiver<String>) -> impl Iterator<Item = String> {
    let deadline = Instant::now() + PATIENCE;
    iter::from_fn(move || match lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
        Err(RecvTimeoutError::Timeout) => panic!("the process neither printed what was expected nor ended"),
        line => line.ok(),
    })
}
