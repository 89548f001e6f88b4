//! Waiting for a device to pair with (draft-ietf-dnssd-pairing-05 section 2.1).

use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::task::{Poll, Waker};
use std::{fmt, io};

use dso_core::browse::Offer;
use dso_core::{Subnet, Time};
use dso_link::Mdns;
use dso_link::mdns::{Advert, AdvertId};
use dso_link::pairing::SERVICE;

use super::{PairingAttempt, PairingError, anywhere};
use crate::io::{Stream, devices};
use crate::link::host::{Host, Reached, Tenant};
use crate::link::{LinkError, check_interfaces, chosen};
use crate::runtime::{Listener, Runtime};
use crate::seed;
use crate::server::listen::listen;
use crate::tls::anonymous;

/// The settings of a [`PairingListener`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PairingConfig {
    /// The names of the interfaces to use; by default all.
    pub interfaces: Vec<String>,
    /// Where to listen; by default on every address, at a port that the system picks.
    pub listen: Option<SocketAddr>,
    /// The name by which the other user picks this device, and which the whole link sees; by default a random one.
    pub instance: Option<String>,
    /// Whether to advertise it by Multicast DNS, as by default, unless it is on loopback. If not, the other device needs its address.
    pub advertise: bool,
}

/// Waits for one device to pair with, under a random host name.
pub struct PairingListener<R: Runtime> {
    listener: R::Listener,
    address: SocketAddr,
    instance: String,
    _advert: Option<Host<Advertising>>,
}

struct Advertising {
    id: AdvertId,
    /// The instance's name, once it is claimed.
    claimed: Option<String>,
    reader: Option<Waker>,
}

impl Default for PairingConfig {
    fn default() -> Self {
        Self { interfaces: Vec::new(), listen: None, instance: None, advertise: true }
    }
}

impl<R: Runtime> PairingListener<R> {
    /// Listens, and claims its name on the links, which takes about a second.
    pub async fn bind(config: PairingConfig) -> Result<Self, LinkError> {
        check_interfaces(&config.interfaces)?;
        let address = config.listen.unwrap_or_else(anywhere);
        let listener = listen(address, false).map_err(|error| LinkError::Listen { address, error })?;
        let (bound, random) = (listener.local_addr()?, seed()?.map(|byte| format!("{byte:02x}")));
        let mut instance = config.instance.unwrap_or_else(|| random[6..9].concat());
        let offer = Offer::new(&instance, SERVICE, bound.port())?;
        let only = Some(bound.ip()).filter(|ip| !ip.is_unspecified());
        let host = random[..6].concat().parse().map_err(io::Error::other)?;
        let advert = Advert::new(host).with_addresses(only).with_offer(offer);

        let tenant =
            |now, mdns: &mut Mdns| Ok(Advertising { id: mdns.advertise(now, advert), claimed: None, reader: None });
        let start = || Host::start::<R>(config.interfaces.clone(), Default::default(), tenant);
        let advert = (config.advertise && !bound.ip().is_loopback()).then(start).transpose()?;
        if let Some(advert) = &advert {
            instance = claimed(advert).await.unwrap_or(instance);
        }
        let mut address = bound;
        address.set_ip(reachable(bound.ip(), &config.interfaces)?);
        Ok(Self { listener: listener.try_into()?, address, instance, _advert: advert })
    }

    /// An address for the other device to connect to.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The name under which it is advertised.
    pub fn instance(&self) -> &str {
        &self.instance
    }

    /// Takes the first connection, and no other: each would be one more guess at the code.
    pub async fn accept(self) -> Result<PairingAttempt<R>, PairingError> {
        let (socket, _) = poll_fn(|context| self.listener.poll_accept(context)).await?;
        drop(self);
        socket.set_nonblocking(true)?;
        PairingAttempt::start(Stream::new(socket, anonymous::server()?)?, false).await
    }
}

impl<R: Runtime> fmt::Debug for PairingListener<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PairingListener").field("address", &self.address).finish_non_exhaustive()
    }
}

impl Advertising {
    /// There is no name to wait for without a link.
    fn is_settled(&self, mdns: &Mdns) -> bool {
        self.claimed.is_some() || mdns.interfaces().next().is_none()
    }
}

impl Tenant for Advertising {
    const IS_RESPONDER: bool = true;

    fn advance(&mut self, _: Time, mdns: &mut Mdns, _: &mut Reached) {
        // What others say is of no interest, and would pile up.
        _ = mdns.poll_change();
        if let Some((_, advert)) = mdns.poll_advertised() {
            self.claimed = advert.offers().first().map(|offer| offer.instance().into());
        }
        let is_over = self.is_settled(mdns);
        self.reader.take_if(|_| is_over).into_iter().for_each(Waker::wake);
    }

    fn deadline(&self) -> Option<Time> {
        None
    }

    fn close(&mut self, now: Time, mdns: &mut Mdns) {
        mdns.withdraw(now, self.id);
        self.reader.take().into_iter().for_each(Waker::wake);
    }
}

async fn claimed(advert: &Host<Advertising>) -> Option<String> {
    poll_fn(|context| {
        let outcome = advert.command(|tenant, mdns, _| {
            let is_over = tenant.is_settled(mdns);
            tenant.reader = (!is_over).then(|| context.waker().clone());
            if is_over { Poll::Ready(tenant.claimed.clone()) } else { Poll::Pending }
        });
        outcome.unwrap_or(Poll::Ready(None))
    })
    .await
}

/// In place of a wildcard, the interfaces' best address: IPv4 before IPv6, and one without a scope.
fn reachable(bound: IpAddr, interfaces: &[String]) -> io::Result<IpAddr> {
    let own = chosen(devices()?, interfaces).flat_map(|interface| interface.addresses).map(Subnet::address);
    let usable = own.filter(|address| bound.is_unspecified() && (bound.is_ipv6() || address.is_ipv4()));
    Ok(usable.min_by_key(|&address| (Subnet::from(address).is_link_local(), address.is_ipv6())).unwrap_or(bound))
}
