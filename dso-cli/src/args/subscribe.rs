//! The flags of the subcommands that subscribe, and what they make of a failure.

use dso_tokio::{Cause, Client, ClientConfig, Failure, Name, Status, Via};

use super::address::TLS_PORT;
use super::limit::{Limited, Setting};
use super::{ClientArgs, TlsArgs, via};
use crate::error::{Error, Result};

#[derive(Debug, clap::Args)]
pub(crate) struct SubscribeArgs {
    /// Use this transport alone. By default a named server means push; without one, the best that works is used
    #[arg(long, value_name = "TRANSPORT", value_parser = via::parser())]
    via: Option<via::Transport>,
    /// Print one JSON object a line
    #[arg(long)]
    pub(crate) json: bool,
    /// Set the limit on the records of a name or on their bytes, as in records=1000 or bytes=1MiB (repeatable)
    #[arg(long, value_name = "NAME=VALUE", value_parser = Setting::parse::<ClientConfig>)]
    limit: Vec<Setting>,
    /// Ask for names under local on this interface alone (repeatable); by default on all
    #[arg(long, value_name = "NAME")]
    pub(crate) interface: Vec<String>,
    #[command(flatten)]
    client: ClientArgs,
}

impl SubscribeArgs {
    /// The transport that was named, or else the one that a named server is asked for.
    pub(crate) fn transport(&self) -> via::Transport {
        self.via.unwrap_or(via::DEFAULT)
    }

    /// `search` has the domains to use in place of the system's search list.
    pub(crate) fn connect(&self, search: &[Name]) -> Result<Client> {
        let has_ds = self.client.tls.has_ds();
        if has_ds && self.transport().via == Via::Llq {
            return Err(Error::usage("LLQ is in cleartext, which DS pins forbid; use --via push or --via poll"));
        }
        let port = if has_ds { TLS_PORT } else { self.transport().port };
        let mut config = self.client.config(port).with(&self.limit)?;
        (config.interfaces, config.search) = (self.interface.clone(), search.to_vec());
        if config.server.is_some() && self.transport().via == Via::Mdns {
            return Err(Error::usage("Multicast DNS has no server; leave the server out"));
        }
        if self.transport().via != Via::Push && !has_ds && self.client.tls != TlsArgs::default() {
            tracing::warn!("the transport of --via is in cleartext, so the TLS flags have no effect");
        }
        let mut trust = self.client.tls.trust()?;
        if let Some(transport) = self.via {
            // Whoever names a transport in cleartext is not being downgraded to it.
            (config.transports, trust) = (vec![transport.via], trust.allow_cleartext());
        }
        Client::new(config, trust).map_err(Error::failed)
    }

    /// Looks for a sign of wrong flags in the status of a subscription that was never live.
    pub(crate) fn diagnose(&self, status: &Status) -> Result {
        let Some(failure) = status.failure() else { return Ok(()) };
        if matches!(failure.cause, Cause::Certificate(_) | Cause::NoPin(_) | Cause::Unvalidated(_)) {
            return Err(self.client.tls.explain(failure));
        }
        Ok(())
    }

    /// What to try about a failure of a subscription that was never live, which is retried meanwhile.
    pub(crate) fn hint(&self, failure: &Failure) -> Option<&'static str> {
        match failure.cause {
            Cause::NoDso(_) => Some(
                "poll the server's port for plain DNS with --via poll, or give its zone Push with `dso serve --follow`",
            ),
            _ => self.client.port_hint(failure, self.transport().via == Via::Push || self.client.tls.has_ds()),
        }
    }
}
