//! The search domains and subnets, under which a network recommends its domains (RFC 6763 section 11).

use std::sync::Arc;
use std::task::{Context, Waker};

use dso_core::Name;
use dso_core::browse::enumeration_bases;
use dso_core::client::Config;

use super::system::search_domains;
use crate::io::{Device, devices};

const MAX_READERS: usize = 4096;

pub(super) struct Surroundings {
    /// The search domains, unless they are the system's.
    given: Vec<Name>,
    has_link: bool,
    interfaces: Vec<String>,
    /// They are looked for only once someone has asked.
    bases: Option<Arc<[Name]>>,
    readers: Vec<Waker>,
}

impl Surroundings {
    pub(super) fn new(config: &Config, has_link: bool) -> Self {
        let (given, interfaces) = (config.search.clone(), config.interfaces.clone());
        Self { given, has_link, interfaces, bases: None, readers: Vec::new() }
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.bases.is_some()
    }

    /// The names as they are now. The context's waker is woken when they change.
    pub(super) fn poll(&mut self, context: &Context<'_>) -> Arc<[Name]> {
        if !self.readers.iter().any(|reader| reader.will_wake(context.waker())) {
            // Waking a reader that is still there makes it come back, and the rest are forgotten.
            if self.readers.len() >= MAX_READERS {
                self.readers.drain(..).for_each(Waker::wake);
            }
            self.readers.push(context.waker().clone());
        }
        let bases = self.bases.take().unwrap_or_else(|| self.find(devices().unwrap_or_default()));
        self.bases.insert(bases).clone()
    }

    /// Gives those to wake.
    pub(super) fn update(&mut self, devices: Vec<Device>) -> Vec<Waker> {
        let bases = Some(self.find(devices));
        if std::mem::replace(&mut self.bases, bases.clone()) == bases {
            Vec::new()
        } else {
            std::mem::take(&mut self.readers)
        }
    }

    fn find(&self, devices: Vec<Device>) -> Arc<[Name]> {
        let search = if self.given.is_empty() { search_domains() } else { self.given.clone() };
        let all = devices.into_iter().map(|device| device.interface);
        let interfaces =
            Vec::from_iter(all.filter(|it| self.interfaces.is_empty() || self.interfaces.contains(&it.name)));
        enumeration_bases(search, &interfaces).into_iter().chain(self.has_link.then(Name::local)).collect()
    }
}
