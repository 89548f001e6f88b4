//! A source of one's own, which answers late, as a database would. Type a port to add its backend, or to remove it.
//!
//!     cargo run -p dso-tokio --example database [ADDRESS:PORT]

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::time::Duration;

use dso_tokio::source::{Feed, Source, Watch};
use dso_tokio::{Change, Name, Record, Refusal, Server, Srv};
use tokio::sync::mpsc;

const ROUND_TRIP: Duration = Duration::from_millis(100);

enum Job {
    Read(Watch),
    Toggle(u16),
}

/// The server's side of the database. It runs on the server's threads, so it only queues the work.
///
/// It serves subscribers alone. To be queried or polled as well, it would implement `Source::request`.
struct Database {
    name: Name,
    jobs: mpsc::Sender<Job>,
    feed: Feed,
}

impl Source for Database {
    fn feed(&self) -> &Feed {
        &self.feed
    }

    fn watch(&self, watch: Watch) {
        if watch.question().name != self.name {
            watch.refuse(Refusal::NotAuthoritative);
        } else if self.jobs.try_send(Job::Read(watch.clone())).is_err() {
            watch.refuse(Refusal::Unavailable);
        }
    }
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let address: SocketAddr = std::env::args().nth(1).as_deref().unwrap_or("127.0.0.1:8853").parse()?;
    let (name, target): (Name, Name) = ("_http._tcp.example.com".parse()?, "web.example.com".parse()?);
    let backend = |port| Record::srv(name.clone(), 60, &Srv { priority: 0, weight: 1, port, target: target.clone() });

    // A full queue is worked off within the five seconds that a watch may wait.
    let ((jobs, mut queue), feed) = (mpsc::channel(32), Feed::new());
    let database = Database { name: name.clone(), jobs: jobs.clone(), feed: feed.clone() };
    let server = Server::builder(database).listen_tls(address).start()?;
    println!("try: cargo run -p dso-tokio --example backends {name} {} {}", server.tls_addresses()[0], server.pin());

    std::thread::spawn(move || {
        for line in std::io::stdin().lines().map_while(Result::ok) {
            match line.trim().parse() {
                Ok(port) => _ = jobs.blocking_send(Job::Toggle(port)),
                Err(_) => eprintln!("{line:?} is not a port"),
            }
        }
    });

    // One task both answers and publishes, so an answer holds every change that was published before it.
    let mut table = BTreeSet::from([8000, 8001]);
    while let Some(job) = queue.recv().await {
        tokio::time::sleep(ROUND_TRIP).await;
        match job {
            Job::Read(watch) => watch.answer(table.iter().copied().map(backend)),
            Job::Toggle(port) if table.remove(&port) => feed.publish(Change::new().removing([backend(port)])),
            Job::Toggle(port) => {
                table.insert(port);
                feed.publish(Change::new().adding([backend(port)]));
            }
        }
    }
    Ok(())
}
