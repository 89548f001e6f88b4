//! Watches the record of the `publish` example, which prints the arguments to give.
//!
//!     cargo run -p dso-tokio --example watch ADDRESS:PORT PIN

use std::net::SocketAddr;

use dso_tokio::{Client, ClientConfig, Record, Trust, Type};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, server, pin] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: watch ADDRESS:PORT PIN".into());
    };
    let client = Client::new(ClientConfig::for_server(server.parse::<SocketAddr>()?), Trust::pins([pin.parse()?]))?;

    let mut clock = client.watch("clock.example.com".parse()?, Type::TXT);
    while let Some(update) = clock.next().await {
        match update.status().failure() {
            Some(failure) => println!("stale: {failure}"),
            None => {
                let strings = update.records().iter().filter_map(Record::as_txt).flatten();
                strings.for_each(|string| println!("{}", string.escape_ascii()));
            }
        }
    }
    Ok(())
}
