//! Names as byte strings that sort like the tree.

use dso_core::Name;
use smallvec::SmallVec;

/// Ends each label. It sorts before any byte inside one.
const END: u8 = 0;
/// Comes before a label's own 0 or 1, which is then written one higher.
const ESCAPE: u8 = 1;

/// The bytes of a path, and whatever follows them.
pub(super) type Key = SmallVec<[u8; 64]>;

/// The labels of a name below a zone's apex, from the apex down.
///
/// Once folded, paths compared bytewise are in the canonical order of RFC 4034 section 6.1, and a name's path is a
/// prefix of its descendants' paths and no others. A subtree is thus one range of any ordered table.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Path(pub(super) Key);

impl Path {
    /// The folded path of `name`, which is within `origin`.
    pub(crate) fn new(name: &Name, origin: &Name) -> Self {
        let mut path = Key::new();
        spell(name.as_wire(), origin, &mut path);
        path.make_ascii_lowercase();
        Self(path)
    }

    /// Whether this is `ancestor` or lies below it.
    pub(crate) fn is_within(&self, ancestor: &Self) -> bool {
        self.0.starts_with(&ancestor.0)
    }

    /// A bound that sorts after this subtree, and before any name that follows it. The apex has none.
    pub(crate) fn after_subtree(mut self) -> Option<Self> {
        *self.0.last_mut()? = END + 1;
        Some(self)
    }
}

/// Writes the path of a name in wire form, with its letter case.
pub(super) fn spell(wire: &[u8], origin: &Name, path: &mut Key) {
    if wire.len() <= origin.as_wire().len() {
        return;
    }
    let (label, parent) = wire[1..].split_at(wire[0].into());
    spell(parent, origin, path);
    if label.iter().all(|&byte| byte > ESCAPE) {
        path.extend_from_slice(label);
    } else {
        for &byte in label {
            match byte {
                END | ESCAPE => path.extend([ESCAPE, byte + 1]),
                _ => path.push(byte),
            }
        }
    }
    path.push(END);
}

/// Makes a path the start of the keys of that very name's records. An empty label marks its end.
pub(super) fn close(path: &mut Key) {
    path.push(END);
}

/// The name that a closed path spells.
pub(super) fn name_of(closed: &[u8], origin: &Name) -> Option<Name> {
    let unescape = |label: &[u8]| {
        let mut bytes = label.iter().copied();
        std::iter::from_fn(|| {
            bytes.next().and_then(|byte| if byte == ESCAPE { Some(bytes.next()? - 1) } else { Some(byte) })
        })
        .collect::<SmallVec<[u8; 64]>>()
    };
    let labels = closed.rsplit(|&byte| byte == END).filter(|label| !label.is_empty());
    match closed.contains(&ESCAPE) {
        true => Name::from_labels(labels.map(unescape).chain(origin.labels().map(SmallVec::from_slice))).ok(),
        false => Name::from_labels(labels.chain(origin.labels())).ok(),
    }
}
