//! Arguments that several subcommands share.

pub(crate) mod address;
mod client;
pub(crate) mod limit;
pub(crate) mod number;
mod subscribe;
pub(crate) mod via;
mod zone;

use std::ffi::OsString;

pub(crate) use self::client::{ClientArgs, TlsArgs};
pub(crate) use self::subscribe::SubscribeArgs;
pub(crate) use self::zone::{ZoneArg, Zones};

/// The first label of this machine's name.
pub(crate) fn machine_name() -> Option<String> {
    Some(nix::unistd::gethostname().ok()?.to_str()?.split('.').next()?.into())
}

/// Spells dig's `@HOST` out as `--server=HOST`, wherever it is not the value of a flag.
pub(crate) fn expand_server(root: &clap::Command, words: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let mut words: Vec<_> = words.into_iter().collect();
    let Some(subcommand) = words.iter().skip(1).find_map(|word| root.find_subcommand(word)) else { return words };
    let takes_value = |long: &str| {
        subcommand.get_arguments().any(|flag| flag.get_long() == Some(long) && flag.get_action().takes_values())
    };
    if takes_value("server") {
        let mut is_value = false;
        for word in words.iter_mut().skip(1).take_while(|word| *word != "--") {
            let text = word.to_str().unwrap_or_default();
            // With a space in it, it is a record that was copied from a zone file, and gets that error.
            let host = text.strip_prefix('@').filter(|host| !is_value && !host.contains(char::is_whitespace));
            is_value = text.strip_prefix("--").is_some_and(takes_value);
            if let Some(host) = host {
                *word = format!("--server={host}").into();
            }
        }
    }
    words
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::Cli;

    #[test]
    fn definitions_are_consistent() {
        Cli::command().debug_assert();
    }

    #[test]
    fn at_sign_names_a_server_only_where_it_can() {
        let expand = |line: &str| expand_server(&Cli::command(), line.split(' ').map(Into::into)).join(" ".as_ref());
        assert_eq!(expand("dso -v watch --json @::1 www"), "dso -v watch --json --server=::1 www");
        for line in ["dso watch www --exec @script", "dso watch -- @www", "dso check @zone", "dso @host"] {
            assert_eq!(expand(line), line);
        }
    }
}
