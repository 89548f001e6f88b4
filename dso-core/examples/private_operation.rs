//! A DSO operation of one's own, between two sessions in memory: the client asks the server to add two numbers.
//!
//!     cargo run -p dso-core --example private_operation

use std::error::Error;
use std::sync::Arc;

use dso_core::session::{Body, Config, Event, Kind, Operation, Role, Tlv, TlvType};
use dso_core::wire::{Reader, WireError, Writer};
use dso_core::{Rcode, Session, Time, Transport};

/// The request.
struct Add(u32, u32);

impl Tlv for Add {
    const TYPE: TlvType = TlvType(0xF800);

    fn encode(&self, writer: &mut Writer) {
        writer.u32(self.0);
        writer.u32(self.1);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        Ok(Self(reader.u32()?, reader.u32()?))
    }
}

impl Operation for Add {
    const KIND: Kind = Kind::Request;
    const SENDER: Option<Role> = Some(Role::Client);
}

/// What the response carries. It leads no request, so it is no `Operation`.
struct Sum(u64);

impl Tlv for Sum {
    const TYPE: TlvType = TlvType(0xF801);

    fn encode(&self, writer: &mut Writer) {
        writer.u64(self.0);
    }

    fn decode(reader: &mut Reader<'_>) -> Result<Self, WireError> {
        reader.u64().map(Self)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("a server with the operation: {}", ask(Config::default().with::<Add>(), &Add(2, 40))?);
    println!("a server without it: {}", ask(Config::default(), &Add(2, 40))?);
    Ok(())
}

fn ask(server: Config, question: &Add) -> Result<String, Box<dyn Error>> {
    let now = Time::ZERO;
    let mut client = Session::new(now, Role::Client, Transport::Tls, Arc::new(Config::default().with::<Add>()));
    let mut server = Session::new(now, Role::Server, Transport::Tls, Arc::new(server));

    client.request(now, question)?;
    carry(now, &mut client, &mut server);

    // A session turns down the operations that it was not told of, and they never get here.
    while let Some(Event::Request(request)) = server.poll_event() {
        match request.primary() {
            Some(Ok(Add(a, b))) => {
                server.respond(now, request.id(), Rcode::NOERROR, &Sum(u64::from(a) + u64::from(b)))?
            }
            _ => server.respond(now, request.id(), Rcode::FORMERR, Body::new())?,
        }
    }
    carry(now, &mut server, &mut client);

    let Some(Event::Response(response)) = client.poll_event() else { return Err("no response came".into()) };
    let sum = response.all().next().transpose()?;
    Ok(sum.map_or(response.rcode().to_string(), |Sum(sum)| sum.to_string()))
}

/// Stands in for the connection.
fn carry(now: Time, from: &mut Session, to: &mut Session) {
    while let Some(bytes) = from.poll_transmit() {
        to.handle_input(now, &bytes);
    }
}
