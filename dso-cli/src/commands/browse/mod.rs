//! `dso browse`.

mod json;
#[cfg(feature = "private")]
mod private;
mod table;
mod text;

use dso_tokio::{BrowseEvent, Instance, Name, Service, ServiceError};
use jiff::Timestamp;

use self::table::Table;
use self::text::TextView;
use crate::args::SubscribeArgs;
use crate::device::DeviceArgs;
use crate::error::{Error, Result};
use crate::output;
use crate::report::{self, Monitor, State};
use crate::screen::Screen;
use crate::stop::Stop;
use crate::style::{Palette, count};

const EXAMPLES: &str = "\
Examples:
  dso browse _ipp._tcp
  dso browse _ipp._tcp local --interface eth0
  dso browse _ipp._tcp example.com
  dso browse _printer._sub._http._tcp example.com @127.0.0.1:8853 --ca cert.pem --json
  dso browse --private _http._tcp";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The type of service, such as _ipp._tcp, or a subtype, such as _printer._sub._http._tcp
    service: String,
    /// The domain to look in, which for the link is local. By default local, and all that the network recommends
    domain: Option<Name>,
    /// Without DOMAIN, ask for recommendations under this domain in place of the system's search list (repeatable)
    #[arg(long, value_name = "DOMAIN", conflicts_with = "domain")]
    search: Vec<Name>,
    /// Show the private services of the paired devices nearby
    #[arg(long, conflicts_with_all = ["search", "via", "limit", "server", "trust", "tls_name", "client_cert"])]
    private: bool,
    /// With --private, ask for the devices by name in place of listing all on the link
    #[arg(long, requires = "private")]
    direct: bool,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    subscribe: SubscribeArgs,
}

/// What there is to say, in any format.
enum Event {
    Status(State),
    Up(Instance),
    Change(Instance),
    Down(Instance),
    /// All the instances that were there at the start are up.
    Settled,
    /// A warning was logged, perhaps in place of the table.
    Warned,
}

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        if self.private {
            #[cfg(feature = "private")]
            return self.run_private(stop).await;
            #[cfg(not(feature = "private"))]
            return Err(Error::not_built());
        }
        let (service, client) = (self.service()?, self.subscribe.connect(&self.search)?);
        let mut browse = match self.domain {
            Some(_) => client.browse(service.clone()),
            None => client.browse_everywhere(&self.service).map_err(Error::usage)?,
        };
        let outcome = self.show(service, async || browse.next().await, stop).await;
        client.close().await;
        outcome
    }

    async fn show(&self, service: Service, source: impl Source, stop: &mut Stop) -> Result {
        let screen = if self.subscribe.json { None } else { Screen::open()? };
        let mut feed = Feed { source, monitor: Monitor::new(&self.subscribe) };
        match screen {
            Some(screen) => draw(&mut feed, screen, Table::new(Palette::stdout(), service), stop).await,
            None => {
                let text = (!self.subscribe.json).then(|| TextView::new(Palette::stdout(), service));
                stop.or(report::while_read(print(&mut feed, text))).await
            }
        }
    }

    /// Without a domain it is in the root, so that each instance is shown with its own.
    fn service(&self) -> Result<Service> {
        let (service, domain) = (&self.service, self.domain.clone().unwrap_or(Name::local()));
        Service::new(service, self.domain.clone().unwrap_or(Name::root())).map_err(|error| match error {
            ServiceError::TypeEnumeration => {
                Error::usage(format_args!("{error}; use `dso watch _services._dns-sd._udp.{domain} PTR`"))
            }
            _ => Error::usage(format_args!("cannot browse '{service}': {error}")),
        })
    }
}

/// Gives a browse's next event. It is safe to cancel.
trait Source: AsyncFnMut() -> Option<BrowseEvent> {}

impl<F: AsyncFnMut() -> Option<BrowseEvent>> Source for F {}

struct Feed<'a, S> {
    source: S,
    monitor: Monitor<'a>,
}

impl<S: Source> Feed<'_, S> {
    /// It is safe to cancel.
    async fn next(&mut self) -> Result<Option<Event>> {
        while let Some(event) = (self.source)().await {
            let event = match event {
                BrowseEvent::Status(status) => self.monitor.news(&status)?.map(Event::Status),
                BrowseEvent::Up(instance) => Some(Event::Up(instance)),
                BrowseEvent::Change(instance) => Some(Event::Change(instance)),
                BrowseEvent::Down(instance) => Some(Event::Down(instance)),
                BrowseEvent::Settled => Some(Event::Settled),
                BrowseEvent::Skipped(skipped) => {
                    warn_of(skipped.invalid, "naming no instance of this service");
                    warn_of(skipped.excess, "beyond the limit on instances");
                    Some(Event::Warned)
                }
                _ => None,
            };
            if event.is_some() {
                return Ok(event);
            }
        }
        Ok(None)
    }
}

fn warn_of(skipped: usize, why: &str) {
    if skipped > 0 {
        tracing::warn!("ignoring {} {why}", count(skipped, "PTR record"));
    }
}

async fn print(feed: &mut Feed<'_, impl Source>, mut text: Option<TextView>) -> Result {
    while let Some(event) = feed.next().await? {
        let lines = match &mut text {
            Some(text) => text.lines(Timestamp::now(), &event),
            None => json::line(Timestamp::now(), &event)?.into_iter().collect(),
        };
        output::print(lines).await?;
    }
    Ok(())
}

async fn draw(feed: &mut Feed<'_, impl Source>, mut screen: Screen, mut table: Table, stop: &mut Stop) -> Result {
    let drawing = async {
        let mut is_drawn = false;
        loop {
            tokio::select! {
                // All that has arrived goes into one drawing.
                biased;
                event = feed.next() => match event? {
                    Some(event) => table.apply(event),
                    None => return Ok(()),
                },
                () = screen.resized() => {}
                () = std::future::ready(()), if !is_drawn => {
                    screen.draw(|size| table.lines(size)).await?;
                    is_drawn = true;
                    continue;
                }
            }
            is_drawn = false;
        }
    };
    let outcome = stop.or(report::while_read(drawing)).await;
    let left = stop.or(screen.leave(|size| if outcome.is_ok() { table.lines(size) } else { Vec::new() })).await;
    outcome.and(left)
}
