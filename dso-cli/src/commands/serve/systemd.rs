//! Telling the service manager, if there is one, what the server is doing.

use std::io;

use sd_notify::NotifyState;

pub(super) fn ready() {
    report(sd_notify::notify(&[NotifyState::Ready]));
}

/// `Type=notify-reload` believes it only with the time.
pub(super) fn reloading() {
    report(NotifyState::monotonic_usec_now().and_then(|now| sd_notify::notify(&[NotifyState::Reloading, now])));
}

pub(super) fn stopping() {
    report(sd_notify::notify(&[NotifyState::Stopping]));
}

fn report(sent: io::Result<()>) {
    sent.unwrap_or_else(|error| tracing::warn!("cannot reach the service manager at NOTIFY_SOCKET: {error}"));
}
