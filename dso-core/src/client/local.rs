//! Names on the local link, which the client leaves to a Multicast DNS engine. This is `dso-link`'s way in.

use alloc::collections::BTreeMap;
use alloc::vec::Vec;
use core::net::SocketAddr;

use super::{Cause, Client, Status, Via};
use crate::push::Notification;
use crate::{Change, Question, Record, Time};

/// The status of what is asked at a group, or else has no link to be asked on.
pub fn link_status(now: Time, group: Option<SocketAddr>) -> Status {
    let live = |server| Status::Live { via: Via::Mdns, server };
    group.map_or_else(|| Status::Stale { since: now, failure: Cause::NoLink.into() }, live)
}

#[doc(hidden)]
impl Client {
    /// From now on, names under `local.` go to [`poll_local`](Self::poll_local) if the settings allow it, which it says.
    pub fn leave_local_names(&mut self) -> bool {
        let context = &mut self.net.context;
        context.has_mdns = context.config.server.is_none() && context.config.allows(Via::Mdns);
        context.has_mdns
    }

    /// Whether [`poll_local`](Self::poll_local) has anything.
    pub fn has_local_news(&self) -> bool {
        !self.net.context.local_questions.is_empty()
    }

    /// The next question whose use has changed, and whether it is now wanted. One that is awaits its records.
    pub fn poll_local(&mut self) -> Option<(Question, bool)> {
        self.net.context.local_questions.pop_first()
    }

    /// The next record that the application doubts.
    pub fn poll_local_doubt(&mut self) -> Option<Record> {
        self.net.context.local_doubts.pop_first()
    }

    /// Takes all that is known for a question, and where it is asked or why it cannot be.
    pub fn handle_local_records(
        &mut self,
        now: Time,
        question: &Question,
        records: Vec<Record>,
        group: Result<SocketAddr, Cause>,
    ) {
        self.run(now, |Self { net, registry, .. }| {
            let lookup = registry.lookup_of(question).into_iter();
            lookup.for_each(|key| registry.update(net, key, |it, net| it.handle_link(net, &records, group.clone())));
        });
    }

    /// Takes a change to the link's records.
    pub fn handle_local_change(&mut self, now: Time, change: &Change) {
        self.run(now, |Self { net, registry, .. }| {
            let mut parts = BTreeMap::<_, Vec<_>>::new();
            let added = change.added.iter().map(|record| (record, Notification::Add(record.clone())));
            let removed = change.removed.iter().map(|record| (record, Notification::Remove(record.clone())));
            for (record, notification) in added.chain(removed) {
                registry.holders(record).for_each(|it| parts.entry(it.key).or_default().push(notification.clone()));
            }
            for (key, changes) in parts {
                registry.update(net, key, |lookup, net| lookup.handle_link_changes(net, &changes));
            }
        });
    }
}
