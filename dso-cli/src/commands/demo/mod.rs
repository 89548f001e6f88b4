//! `dso demo`: the real server and the real client, talking over loopback.

mod audience;
mod page;
mod script;

use std::io::IsTerminal;
use std::net::Ipv4Addr;
use std::time::{Duration, Instant};

use dso_tokio::zone::text::parse_record;
use dso_tokio::zone::{Access, Catalog, Update, ZoneFile};
use dso_tokio::{ClientConfig, Server, source};

use self::audience::Viewer;
use self::page::Page;
use self::script::{ORIGIN, QUESTIONS, SCENES, Scene, TTL, ZONE};
use crate::error::{Context, Error, Result};
use crate::output;
use crate::remote::Remote;
use crate::style::Palette;

const EXAMPLES: &str = "\
Examples:
  dso demo
  dso demo --stay";

/// The time that a person gets for each change.
const PACE: Duration = Duration::from_millis(700);

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Keep the server up afterwards, and print commands to try against it
    #[arg(long)]
    stay: bool,
}

impl Args {
    pub(crate) async fn run(self) -> Result {
        let server = start_server()?;
        let mut viewers = Viewer::all(&server)?;
        let page = Page { palette: Palette::stdout(), transports: viewers.iter().map(|viewer| viewer.via).collect() };
        output::print(page.opening(&server)).await?;
        show_first_sets(&page, &mut viewers).await?;
        show_changes(&page, &mut viewers, &server).await?;
        for viewer in viewers {
            viewer.close().await;
        }

        if !self.stay {
            server.shut_down().await;
            return output::print(page.hint(&program())).await;
        }
        output::print(page.commands(&program(), &server)).await?;
        server.stopped().await;
        Err(Error::failed("the server stopped after an internal error"))
    }
}

fn start_server() -> Result<Server> {
    let loaded = ZoneFile::new(ORIGIN).load(|_| Ok(ZONE.into())).map_err(Error::failed)?;
    let mut access = Access::default();
    access.update.push("127.0.0.1".parse().map_err(Error::failed)?);
    let zones = source::Zones::new(Catalog::new([loaded.zone], access).map_err(Error::failed)?);
    let anywhere = (Ipv4Addr::LOCALHOST, 0);
    Server::builder(zones).listen(anywhere).listen_tls(anywhere).start().map_err(Error::failed)
}

async fn show_first_sets(page: &Page, viewers: &mut [Viewer]) -> Result {
    let mut updates = Vec::new();
    for viewer in viewers {
        // All see the same, so one is shown.
        updates.clear();
        for _ in QUESTIONS {
            updates.push(viewer.next().await?.update);
        }
    }
    updates.sort_by_key(|update| update.subscription());
    output::print(page.first_sets(&updates)).await
}

async fn show_changes(page: &Page, viewers: &mut [Viewer], server: &Server) -> Result {
    let mut columns = vec![Vec::new(); viewers.len()];
    for scene in &SCENES {
        if std::io::stdout().is_terminal() {
            tokio::time::sleep(PACE).await;
        }
        let sent = send(scene, server).await?;
        let (mut delays, mut shown) = (Vec::new(), None);
        for (viewer, column) in viewers.iter_mut().zip(&mut columns) {
            let arrival = viewer.next().await?;
            delays.push(arrival.at - sent);
            column.push(arrival.at - sent);
            shown.get_or_insert(arrival.update);
        }
        output::print(shown.map(|update| page.scene(scene.title, &update, &delays)).unwrap_or_default()).await?;
    }
    let medians: Vec<_> = columns.iter_mut().map(|column| *column.select_nth_unstable(SCENES.len() / 2).1).collect();
    output::print(page.closing(SCENES.len(), &medians)).await
}

/// Makes the scene's change over TCP, and tells when the UPDATE was about to leave.
async fn send(scene: &Scene, server: &Server) -> Result<Instant> {
    let deleted = scene.delete.map(str::parse).transpose().context(scene.title)?;
    let added = scene.add.map(|text| parse_record(text, TTL)).transpose().context(scene.title)?;
    let update = Update::new(ORIGIN.parse().context(ORIGIN)?).deleting(deleted).adding(added);
    let opened = Remote::open(server.addresses()[0].into(), None, &ClientConfig::default()).await;
    let mut remote = opened.map_err(Error::failed)?;
    let sent = Instant::now();
    remote.update(&update, None).await?;
    remote.close().await;
    Ok(sent)
}

/// This program as a shell can run it: under `cargo run`, there is no `dso` on the path.
fn program() -> String {
    let name = std::env::args_os().next().map_or_else(|| "dso".into(), |name| name.to_string_lossy().into_owned());
    match name.chars().all(|it| it.is_alphanumeric() || "/._-+".contains(it)) {
        true => name,
        false => format!("'{}'", name.replace('\'', r"'\''")),
    }
}
