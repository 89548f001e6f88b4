//! `dso man`.

use std::fs;
use std::path::{Path, PathBuf};

use clap::{Command, CommandFactory};
use clap_mangen::Man;
use clap_mangen::roff::{Roff, roman};

use crate::error::{Context, Error, Result};
use crate::{Cli, output};

const EXAMPLES: &str = "\
Examples:
  dso man | man -l -
  dso man --dir /usr/local/share/man/man1";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Write that page and one for each subcommand into this folder, which is made if need be
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
}

impl Args {
    pub(crate) async fn run(self) -> Result {
        let mut root = Cli::command().disable_help_subcommand(true);
        root.build();
        let Some(folder) = self.dir else {
            let (_, page) = page(&root)?;
            return output::write(move |out| out.write_all(&page)).await;
        };
        if folder.is_file() {
            return Err(Error::failed(format_args!("{} is a file; give --dir a folder", folder.display())));
        }
        fs::create_dir_all(&folder).context(format_args!("cannot make the folder {}", folder.display()))?;
        write_pages(&root, &folder)
    }
}

fn write_pages(command: &Command, folder: &Path) -> Result {
    let (name, page) = page(command)?;
    let path = folder.join(name);
    fs::write(&path, page).context(format_args!("cannot write {}", path.display()))?;
    command.get_subcommands().try_for_each(|subcommand| write_pages(subcommand, folder))
}

/// The file's name and its contents.
fn page(command: &Command) -> Result<(String, Vec<u8>)> {
    // The generator would put the examples under the heading EXTRA, and run them together as a paragraph.
    let man = Man::new(command.clone().after_help(None::<&str>));
    let man = man.source(concat!("dso ", env!("CARGO_PKG_VERSION")));
    let after_help = command.get_after_help().unwrap_or_default().to_string();
    let (notes, examples) = after_help.split_at(after_help.find("Example").unwrap_or_default());
    let mut end = Roff::new();
    if !notes.is_empty() {
        end.control("SH", ["NOTES"]).text([roman(notes.trim_end())]);
    }
    end.control("SH", ["EXAMPLES"]).control("nf", []);
    for example in examples.lines().skip(1) {
        end.text([roman(example.trim_start())]);
    }
    end.control("fi", []);
    let mut page = Vec::new();
    man.render(&mut page).and_then(|()| end.to_writer(&mut page)).context("cannot make a manual page")?;
    Ok((man.get_filename(), page))
}
