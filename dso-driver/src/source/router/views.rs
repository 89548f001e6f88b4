//! A router's views, each of which stands for one view of every source.

use std::collections::HashMap;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use dso_core::View;

/// Views are never forgotten, since any connection may still be in one. Access rules make only a few.
const MAX_VIEWS: usize = 65_536;
/// For the clients beyond that, who cannot subscribe.
const NO_ROOM: View = View(u32::MAX);

/// The view that each route has of a client, or `None` where it keeps the client out.
type Parts = Arc<[Option<View>]>;

/// Numbering the combinations leaves each source all the bits of a view.
#[derive(Debug, Default)]
pub(super) struct Views {
    known: RwLock<Known>,
}

#[derive(Debug, Default)]
struct Known {
    parts: Vec<Parts>,
    numbers: HashMap<Parts, View>,
}

impl Views {
    pub(super) fn combine(&self, parts: &[Option<View>]) -> View {
        if let Some(&view) = self.read().numbers.get(parts) {
            return view;
        }
        let known = &mut *self.known.write().unwrap_or_else(PoisonError::into_inner);
        if known.parts.len() >= MAX_VIEWS {
            return NO_ROOM;
        }
        *known.numbers.entry(parts.into()).or_insert_with_key(|parts| {
            known.parts.push(parts.clone());
            View(known.parts.len() as u32 - 1)
        })
    }

    /// One route's part of `view`.
    pub(super) fn part(&self, view: View, route: usize) -> Option<View> {
        self.read().parts.get(view.0 as usize)?[route]
    }

    /// The views in which a route has `part`.
    pub(super) fn with_part(&self, route: usize, part: View) -> Vec<View> {
        let known = self.read();
        (0..).zip(&known.parts).filter(|(_, parts)| parts[route] == Some(part)).map(|(view, _)| View(view)).collect()
    }

    fn read(&self) -> RwLockReadGuard<'_, Known> {
        self.known.read().unwrap_or_else(PoisonError::into_inner)
    }
}
