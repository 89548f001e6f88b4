//! What a device remembers of its peers.

use super::Secret;

/// One paired device.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pairing {
    /// What it is called here. As it comes from an [`Exchange`](super::Exchange), that is any text that the peer chose.
    pub name: String,
    /// The secret that the two devices share.
    pub secret: Secret,
    /// The Unix time from which it no longer counts. By default there is none.
    pub expires: Option<u64>,
}

/// A device's pairings, each under a name of its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pairings {
    padding: Secret,
    list: Vec<Pairing>,
}

impl Pairing {
    /// A pairing that does not expire.
    pub fn new(name: impl Into<String>, secret: Secret) -> Self {
        Self { name: name.into(), secret, expires: None }
    }

    /// Whether it has expired at this time.
    pub fn has_expired(&self, unix_time: u64) -> bool {
        self.expires.is_some_and(|end| end <= unix_time)
    }

    fn is_called(&self, name: &str) -> bool {
        self.name.to_lowercase() == name.to_lowercase()
    }
}

impl Pairings {
    /// None yet. `padding` is a random key from which the fake names are made that hide how many there are.
    ///
    /// Keep it with them. With another key the fakes change while the real names do not, which shows the real ones.
    pub fn new(padding: Secret) -> Self {
        Self { padding, list: Vec::new() }
    }

    /// Adds a pairing. If its name is taken, in any letter case, it gets a number: `phone (2)`.
    pub fn add(&mut self, mut pairing: Pairing) -> &Pairing {
        let (stem, mut number) = (pairing.name.clone(), 1_usize);
        while self.get(&pairing.name).is_some() {
            number += 1;
            pairing.name = format!("{stem} ({number})");
        }
        self.list.push_mut(pairing)
    }

    /// The one with this name, in any letter case.
    pub fn get(&self, name: &str) -> Option<&Pairing> {
        self.list.iter().find(|pairing| pairing.is_called(name))
    }

    /// Takes out the one with this name, in any letter case.
    pub fn remove(&mut self, name: &str) -> Option<Pairing> {
        self.list.iter().position(|pairing| pairing.is_called(name)).map(|place| self.list.remove(place))
    }

    /// Forgets those that have expired at this time.
    pub fn remove_expired(&mut self, unix_time: u64) {
        self.list.retain(|pairing| !pairing.has_expired(unix_time));
    }

    /// All of them, in the order in which they were added.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Pairing> {
        self.list.iter()
    }

    /// The key that was given to [`new`](Self::new).
    pub fn padding(&self) -> &Secret {
        &self.padding
    }
}
