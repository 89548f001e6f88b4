//! `dso completions`.

use clap::{Arg, Command, CommandFactory};
use clap_complete::Shell;

use crate::error::Result;
use crate::{Cli, output};

const EXAMPLES: &str = "\
Examples:
  dso completions bash > ~/.local/share/bash-completion/completions/dso
  dso completions zsh > /usr/local/share/zsh/site-functions/_dso
  dso completions fish > ~/.config/fish/completions/dso.fish";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The shell that is to read the script
    #[arg(ignore_case = true)]
    shell: Shell,
}

impl Args {
    pub(crate) async fn run(self) -> Result {
        // The generator panics if a write fails, so it is kept from standard output.
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut Cli::command(), "dso", &mut script);
        let mut script = String::from_utf8_lossy(&script).into_owned();
        if self.shell == Shell::Zsh {
            script = escape_value_names(script, &Cli::command());
        }
        output::write(move |out| out.write_all(script.as_bytes())).await
    }
}

/// The generator leaves the colon of a name such as `ADDR:PORT` bare, and zsh would run what follows it as a command.
fn escape_value_names(script: String, command: &Command) -> String {
    let names = command.get_arguments().filter_map(Arg::get_value_names).flatten().filter(|name| name.contains(':'));
    let escape =
        |script: String, name: &str| script.replace(&format!("]:{name}:"), &format!("]:{}:", name.replace(':', "\\:")));
    command.get_subcommands().fold(names.map(|name| name.as_str()).fold(script, escape), escape_value_names)
}
