//! A map for the tables that each connection has, most of which hold one entry.

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use core::ops::RangeBounds;

/// Sorted entries, of which a lone one needs no allocation.
#[derive(Debug)]
pub(crate) enum SmallMap<K, V> {
    One(Option<(K, V)>),
    #[expect(clippy::box_collection, reason = "it halves the size of the common case")]
    Many(Box<BTreeMap<K, V>>),
}

impl<K, V> Default for SmallMap<K, V> {
    fn default() -> Self {
        Self::One(None)
    }
}

impl<K: Copy + Ord, V: Copy> SmallMap<K, V> {
    pub(crate) fn get(&self, key: K) -> Option<V> {
        match self {
            Self::One(entry) => entry.filter(|(held, _)| *held == key).map(|(_, value)| value),
            Self::Many(entries) => entries.get(&key).copied(),
        }
    }

    pub(crate) fn get_mut(&mut self, key: K) -> Option<&mut V> {
        match self {
            Self::One(entry) => entry.as_mut().filter(|(held, _)| *held == key).map(|(_, value)| value),
            Self::Many(entries) => entries.get_mut(&key),
        }
    }

    pub(crate) fn insert(&mut self, key: K, value: V) {
        match self {
            Self::One(Some(other)) if other.0 != key => *self = Self::Many(Box::new([*other, (key, value)].into())),
            Self::One(entry) => *entry = Some((key, value)),
            Self::Many(entries) => _ = entries.insert(key, value),
        }
    }

    pub(crate) fn remove(&mut self, key: K) -> Option<V> {
        match self {
            Self::One(entry) => entry.take_if(|(held, _)| *held == key).map(|(_, value)| value),
            Self::Many(entries) => {
                let value = entries.remove(&key);
                if entries.len() == 1 {
                    *self = Self::One(entries.pop_first());
                }
                value
            }
        }
    }

    pub(crate) fn len(&self) -> usize {
        match self {
            Self::One(entry) => entry.iter().len(),
            Self::Many(entries) => entries.len(),
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = (K, V)> + '_ {
        self.within(..)
    }

    pub(crate) fn last(&self) -> Option<(K, V)> {
        self.iter().next_back()
    }

    /// The entries from `key` on.
    pub(crate) fn from(&self, key: K) -> impl Iterator<Item = (K, V)> + '_ {
        self.within(key..)
    }

    fn within(&self, keys: impl RangeBounds<K>) -> impl DoubleEndedIterator<Item = (K, V)> {
        let (one, many) = match self {
            Self::One(entry) => (entry.filter(|(key, _)| keys.contains(key)), Default::default()),
            Self::Many(entries) => (None, entries.range(keys)),
        };
        one.into_iter().chain(many.map(|(&key, &value)| (key, value)))
    }
}
