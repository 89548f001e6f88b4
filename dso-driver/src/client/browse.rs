//! The stream of a service's instances.

use std::collections::HashMap;
use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use dso_core::browse::{Action, Browser, Event};
use dso_core::client::{Delivery, SubscriptionId};
use dso_core::{Name, Question};
use futures_core::Stream;

use super::surroundings::Reader;
use super::{Handle, Watch};
use crate::io::Wakeups;
use crate::lock;

/// The instances of one service, as they come, change and go. Dropping it unsubscribes.
///
/// New instances are resolved while it is read, and whoever reads slowly gets the net difference. It ends only when its
/// client is closed. While no server is to be had, it is stale, and keeps its instances.
#[must_use = "dropping it unsubscribes"]
pub struct Browse {
    handle: Arc<Handle>,
    browser: Browser,
    subscriptions: HashMap<Question, SubscriptionId>,
    watches: HashMap<SubscriptionId, (Watch, Waker)>,
    wakeups: Wakeups<SubscriptionId>,
    /// The names under which it looks for domains, unless it has a domain of its own.
    bases: Option<(Arc<[Name]>, Arc<Reader>)>,
    is_closed: bool,
}

impl Browse {
    pub(super) fn new(handle: Arc<Handle>, browser: Browser, is_everywhere: bool) -> Self {
        let (subscriptions, watches, is_closed) = Default::default();
        let (wakeups, bases) =
            (Wakeups::new(), is_everywhere.then(|| (Arc::default(), lock(&handle.shared).surroundings.add_reader())));
        let mut browse = Self { handle, browser, subscriptions, watches, wakeups, bases, is_closed };
        if is_everywhere {
            browse.browser.look_under([]);
            browse.look_around(&Context::from_waker(Waker::noop()));
            // The task begins to follow the interfaces.
            browse.handle.command(|_, _| ());
        }
        browse.act();
        browse
    }

    /// Waits for the next event. It is safe to cancel: no event is lost.
    pub async fn next(&mut self) -> Option<Event> {
        std::future::poll_fn(|context| self.poll_event(context)).await
    }

    fn poll_event(&mut self, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.look_around(context);
        for subscription in self.wakeups.take(context.waker()) {
            let Some((watch, waker)) = self.watches.get_mut(&subscription) else { continue };
            while let Poll::Ready(update) = Pin::new(&mut *watch).poll_next(&mut Context::from_waker(waker)) {
                let Some(update) = update else {
                    self.is_closed = true;
                    break;
                };
                self.browser.handle_update(&update);
            }
        }
        self.act();
        match self.browser.poll_event() {
            None if !self.is_closed => Poll::Pending,
            event => Poll::Ready(event),
        }
    }

    fn look_around(&mut self, context: &Context<'_>) {
        let Some((known, reader)) = &mut self.bases else { return };
        *lock(reader) = Some(context.waker().clone());
        let bases = lock(&self.handle.shared).surroundings.bases();
        if std::mem::replace(known, bases.clone()) != bases {
            self.browser.look_under(bases.iter().cloned());
        }
    }

    fn act(&mut self) {
        while let Some(action) = self.browser.poll_action() {
            match action {
                Action::Watch(question) => {
                    let id = self
                        .handle
                        .command(|shared, now| shared.core.subscribe_with(now, question.clone(), Delivery::Each));
                    self.watches.insert(id, (Watch::new(self.handle.clone(), id), self.wakeups.waker(id)));
                    self.subscriptions.insert(question, id);
                }
                Action::Unwatch(question) => {
                    if let Some(id) = self.subscriptions.remove(&question) {
                        self.watches.remove(&id);
                    }
                }
            }
        }
    }
}

impl Stream for Browse {
    type Item = Event;

    fn poll_next(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Event>> {
        self.get_mut().poll_event(context)
    }
}

impl fmt::Debug for Browse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Browse").field("watches", &self.watches.len()).finish_non_exhaustive()
    }
}
