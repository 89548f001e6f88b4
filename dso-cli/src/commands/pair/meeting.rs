//! `dso pair accept` and `dso pair connect`.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use dso_tokio::link::pairing::{MAX_NAME, SERVICE};
use dso_tokio::{
    BrowseEvent, Client, ClientConfig, Instance, LinkError, Name, PairingAttempt, PairingConfig, PairingError,
    PairingListener, Service, Trust, Via,
};
use tokio::time::{Instant, timeout_at};

use super::{Accept, Connect, Meeting, qr};
use crate::device::Device;
use crate::error::{Context, Error, Result};
use crate::remote::unix_time;
use crate::style::printable;
use crate::{args, output};

/// How long the link has to list the devices that are waiting, and to find one that is named.
const LISTING: Duration = Duration::from_secs(2);
const SEARCH: Duration = Duration::from_secs(8);

impl Accept {
    pub(super) async fn run(self) -> Result {
        let (device, name) = self.meeting.prepare()?;
        let mut config = PairingConfig::default();
        (config.listen, config.instance, config.advertise) = (self.listen, self.instance, !self.no_mdns);
        config.interfaces = self.meeting.interface.clone();
        let listener = PairingListener::bind(config).await.map_err(|error| match error {
            LinkError::Offer(_) => Error::usage(format_args!("--instance: {error}")),
            _ => Error::of_link(error),
        })?;
        let address = listener.address();
        if address.ip().is_unspecified() {
            tracing::warn!("no interface is up that another device could reach");
        }
        output::print([format!("ready pairing={address} instance={}", printable(listener.instance()))]).await?;
        qr::show(self.meeting.qr, &address.to_string());
        self.meeting.finish(listener.accept().await.map_err(failure)?, &device, &name).await
    }
}

impl Connect {
    pub(super) async fn run(self) -> Result {
        let Some(target) = &self.target else { return self.list().await };
        if target.parse::<IpAddr>().is_ok() {
            return Err(Error::Usage(format!(
                "{target} has no port; give the ADDR:PORT that `dso pair accept` printed"
            )));
        }
        let (device, name) = self.meeting.prepare()?;
        let attempt = match target.parse::<SocketAddr>() {
            Ok(address) => PairingAttempt::connect(address).await,
            Err(_) => {
                let is_wanted = |it: &Instance| printable(&it.name).eq_ignore_ascii_case(target);
                let found = self.waiting(SEARCH, is_wanted).await?.into_iter().find(is_wanted);
                let unknown = || format!("no device is waiting as '{target}'; `dso pair connect` lists those that are");
                PairingAttempt::connect_to(&found.ok_or_else(|| Error::Failed(unknown()))?).await
            }
        };
        let attempt = attempt.context(format_args!("cannot pair with {target}"))?;
        self.meeting.finish(attempt, &device, &name).await
    }

    async fn list(&self) -> Result {
        let waiting = self.waiting(LISTING, |_| false).await?;
        match waiting.is_empty() {
            true => tracing::info!("no device is waiting; run `dso pair accept` on the other one"),
            false => tracing::info!("run `dso pair connect NAME` with the name that the other device shows"),
        }
        output::print(waiting.into_iter().map(|instance| printable(&instance.name))).await
    }

    /// Those that are there once the time is up, or once the one that is wanted is among them.
    async fn waiting(&self, patience: Duration, is_wanted: impl Fn(&Instance) -> bool) -> Result<Vec<Instance>> {
        let mut config = ClientConfig::default();
        (config.transports, config.interfaces) = (vec![Via::Mdns], self.meeting.interface.clone());
        let client = Client::new(config, Trust::default()).map_err(Error::failed)?;
        let mut browse = client.browse(Service::new(SERVICE, Name::local()).map_err(Error::failed)?);
        let (end, mut found) = (Instant::now() + patience, Vec::<Instance>::new());
        while !found.iter().any(&is_wanted)
            && let Ok(Some(event)) = timeout_at(end, browse.next()).await
        {
            match event {
                BrowseEvent::Up(instance) | BrowseEvent::Change(instance) => {
                    found.retain(|other| other.name != instance.name);
                    found.push(instance);
                }
                BrowseEvent::Down(instance) => found.retain(|other| other.name != instance.name),
                BrowseEvent::Status(status) => status.failure().map_or(Ok(()), |it| Err(Error::failed(it)))?,
                _ => {}
            }
        }
        Ok(found)
    }
}

impl Meeting {
    /// Finds out what would fail only after the other device has stored the pairing. Also gives this one's name.
    fn prepare(&self) -> Result<(Device, String)> {
        let name = self.name.clone().or_else(args::machine_name);
        let name = name.ok_or_else(|| Error::usage("this machine has no name to use; give --name"))?;
        if !(1..=MAX_NAME).contains(&name.len()) {
            return Err(Error::Usage(format!("--name: a device's name has 1 to {MAX_NAME} bytes")));
        }
        let device = self.device.device()?;
        device.kept_pairings().map(|_| (device, name))
    }

    async fn finish(&self, mut attempt: PairingAttempt, device: &Device, name: &str) -> Result {
        output::print([format!("code {}", attempt.code())]).await?;
        qr::show(self.qr, &attempt.code().to_string());
        tokio::select! {
            error = attempt.failed() => return Err(failure(error)),
            answer = tokio::task::spawn_blocking(ask) => answer.map_err(Error::failed)??,
        }
        let mut pairing = attempt.agree(name).await.map_err(failure)?;
        // It is stored as it is printed, so that the user can type it.
        pairing.name = Some(printable(pairing.name.trim())).filter(|name| !name.is_empty()).unwrap_or("unnamed".into());
        pairing.expires = self.expires.map(|lifetime| unix_time().saturating_add(lifetime.as_secs()));
        let stored = device.edit_pairings(|pairings| Ok(pairings.add(pairing).name.clone()))?;
        output::print([format!("paired {stored}")]).await
    }
}

/// Fails unless the user says yes.
fn ask() -> Result {
    loop {
        output::complain("Does the other device show the same code? [y/n]");
        let line = io::stdin().lines().next().transpose().context("cannot read standard input")?;
        let line = line.ok_or_else(|| Error::failed("not paired: standard input ended before y or n"))?;
        match &*line.trim().to_lowercase() {
            "y" | "yes" => return Ok(()),
            "n" | "no" => return Err(Error::failed("not paired: you have refused the code")),
            _ => {}
        }
    }
}

fn failure(error: PairingError) -> Error {
    Error::Failed(format!("not paired: {error}"))
}
