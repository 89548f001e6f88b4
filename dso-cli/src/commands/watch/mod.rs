//! `dso watch`.

mod event;
mod exec;
mod json;
mod text;

use std::ffi::OsString;

use dso_tokio::{Cause, Client, Delivery, Name, Question, Type, Via, Watch};
use jiff::Timestamp;

use self::event::Narrator;
use self::exec::Exec;
use self::text::TextView;
use crate::args::{ClientArgs, via};
use crate::error::{Error, Result};
use crate::output;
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
    /// Use this transport alone. By default a named server means push; without one, the best that works is used
    #[arg(long, value_name = "TRANSPORT", value_parser = via::parser())]
    via: Option<via::Transport>,
    /// Print one JSON object a line
    #[arg(long)]
    json: bool,
    /// Run this with `sh -c` for the first set and after each change, with each record's data on a line of its input
    #[arg(long, value_name = "COMMAND")]
    exec: Option<OsString>,
    #[command(flatten)]
    client: ClientArgs,
}

impl Args {
    pub(crate) async fn run(self, stop: &mut Stop) -> Result {
        if self.rtype == Type::ANY && self.via.is_some_and(|transport| transport.via == Via::Llq) {
            return Err(Error::usage("LLQ cannot watch the type ANY; name one type, or use --via push"));
        }
        let client = self.connect()?;
        let question = Question::new(self.name.clone(), self.rtype);
        let mut watch = client.watch_with(question.clone(), Delivery::Each);
        // The two watches share one subscription.
        let exec = self.exec.clone().map(|command| Exec::new(command, self.rtype, self.json));
        let exec = exec.map(|exec| tokio::spawn(exec.follow(client.watch_with(question, Delivery::Settled))));

        let printing = async {
            tokio::select! {
                outcome = self.print(&mut watch) => outcome,
                () = output::closed() => Err(Error::ClosedPipe),
            }
        };
        let outcome = stop.or(printing).await;
        client.close().await;
        if let Some(exec) = exec {
            stop.race(exec::finish(exec)).await;
        }
        outcome
    }

    fn connect(&self) -> Result<Client> {
        let mut config = self.client.config(self.via.unwrap_or(via::DEFAULT).port);
        let mut trust = self.client.tls.trust()?;
        if let Some(transport) = self.via {
            // Whoever names a transport in cleartext is not being downgraded to it.
            (config.transports, trust) = (vec![transport.via], trust.allow_cleartext());
        }
        Client::new(config, trust).map_err(Error::failed)
    }

    async fn print(&self, watch: &mut Watch) -> Result {
        let mut narrator = Narrator::default();
        let mut text = (!self.json).then(|| TextView::new(Palette::stdout(), &self.name, self.rtype));
        while let Some(update) = watch.next().await {
            // Trying again does not mend wrong flags, but a server that was once right may be so again.
            if let Some(failure) = update.status().failure()
                && matches!(failure.cause, Cause::Certificate(_))
                && !narrator.was_ever_live()
            {
                return Err(self.client.tls.explain(failure));
            }
            if let Some(hint) = update.status().failure().and_then(|failure| self.client.port_hint(failure))
                && self.via.unwrap_or(via::DEFAULT).via == Via::Push
                && !narrator.was_ever_live()
            {
                tracing::warn!("the server does not answer; {hint}");
            }
            let (time, events) = (Timestamp::now(), narrator.events(&update));
            let lines = match &mut text {
                Some(text) => text.lines(time, &events),
                None => json::lines(time, &events)?,
            };
            if !lines.is_empty() {
                output::print(lines).await?;
            }
        }
        Err(Error::failed("the client stopped after an internal error"))
    }
}

fn watchable(text: &str) -> std::result::Result<Type, String> {
    match text.parse::<Type>().map_err(|error| error.to_string())? {
        rtype if rtype.is_data() || rtype == Type::ANY => Ok(rtype),
        rtype => Err(format!("no record has the type {rtype}; give one such as AAAA, or ANY for all")),
    }
}
