//! `dso watch`.

mod event;
mod exec;
mod json;
mod text;

use std::ffi::OsString;

use dso_tokio::{Delivery, Name, Question, Type, Via, Watch};
use jiff::Timestamp;

use self::event::Narrator;
use self::exec::Exec;
use self::text::TextView;
use crate::args::SubscribeArgs;
use crate::error::{Error, Result};
use crate::output;
use crate::report::{self, Monitor};
use crate::stop::Stop;
use crate::style::Palette;

const EXAMPLES: &str = "\
Examples:
  dso watch www.example.com
  dso watch _http._tcp.example.com SRV @127.0.0.1:8853 --ca cert.pem --json
  dso watch backends.example.com --exec 'cat > backends.txt && systemctl reload balancer'";

#[derive(Debug, clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The name to watch; aliases are followed
    name: Name,
    /// The type of its records, or ANY for all
    #[arg(value_name = "TYPE", default_value = "A", value_parser = watchable)]
    rtype: Type,
    /// Run this with `sh -c` for the first set and after each change, with each record's data on a line of its input
    #[arg(long, value_name = "COMMAND")]
    exec: Option<OsString>,
    #[command(flatten)]
    subscribe: SubscribeArgs,
}

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        if self.rtype == Type::ANY && self.subscribe.transport().via == Via::Llq {
            return Err(Error::usage("LLQ cannot watch the type ANY; name one type, or use --via push"));
        }
        let client = self.subscribe.connect(&[])?;
        let question = Question::new(self.name.clone(), self.rtype);
        let mut watch = client.watch_with(question.clone(), Delivery::Each);
        // The two watches share one subscription.
        let exec = self.exec.clone().map(|command| Exec::new(command, self.rtype, self.subscribe.json));
        let exec = exec.map(|exec| tokio::spawn(exec.follow(client.watch_with(question, Delivery::Settled))));

        let outcome = stop.or(report::while_read(self.print(&mut watch))).await;
        client.close().await;
        if let Some(exec) = exec {
            stop.race(exec::finish(exec)).await;
        }
        outcome
    }

    async fn print(&self, watch: &mut Watch) -> Result {
        let (mut monitor, mut narrator) = (Monitor::new(&self.subscribe), Narrator::default());
        let mut text = (!self.subscribe.json).then(|| TextView::new(Palette::stdout(), &self.name, self.rtype));
        while let Some(update) = watch.next().await {
            let (time, events) = (Timestamp::now(), narrator.events(monitor.news(update.status())?, &update));
            let lines = match &mut text {
                Some(text) => text.lines(time, &events),
                None => json::lines(time, &events)?,
            };
            if !lines.is_empty() {
                output::print(lines).await?;
            }
        }
        Ok(())
    }
}

fn watchable(text: &str) -> std::result::Result<Type, String> {
    if text.contains(['.', ':']) {
        return Err("the type comes after the name, and a server is written @HOST[:PORT]".into());
    }
    match text.parse::<Type>().map_err(|error| error.to_string())? {
        rtype if rtype.is_data() || rtype == Type::ANY => Ok(rtype),
        rtype => Err(format!("no record has the type {rtype}; give one such as AAAA, or ANY for all")),
    }
}
