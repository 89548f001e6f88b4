//! Publishes two SRV records with no zone file, and replaces the older one every second.
//!
//!     cargo run -p dso-tokio --example publish [ADDRESS:PORT]

use std::net::SocketAddr;
use std::time::Duration;

use dso_tokio::{Name, Record, Records, Server, Srv, Type};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address: SocketAddr = std::env::args().nth(1).as_deref().unwrap_or("127.0.0.1:8853").parse()?;
    let (name, target): (Name, Name) = ("_http._tcp.example.com".parse()?, "web.example.com".parse()?);
    let backend = |port| Record::srv(name.clone(), 60, &Srv { priority: 0, weight: 1, port, target: target.clone() });

    let records = Records::new("example.com".parse()?);
    let server = Server::builder(records.clone()).listen_tls(address).start()?;
    println!("try: cargo run -p dso-tokio --example backends {name} {} {}", server.tls_addresses()[0], server.pin());

    for port in (8000..9000).cycle() {
        records.replace(&name, Type::SRV, [backend(port), backend(port + 1)])?;
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    Ok(())
}
