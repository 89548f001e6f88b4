//! Storage whose keys go stale instead of naming a newcomer.

use slab::Slab;

/// Names one entry of an [`Arena`], and no later entry in the same place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key {
    index: u32,
    generation: u32,
}

impl Key {
    pub(crate) fn index(self) -> usize {
        self.index as usize
    }
}

#[derive(Debug)]
pub(crate) struct Arena<T> {
    entries: Slab<(u32, T)>,
    generation: u32,
}

impl<T> Default for Arena<T> {
    fn default() -> Self {
        Self { entries: Slab::new(), generation: 0 }
    }
}

impl<T> Arena<T> {
    pub(crate) fn insert(&mut self, value: T) -> Key {
        self.insert_with(|_| value)
    }

    /// For a value that must know its own key.
    pub(crate) fn insert_with(&mut self, value: impl FnOnce(Key) -> T) -> Key {
        self.generation = self.generation.wrapping_add(1);
        let key = Key { index: self.entries.vacant_key() as u32, generation: self.generation };
        self.entries.insert((self.generation, value(key)));
        key
    }

    pub(crate) fn get(&self, key: Key) -> Option<&T> {
        self.entries.get(key.index()).filter(|entry| entry.0 == key.generation).map(|entry| &entry.1)
    }

    pub(crate) fn get_mut(&mut self, key: Key) -> Option<&mut T> {
        self.entries.get_mut(key.index()).filter(|entry| entry.0 == key.generation).map(|entry| &mut entry.1)
    }

    pub(crate) fn remove(&mut self, key: Key) -> Option<T> {
        self.get(key)?;
        self.entries.try_remove(key.index()).map(|entry| entry.1)
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Key, &T)> {
        self.entries.iter().map(|(index, &(generation, ref value))| (Key { index: index as u32, generation }, value))
    }

    /// A copy of the keys, for a loop that changes the arena.
    pub(crate) fn keys(&self) -> alloc::vec::Vec<Key> {
        self.iter().map(|(key, _)| key).collect()
    }
}
