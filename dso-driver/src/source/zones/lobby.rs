//! The task that tells a registrar about the machine's links: their subnets, and who has which address there.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use dso_core::{Interface, Time};
use dso_zone::registrar::Unconfirmed;

use super::writer::Job;
use super::{Shared, Topic};
use crate::io::{Alarm, Device, Monitor, neighbours, now};
use crate::lock;
use crate::runtime::Runtime;
use crate::source::Request;

/// The registrations that wait for the neighbour table. Any more get SERVFAIL.
const MAX_WAITING: usize = 256;
/// How long a host has to answer for its addresses, and how often the table is read meanwhile.
const PATIENCE: Duration = Duration::from_millis(1500);
const INTERVAL: Duration = Duration::from_millis(25);

/// Where registrations wait for the task.
#[derive(Default)]
pub(super) struct Lobby(Mutex<Guests>);

#[derive(Default)]
struct Guests {
    new: Vec<(Unconfirmed, Request)>,
    /// These and the ones that the task has taken.
    count: usize,
    task: Option<Waker>,
    is_closed: bool,
}

impl Lobby {
    /// Says whether there was room.
    pub(super) fn enter(&self, registration: Unconfirmed, request: Request) -> bool {
        let mut guests = lock(&self.0);
        let has_room = guests.count < MAX_WAITING;
        if has_room && !guests.is_closed {
            guests.count += 1;
            guests.new.push((registration, request));
            guests.task.take().into_iter().for_each(Waker::wake);
        }
        has_room
    }

    pub(super) fn close(&self) {
        let mut guests = lock(&self.0);
        guests.is_closed = true;
        guests.task.take().into_iter().for_each(Waker::wake);
    }
}

pub(super) struct Links<R: Runtime> {
    shared: Arc<Shared>,
    monitor: Monitor<R>,
    /// Each with the time at which it is given up on, once its addresses have been asked for.
    waiting: Vec<(Unconfirmed, Request, Option<Time>)>,
    next_reading: Time,
    alarm: Alarm<R>,
}

pub(super) fn interfaces(devices: Vec<Device>) -> Vec<Interface> {
    devices.into_iter().map(|device| device.interface).collect()
}

impl<R: Runtime> Links<R> {
    pub(super) async fn run(shared: Arc<Shared>) {
        let (monitor, alarm) = (Monitor::new(), Alarm::new());
        let mut links = Self { shared, monitor, waiting: Vec::new(), next_reading: Time::ZERO, alarm };
        std::future::poll_fn(|context| links.turn(context)).await;
    }

    fn turn(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let mut guests = lock(&self.shared.lobby.0);
        if guests.is_closed {
            return Poll::Ready(());
        }
        guests.task = Some(context.waker().clone());
        self.waiting.extend(guests.new.drain(..).map(|(registration, request)| (registration, request, None)));
        drop(guests);

        if let Some(interfaces) = self.monitor.poll(context).map(interfaces) {
            self.shared.write().set_interfaces(interfaces.clone());
            self.shared.writer.submit(&self.shared, Job::Interfaces(interfaces));
        }
        let (now, before) = (now(), self.waiting.len());
        if before > 0 && now >= self.next_reading {
            self.next_reading = now + INTERVAL;
            self.confirm(now);
            lock(&self.shared.lobby.0).count -= before - self.waiting.len();
        }
        self.alarm.set(context, (!self.waiting.is_empty()).then_some(self.next_reading));
        Poll::Pending
    }

    fn confirm(&mut self, now: Time) {
        let table = match neighbours::table() {
            Ok(table) => table,
            Err(error) => {
                self.shared.log.warn(Topic::Links, format_args!("{error}"));
                return self
                    .waiting
                    .drain(..)
                    .for_each(|(waiting, request, _)| self.shared.reply(request, waiting.fail()));
            }
        };
        for (registration, request, end) in std::mem::take(&mut self.waiting) {
            let interface = registration.interface();
            let neighbour = |address| table.get(&(interface, address));
            let unknown = Vec::from_iter(registration.addresses().filter(|&address| neighbour(address).is_none()));
            if unknown.is_empty() || end.is_some_and(|end| end <= now) {
                self.shared.dispatch(request, registration.confirm(neighbour));
                continue;
            }
            if end.is_none() {
                unknown.into_iter().for_each(|address| neighbours::solicit(interface, address));
            }
            self.waiting.push((registration, request, end.or(Some(now + PATIENCE))));
        }
    }
}
