//! The search domains and subnets, under which a network recommends its domains (RFC 6763 section 11).

use std::sync::{Arc, Mutex, Weak};
use std::task::Waker;

use dso_core::Name;
use dso_core::browse::enumeration_bases;
use dso_core::client::Config;

use super::system::search_domains;
use crate::io::{Device, devices};
use crate::lock;

/// Where a browse leaves its waker.
pub(super) type Reader = Mutex<Option<Waker>>;

pub(super) struct Surroundings {
    /// The search domains, unless they are the system's.
    given: Vec<Name>,
    has_link: bool,
    interfaces: Vec<String>,
    /// They are looked for only once someone has asked.
    bases: Option<Arc<[Name]>>,
    readers: Vec<Weak<Reader>>,
}

impl Surroundings {
    pub(super) fn new(config: &Config, has_link: bool) -> Self {
        let (given, interfaces) = (config.search.clone(), config.interfaces.clone());
        Self { given, has_link, interfaces, bases: None, readers: Vec::new() }
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.bases.is_some()
    }

    /// Its waker is woken when the names change, for as long as it is held.
    pub(super) fn add_reader(&mut self) -> Arc<Reader> {
        if self.readers.len() == self.readers.capacity() {
            self.readers.retain(|reader| reader.strong_count() > 0);
        }
        let reader = Arc::default();
        self.readers.push(Arc::downgrade(&reader));
        reader
    }

    /// The names as they are now.
    pub(super) fn bases(&mut self) -> Arc<[Name]> {
        let bases = self.bases.take().unwrap_or_else(|| self.find(devices().unwrap_or_default()));
        self.bases.insert(bases).clone()
    }

    /// Gives those to wake.
    pub(super) fn update(&mut self, devices: Vec<Device>) -> Vec<Waker> {
        let bases = Some(self.find(devices));
        if std::mem::replace(&mut self.bases, bases.clone()) == bases {
            Vec::new()
        } else {
            self.readers.iter().filter_map(|reader| lock(&*reader.upgrade()?).take()).collect()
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
