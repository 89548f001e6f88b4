//! The devices that this one is paired with.

use std::convert::Infallible;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dso_tokio::link::pairing::{Pairing, Pairings, Secret};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Contents, Device};
use crate::error::{Context, Error, Result};
use crate::remote::unix_time;

const FILE: &str = "pairings.json";
const VERSION: u64 = 1;
/// A revocation must take effect within two seconds.
const RECHECK: Duration = Duration::from_millis(500);

#[derive(Deserialize)]
struct Heading {
    format: u64,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    format: u64,
    padding: Key,
    pairings: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Entry {
    name: String,
    secret: Key,
    expires: Option<u64>,
}

/// In base64.
type Key = Zeroizing<String>;

impl Device {
    /// Those that have not expired. It makes no file, so without one the padding is new each time.
    pub(crate) fn pairings(&self) -> Result<Pairings> {
        let (mut pairings, now) = (self.decode(self.read(FILE)?)?, unix_time());
        if pairings.iter().any(|pairing| pairing.has_expired(now)) {
            // Their secrets go from the disk too, if that can be written.
            _ = self.kept_pairings();
            pairings.remove_expired(now);
        }
        Ok(pairings)
    }

    /// The same, after it has made sure that the file is there and can be written.
    pub(crate) fn kept_pairings(&self) -> Result<Pairings> {
        self.edit_pairings(|pairings| Ok(pairings.clone()))
    }

    pub(crate) fn edit_pairings<T>(&self, edit: impl FnOnce(&mut Pairings) -> Result<T>) -> Result<T> {
        let mut result = None;
        self.edit(FILE, |contents| {
            let mut pairings = self.decode(contents)?;
            pairings.remove_expired(unix_time());
            result = Some(edit(&mut pairings)?);
            encode(&pairings)
        })?;
        result.ok_or(Error::Reported)
    }

    pub(crate) fn peer<'a>(&self, pairings: &'a Pairings, name: &str) -> Result<&'a Pairing> {
        let folder = self.folder.display();
        let unknown =
            || format!("{folder} has no paired device called '{name}'; `dso pair list` prints those that it has");
        pairings.get(name).ok_or_else(|| Error::Failed(unknown()))
    }

    /// Tells of each change to them. While they cannot be read there are none, since one may have been revoked.
    pub(crate) async fn follow_pairings(&self, mut known: Pairings, tell: impl Fn(Pairings)) -> Infallible {
        let mut is_readable = true;
        loop {
            tokio::time::sleep(RECHECK).await;
            let read = self.pairings();
            if let (Err(Error::Failed(cause)), true) = (&read, std::mem::replace(&mut is_readable, read.is_ok())) {
                tracing::error!("no device counts as paired: {cause}");
            }
            let current = read.unwrap_or_else(|_| Pairings::new(known.padding().clone()));
            if !current.iter().eq(known.iter()) {
                known = current;
                tell(known.clone());
            }
        }
    }

    fn decode(&self, contents: Option<Contents>) -> Result<Pairings> {
        let Some(contents) = contents else {
            let mut padding = Zeroizing::new([0; 32]);
            getrandom::fill(&mut *padding).context("cannot make a key")?;
            return Ok(Pairings::new(Secret::new(&padding)));
        };
        // The parser's own errors may quote a secret.
        let version = serde_json::from_slice(&contents).ok().map(|Heading { format }| format);
        let stored = serde_json::from_slice(&contents).ok().filter(|_| version == Some(VERSION));
        let pairings = stored.and_then(|Stored { padding, pairings: entries, .. }| {
            let mut pairings = Pairings::new(secret(&padding)?);
            for Entry { name, secret: key, expires } in entries {
                let mut pairing = Pairing::new(name, secret(&key)?);
                pairing.expires = expires;
                pairings.add(pairing);
            }
            Some(pairings)
        });
        pairings.ok_or_else(|| self.unreadable(FILE, version, VERSION, "pair each device again"))
    }
}

fn encode(pairings: &Pairings) -> Result<Contents> {
    let key = |secret: &Secret| Zeroizing::new(STANDARD.encode(secret.expose()));
    let entry = |it: &Pairing| Entry { name: it.name.clone(), secret: key(&it.secret), expires: it.expires };
    let stored =
        Stored { format: VERSION, padding: key(pairings.padding()), pairings: pairings.iter().map(entry).collect() };
    // It never grows, which would leave a copy behind. An escape takes up to six bytes.
    let room = pairings.iter().map(|pairing| 256 + 6 * pairing.name.len()).sum::<usize>() + 256;
    let mut contents = Zeroizing::new(Vec::with_capacity(room));
    serde_json::to_writer_pretty(&mut *contents, &stored).context("cannot write JSON")?;
    contents.push(b'\n');
    Ok(contents)
}

fn secret(key: &Key) -> Option<Secret> {
    Some(Secret::new(Zeroizing::new(STANDARD.decode(key).ok()?)[..].try_into().ok()?))
}
