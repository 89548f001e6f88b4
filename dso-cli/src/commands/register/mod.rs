//! `dso register`.

#[cfg(feature = "private")]
mod private;
mod report;

use std::ffi::OsString;
use std::net::{IpAddr, SocketAddr};
use std::os::unix::ffi::OsStrExt;
use std::time::Duration;

use dso_tokio::zone::srp::{self, Config};
use dso_tokio::{Cause, HostLabel, Name, Offer, Rcode, Registration, RegistrationEvent};

use self::report::Report;
use crate::args::address::{DNS_PORT, TLS_PORT};
use crate::args::{ClientArgs, TlsArgs, address, machine_name, number};
use crate::device::DeviceArgs;
use crate::error::{Error, Result};
use crate::report::while_read;
use crate::stop::Stop;

const EXAMPLES: &str = "\
Examples:
  dso register 'Lab camera' _http._tcp 80 path=/live
  dso register Printer _ipp._tcp 631 rp=q1 --subtype _color --domain example.com --host p1
  dso register Printer _ipp._tcp 631 @127.0.0.1:5300 --domain example.com --json
  dso register --private Photos _http._tcp 8080 --peer phone";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The name that people see, as plain text
    instance: String,
    /// The type of service, such as _ipp._tcp
    service: String,
    /// The service's port
    #[arg(value_parser = number::between::<u16>(0, u16::MAX.into()))]
    port: u16,
    /// For the TXT record; a KEY may stand alone
    #[arg(value_name = "KEY=VALUE")]
    keys: Vec<OsString>,
    /// List it under this subtype too (repeatable)
    #[arg(long, value_name = "NAME")]
    subtype: Vec<String>,
    /// The domain to register in; by default the one that the network recommends
    #[arg(long, value_name = "ZONE")]
    domain: Option<Name>,
    /// Ask for that recommendation under this domain in place of the system's search list (repeatable)
    #[arg(long, value_name = "DOMAIN", conflicts_with = "domain")]
    search: Vec<Name>,
    /// The first label of the host's name; by default this machine's
    #[arg(long, value_name = "LABEL")]
    host: Option<HostLabel>,
    /// The host's address (repeatable); by default those of the interface that leads to the registrar
    #[arg(long, value_name = "IP")]
    address: Vec<IpAddr>,
    /// The lease to ask for, in seconds; by default 7200
    #[arg(long, value_name = "S", value_parser = number::between::<u64>(1, u32::MAX.into()))]
    lease: Option<u64>,
    /// Use only TLS. Without this, a named server gets TCP, and one that is found gets TLS if it offers that
    #[arg(long)]
    tls: bool,
    /// Use Multicast DNS on this interface alone (repeatable); by default on all
    #[arg(long, value_name = "NAME")]
    interface: Vec<String>,
    /// Do not fall back on Multicast DNS
    #[arg(long, conflicts_with = "interface")]
    no_mdns: bool,
    /// Offer it to paired devices alone, in the domain local
    #[arg(long, conflicts_with_all = ["domain", "search", "host", "address", "lease", "tls", "no_mdns", "server", "trust", "tls_name", "client_cert"])]
    private: bool,
    /// With --private, offer it to this device alone (repeatable); by default to all, also those that are paired later
    #[arg(long, value_name = "NAME", requires = "private")]
    peer: Vec<String>,
    /// With --private, where its server listens; by default on every address, at a port that the system picks
    #[arg(long, value_name = "ADDR:PORT", requires = "private", value_parser = address::listener)]
    listen: Option<SocketAddr>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    client: ClientArgs,
}

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        if self.private {
            #[cfg(feature = "private")]
            return self.run_private(stop).await;
            #[cfg(not(feature = "private"))]
            return Err(Error::not_built());
        }
        let (config, device) = (self.config()?, self.device.device()?);
        let mut lookups = self.client.config(DNS_PORT);
        (lookups.interfaces, lookups.search) = (self.interface.clone(), self.search.clone());
        let mut builder = Registration::builder(config.clone(), device.host_key()?).lookups(lookups);
        // A registrar that is found has no name that the user could have vouched for.
        if self.client.tls != TlsArgs::default() || self.tls && config.registrar.is_some() {
            builder = builder.trust(self.client.tls.trust()?);
        }
        if self.no_mdns {
            builder = builder.without_multicast();
        }
        let share = device.share_host(&config)?;
        let mut registration = builder.start().map_err(Error::failed)?;
        let outcome = stop.or(while_read(self.follow(&mut registration, &config))).await;
        let withdrawal = async {
            if share.was_last() { registration.close().await } else { registration.close_keeping_host().await }
        };
        if let (Some(Err(error)), Ok(())) = (stop.race(withdrawal).await, &outcome) {
            tracing::warn!("if the service is registered, it stays so until its lease ends: {error}");
        }
        outcome
    }

    async fn follow(&self, registration: &mut Registration, config: &Config) -> Result {
        let (mut report, mut was_registered) = (Report::new(self.json, config, !self.no_mdns), false);
        while let Some(event) = registration.next().await {
            was_registered |= matches!(event, RegistrationEvent::Registered(_));
            // Trying again does not mend wrong flags, but a registrar that was once right may be so again.
            if let (RegistrationEvent::Failed(error), false) = (&event, was_registered) {
                self.diagnose(error, config)?;
            }
            report.tell(event).await?;
        }
        Ok(())
    }

    fn diagnose(&self, error: &srp::Error, config: &Config) -> Result {
        let remedy = match error {
            srp::Error::Unreachable(failure) => match failure.cause {
                Cause::Certificate(_) | Cause::NoPin(_) | Cause::Unvalidated(_) => {
                    return Err(self.client.tls.explain(failure));
                }
                _ => return Ok(()),
            },
            srp::Error::TooLarge => None,
            _ if config.registrar.is_none() => return Ok(()),
            srp::Error::Rejected { rcode: Rcode::NOTAUTH | Rcode::NOTZONE, .. } => Some("give its zone with --domain"),
            srp::Error::Rejected { rcode: Rcode::REFUSED, .. } => Some("its log says why; see --allow-register"),
            _ => return Ok(()),
        };
        Err(Error::advising(error, remedy))
    }

    fn config(&self) -> Result<Config> {
        let mut config = Config::new(self.host()?, [self.offer()?]);
        config.registrar = self.client.config(if self.tls { TLS_PORT } else { DNS_PORT }).server;
        if config.registrar.is_some() && !self.tls && self.client.tls != TlsArgs::default() {
            return Err(Error::usage("the TLS flags would have no effect on a registration in cleartext; add --tls"));
        }
        if let Some(domain) = self.domain.as_ref().filter(|domain| domain.is_local() || domain.is_root()) {
            return Err(Error::Usage(format!("{domain} has no registrar; leave --domain out to use Multicast DNS")));
        }
        if let Some(address) = self.address.iter().find(|it| it.is_unspecified() || it.is_multicast()) {
            return Err(Error::Usage(format!("--address: {address} is no address of a host")));
        }
        (config.domain, config.addresses, config.require_tls) = (self.domain.clone(), self.address.clone(), self.tls);
        config.lease = self.lease.map_or(config.lease, Duration::from_secs);
        Ok(config)
    }

    fn host(&self) -> Result<HostLabel> {
        let own = || machine_name()?.parse().ok();
        self.host.clone().or_else(own).ok_or_else(|| Error::usage("this machine has no name to use; give --host"))
    }

    fn offer(&self) -> Result<Offer> {
        let Self { instance, service, .. } = self;
        let explain = |what: String| move |error| Error::Usage(format!("cannot register {what}: {error}"));
        let mut offer =
            Offer::new(instance, service, self.port).map_err(explain(format!("'{instance}' as '{service}'")))?;
        for pair in &self.keys {
            offer = offer.with_key(pair.as_bytes()).map_err(explain(format!("the key '{}'", pair.display())))?;
        }
        for subtype in &self.subtype {
            offer = offer.with_subtype(subtype).map_err(explain(format!("the subtype '{subtype}'")))?;
        }
        Ok(offer)
    }
}
