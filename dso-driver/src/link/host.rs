//! The background task of an engine, and of the machine that works through it.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use dso_core::Time;
use dso_core::server::Limit;
use dso_link::Mdns;
use dso_link::mdns::Limits;

use super::{LinkError, Multicast, check_interfaces, chosen, sockets};
use crate::io::{Alarm, SleepDetector, devices, now};
use crate::runtime::Runtime;
use crate::throttle::Throttle;
use crate::{lock, seed};

/// What works through an engine.
pub(crate) trait Tenant: Send + 'static {
    /// Whether it is there to be asked, also by unicast.
    const IS_RESPONDER: bool;

    /// Follows every other call, with the lock still held.
    fn advance(&mut self, now: Time, mdns: &mut Mdns, limits: &mut Reached);

    fn deadline(&self) -> Option<Time>;

    /// The last call. What it has the engine send is still sent.
    fn close(&mut self, now: Time, mdns: &mut Mdns);
}

/// The application's hold on the task, which ends when this is dropped.
pub(crate) struct Host<T> {
    state: Arc<Mutex<State<T>>>,
}

struct State<T> {
    mdns: Mdns,
    tenant: T,
    reached: Reached,
    task: Option<Waker>,
    is_dropped: bool,
    has_ended: bool,
}

/// Counts and logs the limits that are reached.
#[derive(Default)]
pub(crate) struct Reached {
    counts: BTreeMap<Limit, u64>,
    log: Throttle<Limit>,
}

struct Task<R: Runtime, T: Tenant> {
    state: Arc<Mutex<State<T>>>,
    names: Vec<String>,
    sockets: Option<Multicast<R>>,
    alarm: Alarm<R>,
    sleep: SleepDetector,
}

impl<T: Tenant> Host<T> {
    /// Runs on the interfaces with these names, or on all, and on the caller's runtime.
    pub(crate) fn start<R: Runtime>(
        names: Vec<String>,
        limits: Limits,
        tenant: impl FnOnce(Time, &mut Mdns) -> Result<T, LinkError>,
    ) -> Result<Self, LinkError> {
        check_interfaces(&names)?;
        let (interfaces, mut mdns) = (Vec::from_iter(chosen(devices()?, &names)), Mdns::new(limits, seed()?));
        // Among all interfaces, one that cannot be used is only warned of.
        interfaces.iter().filter(|_| !names.is_empty()).try_for_each(sockets::rehearse)?;
        mdns.handle_interfaces(now(), interfaces);
        let (tenant, (reached, task, is_dropped, has_ended)) = (tenant(now(), &mut mdns)?, Default::default());
        let state = Arc::new(Mutex::new(State { mdns, tenant, reached, task, is_dropped, has_ended }));
        let (alarm, sleep) = (Alarm::new(), SleepDetector::new(now()));
        let mut task = Task::<R, T> { state: state.clone(), names, sockets: None, alarm, sleep };
        R::spawn(std::future::poll_fn(move |context| task.turn(context)))?;
        Ok(Self { state })
    }

    /// Runs a command, and has the task carry out what follows from it. It is `None` once the task has ended.
    pub(crate) fn command<U>(&self, command: impl FnOnce(&mut T, &mut Mdns, Time) -> U) -> Option<U> {
        let (mut state, now) = (lock(&self.state), now());
        let State { mdns, tenant, reached, task, has_ended: false, .. } = &mut *state else { return None };
        let result = command(tenant, mdns, now);
        tenant.advance(now, mdns, reached);
        let task = task.take();
        drop(state);
        task.into_iter().for_each(Waker::wake);
        Some(result)
    }

    pub(crate) fn read<U>(&self, read: impl FnOnce(&T, &Mdns) -> U) -> U {
        let state = lock(&self.state);
        read(&state.tenant, &state.mdns)
    }

    /// Takes something out of the tenant, from which nothing follows for the engine.
    #[cfg(feature = "private")]
    pub(crate) fn take<U>(&self, take: impl FnOnce(&mut T) -> U) -> U {
        take(&mut lock(&self.state).tenant)
    }

    pub(crate) fn times_reached(&self, limit: Limit) -> u64 {
        lock(&self.state).reached.counts.get(&limit).copied().unwrap_or(0)
    }
}

impl<T> Drop for Host<T> {
    fn drop(&mut self) {
        let mut state = lock(&self.state);
        state.is_dropped = true;
        let task = state.task.take();
        drop(state);
        task.into_iter().for_each(Waker::wake);
    }
}

impl Reached {
    pub(crate) fn note(&mut self, limit: Limit, times: u64) {
        *self.counts.entry(limit).or_default() += times;
        self.log.warn(limit, format_args!("{limit} was reached"));
    }
}

impl<R: Runtime, T: Tenant> Task<R, T> {
    fn turn(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let sockets = self.sockets.get_or_insert_with(|| Multicast::new(self.names.clone(), T::IS_RESPONDER));
        let (mut state, now) = (lock(&self.state), now());
        let State { mdns, tenant, reached, task, is_dropped, has_ended } = &mut *state;
        *task = Some(context.waker().clone());
        if self.sleep.has_slept(now, Instant::now()) {
            mdns.network_changed(now);
        }
        sockets.receive(context, now, mdns);
        mdns.handle_timeout(now);
        if *is_dropped {
            *has_ended = true;
            tenant.close(now, mdns);
        }
        tenant.advance(now, mdns, reached);
        sockets.send(mdns);
        std::iter::from_fn(|| mdns.poll_limit()).for_each(|(limit, times)| reached.note(limit, times));
        self.alarm.set(context, mdns.deadline().into_iter().chain(tenant.deadline()).min());
        if *has_ended { Poll::Ready(()) } else { Poll::Pending }
    }
}

/// It is also dropped when its runtime shuts down, and no one may be left believing that changes still come.
impl<R: Runtime, T: Tenant> Drop for Task<R, T> {
    fn drop(&mut self) {
        let State { mdns, tenant, reached, has_ended, .. } = &mut *lock(&self.state);
        if !std::mem::replace(has_ended, true) {
            tenant.close(now(), mdns);
            tenant.advance(now(), mdns, reached);
            self.sockets.iter().for_each(|sockets| sockets.send(mdns));
        }
    }
}
