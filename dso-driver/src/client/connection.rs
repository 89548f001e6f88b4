//! A connection for ordinary requests.

use std::fmt;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::task::{Poll, ready};
use std::time::Duration;

use dso_core::client::{Cause, Config, DsPins, Endpoint, Failure};
use dso_core::session::CloseReason;
use dso_core::wire::{Deframer, frame};
use dso_core::{Bytes, Name, Record, Type};
use futures_lite::future;

use super::{Client, pins, system};
use crate::io::{Layer, Stream, within};
use crate::runtime::Runtime;
use crate::tls::{Mismatch, Trust, describe};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const RESPONSE_TIMEOUT: Duration = Duration::from_secs(10);

/// One connection to a DNS server, over TCP or TLS, for ordinary requests such as an UPDATE.
pub struct Connection<R: Runtime> {
    server: Endpoint,
    addresses: Vec<SocketAddr>,
    stream: Stream<R>,
    input: Deframer,
}

impl<R: Runtime> Connection<R> {
    /// Connects to `server`, over TLS if `trust` is given. A name is looked up as a [`Client`] with `config` would.
    ///
    /// A `trust` in DS records needs [`open_for`](Self::open_for), and fails here.
    pub async fn open(server: &Endpoint, trust: Option<&Trust>, config: &Config) -> Result<Self, Failure> {
        if trust.is_some_and(|trust| *trust.ds_pins() != DsPins::Off) {
            return Err(Failure::at(server.clone(), Cause::Certificate(Mismatch::NoZone.to_string())));
        }
        Self::connect(server, trust, &[], config).await
    }

    /// Connects over TLS to a server of `zone`, whose DS records apply if `trust` goes by such. Those that are looked up
    /// are asked for afresh.
    pub async fn open_for(zone: &Name, server: &Endpoint, trust: &Trust, config: &Config) -> Result<Self, Failure> {
        let pins = pins::of_zone::<R>(zone, trust.ds_pins(), config).await?;
        Self::connect(server, Some(trust), &pins, config).await
    }

    /// Sends a DNS message, given without its length, and waits up to ten seconds for the response with its ID.
    ///
    /// It is safe to cancel, if the next request has another ID.
    pub async fn exchange(&mut self, request: &[u8]) -> Result<Bytes, Failure> {
        let Self { server, stream, input, .. } = self;
        let exchange = async {
            stream.queue(&frame(request).map_err(io::Error::other)?)?;
            let mut buffer = [0; 4096];
            loop {
                while let Some(response) = input.pop() {
                    if response.get(..2) == request.get(..2) {
                        return Ok(response);
                    }
                }
                let read = poll_fn(|context| {
                    ready!(stream.poll_flush(context))?;
                    stream.poll_read(context, &mut buffer)
                });
                match read.await? {
                    0 => return Err(io::Error::other(CloseReason::PeerClosed)),
                    count => input.push(&buffer[..count]),
                }
                // A server that never stops sending must not keep the timer from being looked at.
                future::yield_now().await;
            }
        };
        within::<R, _>(RESPONSE_TIMEOUT, exchange).await.map_err(|error| Failure::at(server.clone(), describe(&error)))
    }

    /// Closes gracefully, as far as that needs no waiting.
    pub async fn close(mut self) {
        _ = poll_fn(|context| Poll::Ready(self.stream.poll_shutdown(context))).await;
    }

    /// The stream, and all the addresses that the server has.
    #[cfg(feature = "zone")]
    pub(crate) fn into_parts(self) -> (Stream<R>, Vec<std::net::IpAddr>) {
        (self.stream, self.addresses.iter().map(SocketAddr::ip).collect())
    }

    /// The address of this end.
    #[cfg(all(feature = "link", feature = "zone"))]
    pub(crate) fn local_address(&self) -> Result<std::net::IpAddr, Failure> {
        let address = socket2::SockRef::from(self.stream.socket()).local_addr();
        let address = address.and_then(|it| Ok(it.as_socket().ok_or(io::ErrorKind::InvalidData)?.ip()));
        address.map_err(|error| Failure::at(self.server.clone(), describe(&error)))
    }

    async fn connect(
        server: &Endpoint,
        trust: Option<&Trust>,
        pins: &[Record],
        config: &Config,
    ) -> Result<Self, Failure> {
        let fail = |error: io::Error| Failure::at(server.clone(), describe(&error));
        let connector = trust.map(Trust::connector).transpose().map_err(fail)?;
        let mut failure = Failure::at(server.clone(), Cause::NoAddress);
        let addresses = Self::addresses(server, config).await?;
        for address in addresses.clone() {
            let attempt = async {
                let tls = connector.as_ref().map_or(Ok(Layer::PLAIN), |connector| connector.start(server, pins))?;
                let mut stream = Stream::<R>::connect(address, tls)?;
                poll_fn(|context| stream.poll_open(context)).await.map(|()| stream)
            };
            match within::<R, _>(CONNECT_TIMEOUT, attempt).await {
                Ok(stream) => return Ok(Self { server: server.clone(), addresses, stream, input: Deframer::new() }),
                Err(_) if matches!(failure.cause, Cause::Certificate(_)) => {}
                Err(error) => failure = fail(error),
            }
        }
        Err(failure)
    }

    async fn addresses(server: &Endpoint, config: &Config) -> Result<Vec<SocketAddr>, Failure> {
        let (name, port) = match server {
            Endpoint::Address(address) => return Ok(vec![*address]),
            Endpoint::Named(name, port) => (name, *port),
        };
        let fail = |error: io::Error| Failure::from(describe(&error));
        let mut config = config.clone();
        config.server = None;
        system::complete(&mut config).map_err(fail)?;
        let mut addresses: Vec<_> = config.known_addresses(name).collect();
        let mut failure = None;
        if addresses.is_empty() {
            let client = Client::<R>::new(system::for_lookups(&config), Trust::system()).map_err(fail)?;
            for mut watch in [Type::A, Type::AAAA].map(|rtype| client.watch(name.clone(), rtype)) {
                let Some(update) = watch.next().await else { continue };
                addresses.extend(update.records().iter().filter_map(Record::as_address));
                failure = failure.or(update.status().failure().cloned());
            }
        }
        let addresses: Vec<_> = addresses.into_iter().map(|address| SocketAddr::new(address, port)).collect();
        failure.filter(|_| addresses.is_empty()).map_or(Ok(addresses), Err)
    }
}

impl<R: Runtime> fmt::Debug for Connection<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Connection")
            .field("server", &self.server)
            .field("addresses", &self.addresses)
            .finish_non_exhaustive()
    }
}
