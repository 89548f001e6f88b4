//! Publishes a TXT record that changes every second, with no zone file.
//!
//!     cargo run -p dso-tokio --example publish [ADDRESS:PORT]

use std::net::SocketAddr;
use std::time::Duration;

use dso_tokio::{Name, Record, Records, Server, Type};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address: SocketAddr = std::env::args().nth(1).as_deref().unwrap_or("127.0.0.1:8853").parse()?;
    let records = Records::new("example.com".parse()?);
    let server = Server::builder(records.clone()).listen_tls(address).start()?;
    println!("watch it with: cargo run -p dso-tokio --example watch {} {}", server.tls_addresses()[0], server.pin());

    let name: Name = "clock.example.com".parse()?;
    for second in 0u64.. {
        records.replace(&name, Type::TXT, [Record::txt(name.clone(), 60, [format!("second={second}")])?])?;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    Ok(())
}
