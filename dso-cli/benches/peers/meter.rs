//! What a server has used, over all its threads and all the processes that it has forked.

use std::fs;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::time::ClockId;
use nix::unistd::Pid;

use crate::support::Process;

/// The unit of times in /proc.
const TICK: Duration = Duration::from_millis(10);

/// A process whose forks are killed with it.
pub(crate) struct Family(pub(crate) Process);

impl Drop for Family {
    fn drop(&mut self) {
        members(&self.0).iter().for_each(|member| _ = kill(member.id, Signal::SIGKILL));
    }
}

/// Time in user space and in the kernel since the start. It waits until the server rests, so no work is left out.
pub(crate) fn cpu(server: &Process) -> Duration {
    let read = || -> Duration {
        let own = |id| ClockId::pid_cpu_clock_id(id).and_then(ClockId::now).map_or(Duration::ZERO, Duration::from);
        members(server).iter().map(|member| own(member.id) + member.reaped).sum()
    };
    let mut before = read();
    for _ in 0..1000 {
        std::thread::sleep(Duration::from_millis(50));
        let now = read();
        // Some servers have a tick, and so are never quite still.
        if now.saturating_sub(std::mem::replace(&mut before, now)) < Duration::from_millis(10) {
            return now;
        }
    }
    panic!("the server stays busy with nothing to do")
}

/// The microseconds of CPU that `work` costs the server, for each of the things that it says it did.
pub(crate) fn micros_each(server: &Process, work: impl FnOnce() -> usize) -> f64 {
    let before = cpu(server);
    let count = work();
    (cpu(server) - before).as_secs_f64() * 1e6 / count as f64
}

/// The proportional set size, in which a page that forks share counts once.
pub(crate) fn mebibytes(server: &Process) -> f64 {
    let kibibytes = |member: &Member| -> f64 {
        let totals = fs::read_to_string(format!("/proc/{}/smaps_rollup", member.id)).expect("a running server");
        let size = totals.lines().find_map(|line| line.strip_prefix("Pss:")).expect("a field that Linux has");
        size.trim().trim_end_matches(" kB").parse().unwrap()
    };
    members(server).iter().map(kibibytes).sum::<f64>() / 1024.0
}

struct Member {
    id: Pid,
    parent: Pid,
    /// The CPU time of its children that have ended.
    reaped: Duration,
}

impl Member {
    /// The fields are in proc_pid_stat(5). The second is a name, which may hold anything.
    fn read(entry: fs::DirEntry) -> Option<Self> {
        let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?);
        let stat = fs::read_to_string(entry.path().join("stat")).ok()?;
        let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let ticks = fields[13].parse::<u32>().ok()? + fields[14].parse::<u32>().ok()?;
        Some(Self { id, parent: Pid::from_raw(fields[1].parse().ok()?), reaped: TICK * ticks })
    }
}

fn members(server: &Process) -> Vec<Member> {
    let mut others: Vec<_> = fs::read_dir("/proc").unwrap().flatten().filter_map(Member::read).collect();
    let first = Pid::from_raw(server.id().try_into().unwrap());
    let mut members: Vec<_> = others.extract_if(.., |other| other.id == first).collect();
    let mut next = 0;
    while let Some(&Member { id, .. }) = members.get(next) {
        members.extend(others.extract_if(.., |other| other.parent == id));
        next += 1;
    }
    members
}
