//! A client's names under `local.`.

use std::collections::BTreeSet;

use dso_core::client::Cause;
use dso_core::{Client, Question, Time};

use crate::Mdns;
use crate::mdns::GROUP_V4;

/// Lets a [`Client`] watch the names under `local.`, and those that map link-local addresses back, through an engine.
///
/// The engine is its own, which every call is given and whose host runs it as any other.
#[derive(Debug)]
pub struct LocalNames {
    questions: BTreeSet<Question>,
    /// Whether the engine had a link when the client was last told.
    had_link: bool,
}

impl LocalNames {
    /// Takes over those names from `client`, which must have no subscriptions yet.
    ///
    /// There is nothing to take over if its settings name a server, or do not allow `Via::Mdns`.
    pub fn new(client: &mut Client) -> Option<Self> {
        client.leave_local_names().then(|| Self { questions: BTreeSet::new(), had_link: false })
    }

    /// Whether the client wants any such name, so that the engine needs its sockets.
    pub fn is_needed(&self, client: &Client) -> bool {
        !self.questions.is_empty() || client.has_local_news()
    }

    /// Passes the news of each on to the other. Call it after any other call to either.
    pub fn advance(&mut self, now: Time, client: &mut Client, mdns: &mut Mdns) {
        mdns.poll_change().iter().for_each(|change| client.handle_local_change(now, change));
        let has_link = mdns.interfaces().next().is_some();
        let tell = |client: &mut Client, mdns: &Mdns, question: &Question| {
            let group = if has_link { Ok(GROUP_V4) } else { Err(Cause::NoLink) };
            client.handle_local_records(now, question, mdns.records(question).collect(), group);
        };
        if std::mem::replace(&mut self.had_link, has_link) != has_link {
            self.questions.iter().for_each(|question| tell(client, mdns, question));
        }
        while let Some((question, is_wanted)) = client.poll_local() {
            if is_wanted {
                self.questions.insert(question.clone()).then(|| mdns.watch(now, &question));
                tell(client, mdns, &question);
            } else if self.questions.remove(&question) {
                mdns.unwatch(&question);
            }
        }
        while let Some(record) = client.poll_local_doubt() {
            mdns.reconfirm(now, &record);
        }
    }
}
