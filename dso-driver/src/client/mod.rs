//! The async client.

mod browse;
mod connection;
#[cfg_attr(not(feature = "link"), path = "no_local.rs")]
mod local;
mod pins;
mod relay;
mod socket;
mod surroundings;
pub(crate) mod system;
mod task;
mod watch;

use std::collections::HashMap;
use std::marker::PhantomData;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::task::{Poll, Waker};
use std::{fmt, io};

use dso_core::browse::{Browser, Service, ServiceError};
use dso_core::client::{Config, Delivery, SubscriptionId};
use dso_core::{Name, Question, Record, Time, Type};

pub use self::browse::Browse;
pub use self::connection::Connection;
use self::local::Local;
pub use self::relay::Relay;
use self::relay::Relaying;
use self::surroundings::Surroundings;
use self::system::ResolvConf;
pub use self::system::system_config;
use self::task::Task;
pub use self::watch::Watch;
use crate::io::now;
use crate::runtime::Runtime;
use crate::tls::{Connector, Trust};
use crate::{lock, seed};

/// Watches DNS names. All its watches at one server share one connection.
///
/// It is a cheap handle to a background task, which closes its connections and ends once every handle and every
/// [`Watch`] is dropped.
pub struct Client<R> {
    handle: Arc<Handle>,
    runtime: PhantomData<fn() -> R>,
}

/// The application's hold on the task.
struct Handle {
    shared: Arc<Mutex<Shared>>,
}

struct Shared {
    core: dso_core::Client,
    resolvers: Vec<SocketAddr>,
    /// Where the resolvers come from, if they are the system's.
    resolv_conf: Option<ResolvConf>,
    /// The relay that the client works for, until the task ends.
    relay: Option<Box<Relaying>>,
    surroundings: Surroundings,
    /// Whether the network has changed since the task's last turn.
    has_moved: bool,
    readers: HashMap<SubscriptionId, Waker>,
    task: Option<Waker>,
    closed: bool,
    /// Those who wait for the task to end; `None` once it has.
    mourners: Option<Vec<Waker>>,
}

impl<R: Runtime> Client<R> {
    /// A client for any name, with the system's resolvers and certificate authorities.
    ///
    /// # Errors
    ///
    /// If the resolvers cannot be read, or the caller is in no runtime.
    pub fn from_system() -> io::Result<Self> {
        Self::new(Config::default(), Trust::system())
    }

    /// A client with these settings. If they name neither a resolver nor a server's address, it uses the system's
    /// resolvers, and follows them as they change.
    ///
    /// # Errors
    ///
    /// If the settings and the trust leave no transport, the system's resolvers are needed and cannot be read, an
    /// interface that is named does not exist, or the caller is in no runtime.
    pub fn new(mut config: Config, trust: Trust) -> io::Result<Self> {
        trust.configure(&mut config);
        if config.transports.is_empty() {
            let cause =
                "no transport is allowed; with a pin or a server name, all but Push need Trust::allow_cleartext";
            return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
        }
        Self::start(config, trust.connector()?)
    }

    pub(crate) fn start(mut config: Config, connector: Connector) -> io::Result<Self> {
        let resolv_conf = system::complete(&mut config)?;
        let resolvers = config.resolvers.clone();
        let mut core = dso_core::Client::new(config.clone(), seed()?);
        let local = Local::<R>::new(&mut core, &config)?;
        let (surroundings, mourners) = (Surroundings::new(&config, local.is_some()), Some(Vec::new()));
        let (relay, has_moved, readers, task, closed) = Default::default();
        let shared =
            Shared { core, resolvers, resolv_conf, relay, surroundings, has_moved, readers, task, closed, mourners };
        let shared = Arc::new(Mutex::new(shared));
        R::spawn(Task::new(shared.clone(), connector, local).run())?;
        Ok(Self { handle: Arc::new(Handle { shared }), runtime: PhantomData })
    }
}

impl<R> Client<R> {
    /// Watches the records of one name and type, through any aliases. Each update has a whole set.
    ///
    /// With Push, a first set that is empty comes two seconds late, since nothing says that no more will follow.
    pub fn watch(&self, name: Name, rtype: Type) -> Watch {
        self.watch_with(Question::new(name, rtype), Delivery::default())
    }

    /// As [`watch`](Self::watch), with a choice of class and of updates.
    pub fn watch_with(&self, question: Question, delivery: Delivery) -> Watch {
        let subscription = self.handle.command(|shared, now| shared.core.subscribe_with(now, question, delivery));
        Watch::new(self.handle.clone(), subscription)
    }

    /// Browses for the instances of a service (RFC 6763), each resolved to its host, port, addresses and keys.
    pub fn browse(&self, service: Service) -> Browse {
        Browse::new(self.handle.clone(), Browser::new(service), false)
    }

    /// Browses for a type of service, such as `_ipp._tcp`, in all the domains that the network recommends, and with the
    /// feature `link` in `local.` (RFC 6763 section 11). It follows those as they change.
    pub fn browse_everywhere(&self, service: &str) -> Result<Browse, ServiceError> {
        Ok(Browse::new(self.handle.clone(), Browser::new(Service::new(service, Name::local())?), true))
    }

    /// Tells the server that a watched record seems to be wrong. A Discovery Proxy then checks it.
    pub fn reconfirm(&self, record: &Record) {
        self.handle.command(|shared, now| shared.core.reconfirm(now, record));
    }

    /// Starts over after the machine has changed networks. The records are kept, and only true changes are reported.
    pub fn network_changed(&self) {
        self.handle.command(|shared, now| shared.check_network(now, true));
    }

    /// Ends every watch, and waits up to two seconds for the connections to close gracefully.
    pub async fn close(&self) {
        self.handle.close();
        std::future::poll_fn(|context| match &mut lock(&self.handle.shared).mourners {
            None => Poll::Ready(()),
            Some(mourners) => {
                mourners.retain(|other| !other.will_wake(context.waker()));
                mourners.push(context.waker().clone());
                Poll::Pending
            }
        })
        .await;
    }
}

impl<R> Clone for Client<R> {
    fn clone(&self) -> Self {
        Self { handle: self.handle.clone(), runtime: PhantomData }
    }
}

impl<R> fmt::Debug for Client<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").finish_non_exhaustive()
    }
}

impl Handle {
    /// Runs a command, and has the task carry out what follows from it.
    fn command<T>(&self, command: impl FnOnce(&mut Shared, Time) -> T) -> T {
        let mut shared = lock(&self.shared);
        let result = command(&mut shared, now());
        if shared.closed {
            shared.core.close(now());
        }
        let task = shared.task.take();
        drop(shared);
        task.into_iter().for_each(Waker::wake);
        result
    }

    fn close(&self) {
        self.command(|shared, _| shared.closed = true);
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.close();
    }
}

impl Shared {
    fn advance_relay(&mut self, now: Time) {
        self.relay.iter_mut().for_each(|relay| relay.advance(now, &mut self.core));
    }

    /// Starts over if the network is known to have changed, or the system's resolvers have.
    fn check_network(&mut self, now: Time, changed: bool) {
        let current = self.resolv_conf.as_mut().and_then(|file| file.read_again(now, changed));
        let other = current.filter(|current| *current != self.resolvers);
        if changed || other.is_some() {
            self.resolvers = other.unwrap_or_else(|| self.resolvers.clone());
            self.has_moved = true;
            self.core.network_changed(now, self.resolvers.clone());
        }
    }
}
