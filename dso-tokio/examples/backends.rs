//! Keeps a list of backends current from SRV records. The `publish` and `database` examples print arguments for it.
//!
//!     cargo run -p dso-tokio --example backends NAME [ADDRESS:PORT PIN]

use std::net::SocketAddr;

use dso_tokio::{Client, ClientConfig, Record, Srv, Trust, Type};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().collect();
    let (name, client) = match &arguments[..] {
        [_, name] => (name, Client::from_system()?),
        [_, name, server, pin] => {
            (name, Client::new(ClientConfig::for_server(server.parse::<SocketAddr>()?), Trust::pins([pin.parse()?]))?)
        }
        _ => return Err("usage: backends NAME [ADDRESS:PORT PIN]".into()),
    };

    let mut watch = client.watch(name.parse()?, Type::SRV);
    while let Some(update) = watch.next().await {
        // Each update has the whole set, also during an outage, so the list is simply made anew.
        let mut backends: Vec<Srv> = update.records().iter().filter_map(Record::as_srv).collect();
        // RFC 2782: the target "." means that there is no such service, and the lowest priority is tried first.
        backends.retain(|srv| !srv.target.is_root());
        backends.sort();

        let list: Vec<_> = backends.iter().map(|srv| format!("{}:{}", srv.target, srv.port)).collect();
        match update.status().failure() {
            None => println!("[{}]", list.join(", ")),
            Some(failure) => println!("[{}] is stale: {failure}", list.join(", ")),
        }
    }
    Ok(())
}
