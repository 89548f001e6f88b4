//! One attempt at pairing, from the connection to the users' verdict.

use std::future::poll_fn;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use std::{fmt, io};

use dso_core::browse::Instance;
use dso_core::client::Cause;
use dso_link::pairing::{self, Code, Exchange, Pairing};
use dso_link::private::on_link;

use crate::io::{Alarm, Stream, devices, now, within};
use crate::runtime::Runtime;
use crate::seed;
use crate::tls::{anonymous, describe};

/// For each of a device's addresses, and then for TLS.
const CONNECTING: Duration = Duration::from_secs(3);
const HANDSHAKE: Duration = Duration::from_secs(10);

/// An attempt at pairing that has got as far as the code. Dropping it is how the user says no.
///
/// Show the [`code`](Self::code), and call [`agree`](Self::agree) if the user finds the same on the other device.
#[must_use = "dropping an attempt refuses it"]
pub struct PairingAttempt<R: Runtime> {
    wire: Wire<R>,
    code: Code,
}

/// Why no pairing came about.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PairingError {
    /// There is no connection, or no TLS on it.
    #[error("{0}")]
    Connection(Cause),
    /// The other device offers only this, with which the code would prove too little.
    #[error("the other device has only {0}, which is not safe to pair over")]
    WeakTls(&'static str),
    /// The exchange has failed.
    #[error(transparent)]
    Exchange(#[from] pairing::Error),
}

struct Wire<R: Runtime> {
    stream: Stream<R>,
    exchange: Exchange,
    alarm: Alarm<R>,
}

impl<R: Runtime> PairingAttempt<R> {
    /// Connects to the device that is waiting at this address. A link-local one with no scope is tried on each link.
    pub async fn connect(address: SocketAddr) -> Result<Self, PairingError> {
        let lacks_scope =
            matches!(address, SocketAddr::V6(v6) if v6.ip().is_unicast_link_local() && v6.scope_id() == 0);
        Self::connect_to_any(if lacks_scope { near(&[address.ip()], address.port())? } else { vec![address] }).await
    }

    /// Connects to a device that browsing for [`pairing::SERVICE`] in `local.` has found.
    pub async fn connect_to(device: &Instance) -> Result<Self, PairingError> {
        Self::connect_to_any(near(&device.addresses, device.port)?).await
    }

    /// Only one address gets as far as TLS, so this is still one guess at the code.
    async fn connect_to_any(addresses: Vec<SocketAddr>) -> Result<Self, PairingError> {
        let mut failure = PairingError::Connection(Cause::Network("it has no address on this machine's links".into()));
        for address in addresses {
            let connecting = async {
                let mut stream = Stream::connect(address, anonymous::client()?)?;
                within::<R, _>(CONNECTING, poll_fn(|context| stream.poll_connect(context))).await.map(|()| stream)
            };
            match connecting.await {
                Ok(stream) => return Self::start(stream, true).await,
                Err(error) => failure = error.into(),
            }
        }
        Err(failure)
    }

    pub(super) async fn start(mut stream: Stream<R>, is_client: bool) -> Result<Self, PairingError> {
        within::<R, _>(HANDSHAKE, poll_fn(|context| stream.poll_open(context))).await?;
        // The last of the handshake, so that a peer which is turned down does not take it for a fault of TLS.
        within::<R, _>(HANDSHAKE, poll_fn(|context| stream.poll_flush(context))).await?;
        let exported = stream.layer().openssl().ok_or("cleartext").and_then(anonymous::export);
        let (secret, hash) = exported.map_err(PairingError::WeakTls)?;
        let side = if is_client { Exchange::client } else { Exchange::server };
        let mut wire = Wire { stream, exchange: side(now(), secret, hash, seed()?), alarm: Alarm::new() };
        let code = wire.until(Exchange::code).await?;
        Ok(Self { wire, code })
    }

    /// The seven digits that both devices must show.
    pub fn code(&self) -> Code {
        self.code
    }

    /// Waits until the attempt has failed, so that a user is not asked in vain. It is safe to cancel.
    pub async fn failed(&mut self) -> PairingError {
        let Err(error) = self.wire.until(|_| None::<std::convert::Infallible>).await;
        error
    }

    /// Tells the other device this one's name, and waits for its user to agree too. Store what this gives.
    pub async fn agree(mut self, name: &str) -> Result<Pairing, PairingError> {
        // A device that has given up meanwhile is not told the name.
        self.wire.until(|_| Some(())).await?;
        self.wire.exchange.agree(name)?;
        let pairing = self.wire.until(|exchange| exchange.outcome()?.ok()).await?;
        // Both have all that they need, however the connection ends.
        _ = within::<R, _>(CONNECTING, poll_fn(|context| self.wire.stream.poll_shutdown(context))).await;
        Ok(pairing)
    }
}

impl<R: Runtime> fmt::Debug for PairingAttempt<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PairingAttempt").finish_non_exhaustive()
    }
}

impl From<io::Error> for PairingError {
    fn from(error: io::Error) -> Self {
        Self::Connection(describe(&error))
    }
}

impl<R: Runtime> Wire<R> {
    /// Runs the exchange until it has what is wanted, and has sent all that it has, or until it fails.
    async fn until<T>(&mut self, wanted: impl Fn(&Exchange) -> Option<T>) -> Result<T, PairingError> {
        poll_fn(|context| {
            self.exchange.handle_timeout(now());
            self.receive(context)?;
            self.exchange.outcome().transpose()?;
            self.alarm.set(context, self.exchange.deadline());
            self.exchange.poll_transmit().into_iter().try_for_each(|bytes| self.stream.queue(&bytes))?;
            ready!(self.stream.poll_flush(context))?;
            wanted(&self.exchange).map_or(Poll::Pending, |value| Poll::Ready(Ok(value)))
        })
        .await
    }

    fn receive(&mut self, context: &mut Context<'_>) -> io::Result<()> {
        let mut buffer = [0; 512];
        while self.exchange.outcome().is_none() {
            match self.stream.poll_read(context, &mut buffer) {
                Poll::Pending => break,
                Poll::Ready(Ok(count @ 1..)) => self.exchange.handle_input(now(), &buffer[..count]),
                Poll::Ready(Err(error)) if error.kind() == io::ErrorKind::InvalidData => return Err(error),
                Poll::Ready(_) => self.exchange.handle_closed(),
            }
        }
        Ok(())
    }
}

fn near(addresses: &[IpAddr], port: u16) -> io::Result<Vec<SocketAddr>> {
    let interfaces = Vec::from_iter(devices()?.into_iter().map(|device| device.interface));
    Ok(addresses.iter().flat_map(|&address| on_link(address, port, &interfaces)).collect())
}
