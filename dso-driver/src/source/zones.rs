//! Zones as a source.

use std::mem::{Discriminant, discriminant};
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::time::{SystemTime, UNIX_EPOCH};

use dso_core::{Record, Refusal, View};
use dso_zone::{Catalog, Client, Denial, Reply};

use super::{Caller, Feed, Request, Source, Watch};
use crate::server::Throttle;

const ADMITTED: View = View(0);
const FORBIDDEN: View = View(1);

/// Serves a [`Catalog`] of zones: answers queries, carries out UPDATE, and pushes each change. Clones share it.
#[derive(Clone, Debug)]
pub struct Zones {
    catalog: Arc<RwLock<Catalog>>,
    feed: Feed,
    log: Arc<Throttle<Discriminant<Denial>>>,
}

impl Zones {
    /// Takes over a catalog, with its keys and its rules.
    pub fn new(catalog: Catalog) -> Self {
        Self { catalog: Arc::new(RwLock::new(catalog)), feed: Feed::new(), log: Arc::default() }
    }

    /// The response is sent only once the change is with every worker, so whoever has it can read what it did.
    fn update(&self, request: &Request, unix_time: u64) -> Reply {
        let mut catalog = self.write();
        let (reply, effect) = catalog.update(request.message(), &sender(request), unix_time);
        effect.ended.iter().for_each(|(question, refusal)| self.feed.end(question, *refusal));
        self.feed.publish(effect.change);
        drop(catalog);
        if let Some((zone, soa)) = effect.soa.as_ref().and_then(|soa| Some(soa.name()).zip(Record::as_soa(soa))) {
            tracing::debug!("{} updated {zone} to serial {}", request.caller().address(), soa.serial);
        }
        reply
    }

    fn read(&self) -> RwLockReadGuard<'_, Catalog> {
        self.catalog.read().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self) -> RwLockWriteGuard<'_, Catalog> {
        self.catalog.write().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Source for Zones {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn watch(&self, watch: Watch) {
        if watch.view() != ADMITTED {
            return watch.refuse(Refusal::Forbidden);
        }
        // The answer is given under the lock, which puts it in order with the changes.
        let mut catalog = self.write();
        match catalog.watch(watch.question()) {
            Ok(records) => watch.answer(records),
            Err(refusal) => watch.refuse(refusal),
        }
    }

    fn unwatch(&self, watch: &Watch) {
        if watch.view() == ADMITTED {
            self.write().unwatch(watch.question());
        }
    }

    fn request(&self, request: Request) {
        let unix_time = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
        let reply = match Catalog::is_update(request.message()) {
            true => self.update(&request, unix_time),
            false => self.read().answer(request.message(), &sender(&request), unix_time),
        };
        if let Some(denial) = reply.denial {
            self.log.warn(
                discriminant(&denial),
                format_args!("refused a request from {}: {denial}", request.caller().address()),
            );
        }
        if let Some(response) = reply.response {
            request.respond(response);
        }
    }

    fn view(&self, caller: &Caller) -> View {
        if self.read().admits_subscriber(&client(caller)) { ADMITTED } else { FORBIDDEN }
    }
}

fn sender(request: &Request) -> Client<'_> {
    client(request.caller()).with_response_limit(request.response_limit())
}

fn client(caller: &Caller) -> Client<'_> {
    Client::new(caller.address().ip(), caller.transport()).with_certified_names(caller.certified_names())
}
