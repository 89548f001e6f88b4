//! A client's view is how far away it is.

use std::net::SocketAddr;

use dso_core::View;

use super::Config;
use crate::Mdns;
use crate::reach::Reach;

impl Reach {
    pub(super) const ALL: [Self; 3] = [Self::Realm, Self::Link, Self::Everywhere];

    pub(super) fn of_client(client: SocketAddr, config: &Config, mdns: &Mdns) -> Self {
        let is_on_link = !client.ip().to_canonical().is_loopback() && mdns.interfaces().any(|it| it.is_on_link(client));
        match () {
            () if !config.suppress_unusable => Self::Realm,
            () if is_on_link => Self::Link,
            () if config.realm.is_empty() || config.realm.iter().any(|it| it.contains(client.ip())) => Self::Realm,
            () => Self::Everywhere,
        }
    }

    pub(super) fn view(self) -> View {
        View(Self::ALL.iter().position(|reach| *reach == self).unwrap_or_default() as u32)
    }

    pub(super) fn of_view(view: View) -> Self {
        Self::ALL.get(view.0 as usize).copied().unwrap_or(Self::Everywhere)
    }
}
