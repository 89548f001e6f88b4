//! `dso pair list` and `dso pair revoke`.

use dso_tokio::link::pairing::{Pairing, Pairings};
use jiff::Timestamp;
use serde::Serialize;

use super::{List, Revoke};
use crate::error::Result;
use crate::output;
use crate::report::json;
use crate::style::printable;

#[derive(Serialize)]
struct Peer<'a> {
    name: &'a str,
    expires: Option<String>,
}

impl List {
    pub(super) async fn run(self) -> Result {
        let line = |Pairing { name, expires, .. }: &Pairing| {
            let time = |end: u64| end.try_into().ok().and_then(|end| Timestamp::from_second(end).ok());
            let expires = expires.map(|end| time(end).unwrap_or(Timestamp::MAX).to_string());
            if self.json { json::line(Timestamp::now(), Peer { name, expires }) } else { Ok(printable(name)) }
        };
        output::print(self.device.device()?.pairings()?.iter().map(line).collect::<Result<Vec<_>>>()?).await
    }
}

impl Revoke {
    pub(super) fn run(self) -> Result {
        let device = self.device.device()?;
        // A mistake in the name or the folder makes no file.
        device.peer(&device.pairings()?, &self.name)?;
        device.edit_pairings(|pairings: &mut Pairings| Ok(pairings.remove(&self.name))).map(drop)
    }
}
