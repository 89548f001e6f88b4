//! Where a server's records come from.
//!
//! [`Records`] is a ready source for a program that publishes its own. Any other, such as a database, implements
//! [`Source`]. A [`Router`] lets one server have several.

pub(crate) mod feed;
mod handles;
pub(crate) mod inbox;
mod records;
mod router;
#[cfg(feature = "zone")]
pub(crate) mod zones;

use std::sync::Arc;

pub use dso_core::server::Ports;
use dso_core::{Rcode, Record, View};

pub use self::feed::Feed;
pub use self::handles::{Caller, Request, Watch};
pub use self::records::{OutsideZone, Records};
pub use self::router::{DuplicateZone, Route, Router};
#[cfg(feature = "zone")]
pub use self::zones::{Entry, Storage, Stored, Zones, ZonesError};

/// The records that a server serves.
///
/// Its methods are called on the server's threads, and must not block: work that takes time is handed elsewhere, with
/// the [`Watch`] or [`Request`], and answered from there.
///
/// Each thread of the server gets answers and changes in the order in which the source gives them, and drops the
/// changes that come before a watch's answer. So an answer must hold every change that was published before it. Giving
/// both under one lock, or from one task, ensures that.
pub trait Source: Send + Sync + 'static {
    /// The feed on which this source publishes its changes. The server listens to it from when it starts.
    fn feed(&self) -> &Feed;

    /// The server has bound its addresses, and is about to take clients. By default nothing is done.
    fn listening(&self, ports: Ports) {
        _ = ports;
    }

    /// A question has got subscribers. Answer or refuse it within five seconds, and publish its changes from then on.
    ///
    /// Each of the server's threads watches for itself, so one question may be watched several times at once.
    fn watch(&self, watch: Watch);

    /// A watch is over. This is called once for each, also if it was refused.
    fn unwatch(&self, watch: &Watch) {
        _ = watch;
    }

    /// An ordinary DNS request has come, such as a query or an UPDATE. By default it is refused.
    fn request(&self, request: Request) {
        request.fail(Rcode::REFUSED);
    }

    /// A subscriber doubts that `record` still holds. By default nothing is done.
    fn reconfirm(&self, record: &Record, view: View) {
        _ = (record, view);
    }

    /// Sorts a client into a view, so that it can be shown other records, or none. By default all share one view.
    fn view(&self, caller: &Caller) -> View {
        _ = caller;
        View::default()
    }
}

impl<S: Source + ?Sized> Source for Arc<S> {
    fn feed(&self) -> &Feed {
        (**self).feed()
    }

    fn listening(&self, ports: Ports) {
        (**self).listening(ports);
    }

    fn watch(&self, watch: Watch) {
        (**self).watch(watch);
    }

    fn unwatch(&self, watch: &Watch) {
        (**self).unwatch(watch);
    }

    fn request(&self, request: Request) {
        (**self).request(request);
    }

    fn reconfirm(&self, record: &Record, view: View) {
        (**self).reconfirm(record, view);
    }

    fn view(&self, caller: &Caller) -> View {
        (**self).view(caller)
    }
}
