//! The flags that say which server to use, and how to know that it is the right one.

use std::net::SocketAddr;
use std::path::PathBuf;

use dso_tokio::{Cause, ClientConfig, Failure, Pin, Trust};

use super::address::{self, Host};
use crate::error::{Error, Result};
use crate::files;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Finding the server")]
pub(crate) struct ClientArgs {
    /// The server to use; @HOST[:PORT] is short for this. The default port is 853 for TLS, 5352 for LLQ, else 53
    #[arg(long, value_name = "HOST[:PORT]")]
    server: Option<Host>,
    /// Use this resolver in place of the system's (repeatable)
    #[arg(long, value_name = "ADDR[:PORT]", value_parser = address::resolver)]
    resolver: Vec<SocketAddr>,
    #[command(flatten)]
    pub(crate) tls: TlsArgs,
}

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "TLS")]
pub(crate) struct TlsArgs {
    /// Trust the authorities in this PEM file in place of the system's
    #[arg(long, value_name = "FILE", group = "trust")]
    pub(crate) ca: Option<PathBuf>,
    /// Trust a server whose key has this SHA-256 pin, as `dso serve` prints it (repeatable)
    #[arg(long, value_name = "BASE64", group = "trust")]
    pub(crate) pin: Vec<Pin>,
    /// Trust each zone's servers by the pins in its DS records in this file, as `dso pin --zone` prints them
    #[arg(long, value_name = "FILE", groups = ["trust", "ds_source"])]
    pub(crate) ds: Option<PathBuf>,
    /// Trust each zone's servers by the pins in its DS records, which a resolver on loopback must validate
    #[arg(long, groups = ["trust", "ds_source"])]
    pub(crate) ds_lookup: bool,
    /// The algorithm number of DS records that hold pins; by default 225
    #[arg(long, value_name = "NUMBER", requires = "ds_source")]
    pub(crate) ds_algorithm: Option<u8>,
    /// Trust any server, and so anyone on the path to it
    #[arg(long, group = "trust")]
    pub(crate) insecure: bool,
    /// The name that the server's certificate must be for
    #[arg(long, value_name = "NAME")]
    pub(crate) tls_name: Option<String>,
    /// Present this PEM certificate chain to the server
    #[arg(long, value_name = "FILE", requires = "client_key")]
    pub(crate) client_cert: Option<PathBuf>,
    /// The PEM private key of --client-cert
    #[arg(long, value_name = "FILE", requires = "client_cert")]
    pub(crate) client_key: Option<PathBuf>,
}

impl ClientArgs {
    /// The client's settings, with `port` for a server that was named without one.
    pub(crate) fn config(&self, port: u16) -> ClientConfig {
        let mut config = ClientConfig::with_resolvers(self.resolver.iter().copied());
        config.server = self.server.as_ref().map(|host| host.or_port(port));
        config
    }

    /// What to check if a named server could not be reached, or does not speak what it was spoken to in.
    pub(crate) fn port_hint(&self, failure: &Failure, is_tls: bool) -> Option<&'static str> {
        self.server.as_ref()?;
        Some(match failure.cause {
            // A plain DNS port takes the start of a handshake for the length of a long message, and waits for the rest.
            Cause::Timeout if is_tls => "check that this is the server's port for TLS, and not the one for plain DNS",
            Cause::Network(_) if is_tls => "check that the server is running, and that this is its port for TLS",
            Cause::Network(_) | Cause::Timeout => {
                "check that the server is running, and that this is its port for plain DNS"
            }
            _ => return None,
        })
    }
}

impl TlsArgs {
    /// These flags, with what they leave open taken from `other`. The ways to trust a server count as one setting.
    pub(crate) fn or(self, mut other: Self) -> Self {
        let tls_name = self.tls_name.or(other.tls_name.take());
        let client_cert = self.client_cert.or(other.client_cert.take());
        let client_key = self.client_key.or(other.client_key.take());
        let trust = Self { tls_name: None, client_cert: None, client_key: None, ..self };
        Self { tls_name, client_cert, client_key, ..if trust == Self::default() { other } else { trust } }
    }

    pub(crate) fn trust(&self) -> Result<Trust> {
        let algorithm = self.ds_algorithm.unwrap_or(Pin::DS_ALGORITHM);
        let mut trust = match (&self.ca, &self.ds) {
            (Some(path), _) => Trust::authorities(files::authorities(path)?),
            (_, Some(path)) => files::ds_pins(path, algorithm)?,
            _ if self.ds_lookup => Trust::ds_lookup(algorithm),
            _ if !self.pin.is_empty() => Trust::pins(self.pin.iter().copied()),
            _ if self.insecure => {
                tracing::warn!("--insecure accepts any certificate, so anyone on the path can pose as the server");
                Trust::insecure()
            }
            _ => Trust::system(),
        };
        if let Some(name) = &self.tls_name {
            trust = trust.with_server_name(name).map_err(|error| Error::usage(format_args!("--tls-name: {error}")))?;
        }
        if let Some((chain, key)) = self.client_cert.as_ref().zip(self.client_key.as_ref()) {
            trust = trust.with_identity(files::identity(chain, key)?);
        }
        Ok(trust)
    }

    pub(crate) fn has_ds(&self) -> bool {
        self.ds.is_some() || self.ds_lookup
    }

    /// The failure as an error, which for a server that cannot be trusted names the flags that could help.
    pub(crate) fn explain(&self, failure: &Failure) -> Error {
        let remedy = match failure.cause {
            Cause::NoPin(_) => "add that zone's DS record to the file of --ds",
            Cause::Unvalidated(_) => "name a validating one with --resolver, or give the records with --ds",
            Cause::Certificate(_) if self.has_ds() => {
                "`dso pin CERTFILE --zone ZONE` prints the record that the zone needs"
            }
            Cause::Certificate(_) if self.pin.is_empty() => {
                "give its authority with --ca, its key with --pin (`dso serve` prints it), or the name that it is for with --tls-name"
            }
            Cause::Certificate(_) => {
                "give --pin the server's present pin, which changes at each start of `dso serve` without --cert or --state-dir"
            }
            _ => return Error::failed(failure),
        };
        Error::advising(failure, Some(remedy))
    }
}
