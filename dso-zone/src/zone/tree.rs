//! An ordered map of byte strings, whose copies share all that they have in common.
//!
//! It is a B+ tree in which a node keeps its keys and values end to end in one buffer. So an item has no allocation of
//! its own, a search follows no pointer for each key, and a node that another copy still uses is copied in one move.

use std::sync::Arc;

/// The most items in a leaf, and the most children of a branch. Copying a branch touches each of its children.
const MAX_ITEMS: usize = 64;
/// A node is also split at this size, so that a change beside large items does not copy many of them.
const NODE_BYTES: usize = 8192;
const CACHE_LINE: usize = 64;
/// The nodes above this depth are few, and stay in the cache.
const COLD_DEPTH: usize = 2;

/// A key and its value.
pub(super) type Item<'a> = (&'a [u8], &'a [u8]);

#[derive(Clone, Default)]
pub(super) struct Tree {
    root: Arc<Node>,
    len: usize,
}

/// Every node but the root has two items or more.
#[derive(Clone, Default)]
struct Node {
    slots: Vec<Slot>,
    bytes: Vec<u8>,
    /// All keys that are searched agree in this many first bytes. That leaves out the first key of a branch.
    shared: usize,
    /// A leaf has none. A branch has one for each item, whose key is the least that the child may hold.
    children: Vec<Arc<Node>>,
}

/// Where an item's key and value begin. The value ends where the next item begins.
#[derive(Clone, Copy)]
struct Slot {
    /// The key's first bytes after the shared ones, which settle most comparisons.
    head: u32,
    key: u32,
    value: u32,
}

/// The items from some key on.
pub(super) struct Cursor<'a> {
    root: &'a Node,
    leaf: &'a Node,
    place: usize,
    /// The key that leads to the next leaf.
    fence: Option<&'a [u8]>,
}

impl Tree {
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn get(&self, key: &[u8]) -> Option<Item<'_>> {
        self.seek(key).next().filter(|(found, _)| *found == key)
    }

    /// The items whose keys are not below `start`, in order.
    pub(super) fn seek<'a>(&'a self, start: &[u8]) -> Cursor<'a> {
        Cursor::new(&self.root, start)
    }

    /// The last item whose key is below `end`.
    pub(super) fn before(&self, end: &[u8]) -> Option<Item<'_>> {
        self.root.before(end)
    }

    /// Adds an item unless its key is here already, and says whether it did.
    pub(super) fn insert(&mut self, item: Item<'_>) -> bool {
        let root = Arc::make_mut(&mut self.root);
        let is_new = root.insert(item);
        if root.is_overfull() {
            let only = Arc::new(std::mem::take(root));
            root.children.push(only);
            root.put(0, (&[], &[]));
            root.split_child(0);
        }
        self.len += usize::from(is_new);
        is_new
    }

    /// Says whether `key` was here.
    pub(super) fn remove(&mut self, key: &[u8]) -> bool {
        let was_here = Arc::make_mut(&mut self.root).remove(key);
        if let [only] = &self.root.children[..] {
            self.root = only.clone();
        }
        self.len -= usize::from(was_here);
        was_here
    }
}

/// As a subtree.
impl Node {
    fn before(&self, end: &[u8]) -> Option<Item<'_>> {
        let (Ok(count) | Err(count)) = self.search(end);
        match self.children.is_empty() {
            true => self.item(count.checked_sub(1)?),
            false => self.children[..count].iter().rev().find_map(|child| child.before(end)),
        }
    }

    fn insert(&mut self, item: Item<'_>) -> bool {
        if self.children.is_empty() {
            return self.search(item.0).map_err(|place| self.put(place, item)).is_err();
        }
        let place = self.child_for(item.0);
        let child = Arc::make_mut(&mut self.children[place]);
        let is_new = child.insert(item);
        if child.is_overfull() {
            self.split_child(place);
        }
        is_new
    }

    fn remove(&mut self, key: &[u8]) -> bool {
        if self.children.is_empty() {
            return self.search(key).map(|place| self.cut(place)).is_ok();
        }
        let place = self.child_for(key);
        let child = Arc::make_mut(&mut self.children[place]);
        let was_here = child.remove(key);
        if child.is_underfull() {
            self.join_children(place.saturating_sub(1));
        }
        was_here
    }

    fn split_child(&mut self, place: usize) {
        let left = Arc::make_mut(&mut self.children[place]);
        let right = left.split_off(left.slots.len() / 2);
        let mut bound = right.key(&right.slots[0]);
        if left.children.is_empty() {
            // Between two leaves, any prefix will do that tells their keys apart.
            let last = left.key(&left.slots[left.slots.len() - 1]);
            bound = &bound[..=common_length(last, bound)];
        }
        self.put(place + 1, (bound, &[]));
        self.children.insert(place + 1, Arc::new(right));
    }

    /// Makes one child of that at `place` and the next, or two even ones.
    fn join_children(&mut self, place: usize) {
        self.cut(place + 1);
        let right = self.children.remove(place + 1);
        let left = Arc::make_mut(&mut self.children[place]);
        (0..).map_while(|place| right.item(place)).for_each(|item| left.put(left.slots.len(), item));
        left.children.extend_from_slice(&right.children);
        if left.is_overfull() {
            self.split_child(place);
        }
    }

    fn child_for(&self, key: &[u8]) -> usize {
        self.search(key).unwrap_or_else(|after| after - 1)
    }

    fn is_overfull(&self) -> bool {
        self.slots.len() > MAX_ITEMS || self.slots.len() >= 4 && self.bytes.len() > NODE_BYTES
    }

    fn is_underfull(&self) -> bool {
        self.slots.len() < 2 || self.slots.len() < MAX_ITEMS / 4 && self.bytes.len() < NODE_BYTES / 4
    }
}

/// As a list of items.
impl Node {
    fn key(&self, slot: &Slot) -> &[u8] {
        &self.bytes[slot.key as usize..slot.value as usize]
    }

    fn item(&self, place: usize) -> Option<Item<'_>> {
        let slot = self.slots.get(place)?;
        Some((self.key(slot), &self.bytes[slot.value as usize..self.start(place + 1)]))
    }

    fn start(&self, place: usize) -> usize {
        self.slots.get(place).map_or(self.bytes.len(), |slot| slot.key as usize)
    }

    /// The first child of a branch takes all keys below the second's.
    fn first_searched(&self) -> usize {
        usize::from(!self.children.is_empty())
    }

    fn search(&self, key: &[u8]) -> Result<usize, usize> {
        let first = self.first_searched();
        let Some(slots @ [any, ..]) = self.slots.get(first..) else { return Err(first) };
        let shared = &self.key(any)[..self.shared];
        if common_length(shared, key) < shared.len() {
            return Err(if key < shared { first } else { self.slots.len() });
        }
        let head = head_of(&key[self.shared..]);
        let start = slots.partition_point(|slot| slot.head < head);
        let equal = &slots[start..][..slots[start..].iter().take_while(|slot| slot.head == head).count()];
        let found = equal.binary_search_by(|slot| self.key(slot).cmp(key));
        found.map(|place| first + start + place).map_err(|place| first + start + place)
    }

    /// In a large tree a node is seldom in the cache. Touching the lines that a search may need makes the waits for
    /// them overlap, where it would have one after another.
    fn warm(&self) {
        let lines = if self.children.is_empty() { MAX_ITEMS } else { 1 };
        let bytes = self.bytes.iter().step_by(CACHE_LINE).take(lines).fold(0, |all, byte| all | byte);
        let slots = self.slots.iter().step_by(CACHE_LINE / size_of::<Slot>()).fold(0, |all, slot| all | slot.key);
        let children = self.children.iter().step_by(CACHE_LINE / size_of::<usize>());
        std::hint::black_box((bytes, slots, children.fold(0, |all, child| all | Arc::as_ptr(child).addr())));
    }

    fn put(&mut self, place: usize, (key, value): Item<'_>) {
        let shared = self.slots.get(self.first_searched()).map(|any| common_length(&self.key(any)[..self.shared], key));
        let (start, end, size) = (self.start(place), self.bytes.len(), key.len() + value.len());
        self.bytes.resize(end + size, 0);
        self.bytes.copy_within(start..end, start + size);
        self.bytes[start..][..key.len()].copy_from_slice(key);
        self.bytes[start + key.len()..][..value.len()].copy_from_slice(value);
        self.shift(place, size as i32);
        let head = head_of(key.get(self.shared..).unwrap_or_default());
        self.slots.insert(place, Slot { head, key: start as u32, value: (start + key.len()) as u32 });
        if shared != Some(self.shared) {
            self.find_heads();
        }
    }

    fn find_heads(&mut self) {
        let first = self.first_searched();
        let Some((least, greatest)) = self.slots.get(first).zip(self.slots.last()) else { return };
        self.shared = common_length(self.key(least), self.key(greatest));
        for slot in &mut self.slots[first..] {
            slot.head = head_of(&self.bytes[slot.key as usize + self.shared..slot.value as usize]);
        }
    }

    fn cut(&mut self, place: usize) {
        let size = self.bytes.drain(self.start(place)..self.start(place + 1)).len();
        self.slots.remove(place);
        self.shift(place, -(size as i32));
    }

    fn split_off(&mut self, place: usize) -> Self {
        let (start, children) = (self.start(place), self.children.split_off(place.min(self.children.len())));
        let (slots, bytes) = (self.slots.split_off(place), self.bytes.split_off(start));
        let mut right = Self { slots, bytes, shared: 0, children };
        right.shift(0, -(start as i32));
        right.find_heads();
        self.find_heads();
        // Keys often come in order, and then this half never grows again.
        *self = self.clone();
        right
    }

    fn shift(&mut self, from: usize, by: i32) {
        for slot in &mut self.slots[from..] {
            (slot.key, slot.value) = (slot.key.wrapping_add_signed(by), slot.value.wrapping_add_signed(by));
        }
    }
}

fn common_length(one: &[u8], other: &[u8]) -> usize {
    one.iter().zip(other).take_while(|(one, other)| one == other).count()
}

/// A number that is not greater for bytes that sort lower.
fn head_of(bytes: &[u8]) -> u32 {
    u32::from_be_bytes(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0)))
}

impl<'a> Cursor<'a> {
    fn new(root: &'a Node, start: &[u8]) -> Self {
        let (mut node, mut fence, mut depth) = (root, None, 0);
        while !node.children.is_empty() {
            let place = node.child_for(start);
            fence = node.slots.get(place + 1).map(|slot| node.key(slot)).or(fence);
            (node, depth) = (&node.children[place], depth + 1);
            if depth >= COLD_DEPTH {
                node.warm();
            }
        }
        let (Ok(place) | Err(place)) = node.search(start);
        Self { root, leaf: node, place, fence }
    }
}

impl<'a> Iterator for Cursor<'a> {
    type Item = Item<'a>;

    fn next(&mut self) -> Option<Item<'a>> {
        if self.place == self.leaf.slots.len() {
            *self = Self::new(self.root, self.fence?);
        }
        self.place += 1;
        self.leaf.item(self.place - 1)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand_chacha::ChaCha8Rng;
    use rand_chacha::rand_core::{Rng, SeedableRng};

    use super::*;

    type Model = BTreeMap<Vec<u8>, Vec<u8>>;

    fn items<'a>(model: impl Iterator<Item = (&'a Vec<u8>, &'a Vec<u8>)>) -> impl Iterator<Item = Item<'a>> {
        model.map(|(key, value)| (&key[..], &value[..]))
    }

    /// Checks that the leaves are equally deep and that no node is near empty.
    fn depth(node: &Node) -> usize {
        let depths: Vec<_> = node.children.iter().map(|child| depth(child)).collect();
        assert!(node.children.iter().all(|child| child.slots.len() >= 2) && depths.windows(2).all(|it| it[0] == it[1]));
        1 + depths.first().unwrap_or(&0)
    }

    #[test]
    fn it_agrees_with_the_standard_map_and_its_copies_stay_as_they_were() {
        // A long common prefix makes nodes that are full by their size, and so a deep tree.
        for (prefix, keys, least_depth) in [(0, 8000, 3), (3000, 300, 5)] {
            let (mut random, mut tree, mut model) = (ChaCha8Rng::seed_from_u64(1), Tree::default(), Model::new());
            let mut copies = Vec::new();
            for turn in 0..4 * keys {
                let key = [vec![7; prefix], (random.next_u32() % keys).to_string().into_bytes()].concat();
                let value = vec![turn as u8; turn as usize % 5];
                assert_eq!(tree.before(&key), items(model.range(..key.clone()).rev()).next());
                assert!(tree.seek(&key).take(3).eq(items(model.range(key.clone()..)).take(3)));
                assert_eq!(tree.get(&key).map(|(_, value)| value), model.get(&key).map(Vec::as_slice));
                if random.next_u32() % (4 * keys) >= turn {
                    assert_eq!(tree.insert((&key, &value)), !model.contains_key(&key));
                    model.entry(key).or_insert(value);
                } else {
                    assert_eq!(tree.remove(&key), model.remove(&key).is_some());
                }
                copies.extend((turn % (keys / 2) == 0).then(|| (tree.clone(), model.clone())));
            }
            assert!(model.keys().all(|key| tree.remove(key)));
            assert_eq!((tree.len(), tree.seek(&[]).next(), depth(&tree.root)), (0, None, 1));
            assert!(copies.iter().map(|(tree, _)| depth(&tree.root)).max() >= Some(least_depth));
            for (tree, model) in copies {
                assert!(tree.len() == model.len() && tree.seek(&[]).eq(items(model.iter())));
            }
        }
    }
}
