//! A map for the tables that each connection has, most of which hold one entry.

use smallvec::SmallVec;

/// Sorted entries, of which the first needs no allocation. It is for small entries and at most 65,536 of them.
#[derive(Debug)]
pub(crate) struct SmallMap<K, V> {
    entries: SmallVec<[(K, V); 1]>,
}

impl<K, V> Default for SmallMap<K, V> {
    fn default() -> Self {
        Self { entries: SmallVec::new() }
    }
}

impl<K: Copy + Ord, V: Copy> SmallMap<K, V> {
    pub(crate) fn get(&self, key: K) -> Option<V> {
        self.find(key).ok().map(|place| self.entries[place].1)
    }

    pub(crate) fn get_mut(&mut self, key: K) -> Option<&mut V> {
        self.find(key).ok().map(|place| &mut self.entries[place].1)
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        match self.find(key) {
            Ok(place) => self.entries[place].1 = value,
            Err(place) => self.entries.insert(place, (key, value)),
        }
    }

    pub(crate) fn remove(&mut self, key: K) -> Option<V> {
        let (_, value) = self.entries.remove(self.find(key).ok()?);
        if self.entries.len() < self.entries.capacity() / 4 {
            self.entries.shrink_to_fit();
        }
        Some(value)
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (K, V)> + '_ {
        self.entries.iter().copied()
    }

    pub(crate) fn last(&self) -> Option<(K, V)> {
        self.entries.last().copied()
    }

    /// The entries from `key` on.
    pub(crate) fn from(&self, key: K) -> impl Iterator<Item = (K, V)> + '_ {
        self.entries[self.find(key).unwrap_or_else(|place| place)..].iter().copied()
    }

    fn find(&self, key: K) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&key, |&(key, _)| key)
    }
}
