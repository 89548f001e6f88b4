//! A resolved instance, and its keys.

use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use core::net::IpAddr;

use super::Service;
use crate::{Name, Record};

/// One instance of a service, with all that it takes to use it. Its name and service together identify it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// The name that people see, without escapes. It may hold dots, and from a careless peer control characters.
    pub name: String,
    /// Its type and domain. The domain need not be the one that was browsed (RFC 6763 section 4.2).
    pub service: Service,
    /// The target of its SRV record. Of several, that of the best priority, and then of the greatest weight.
    pub host: Name,
    /// The port on that host.
    pub port: u16,
    /// The host's addresses in order, IPv4 first, and up to 64 of each family.
    ///
    /// There are none if the host has none, or if the server refuses to tell, as for a host outside its zones.
    pub addresses: Vec<IpAddr>,
    /// The keys of its TXT record. Of several records, the first in canonical order that has any.
    pub txt: Txt,
    /// The name of the paired device that offers it, if private discovery has found it.
    pub peer: Option<String>,
}

/// The keys of a TXT record, and their values (RFC 6763 section 6).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Txt {
    values: BTreeMap<String, Option<Vec<u8>>>,
}

impl Txt {
    /// Looks a key up, in any letter case.
    ///
    /// It gives `None` if the key is absent, `Some(None)` for `key` alone, and `Some(Some(b""))` for `key=`.
    pub fn get(&self, key: &str) -> Option<Option<&[u8]>> {
        self.values.get(&key.to_ascii_lowercase()).map(Option::as_deref)
    }

    /// The keys, sorted and in lower case, each with its value if it has one.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Option<&[u8]>)> {
        self.values.iter().map(|(key, value)| (key.as_str(), value.as_deref()))
    }

    /// Whether there is no key.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    pub(super) fn of(record: &Record) -> Self {
        let mut values = BTreeMap::new();
        for string in record.as_txt().into_iter().flatten() {
            let mut parts = string.splitn(2, |&byte| byte == b'=');
            // A key is one or more characters of printable ASCII, and only its first use counts (section 6.4).
            let is_key = |key: &&[u8]| !key.is_empty() && key.iter().all(|byte| matches!(byte, b' '..=b'~'));
            if let Some(key) = parts.next().filter(is_key) {
                let key = key.iter().map(|byte| char::from(byte.to_ascii_lowercase())).collect();
                values.entry(key).or_insert_with(|| parts.next().map(Vec::from));
            }
        }
        Self { values }
    }
}
