//! What a process has used, as Linux reports it.

use std::fs;
use std::ops::Sub;
use std::time::Duration;

/// Totals over the threads that a process has now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub cpu: Duration,
    /// How often a thread went to sleep, and so how often one woke.
    pub wakeups: u64,
    /// Resident memory, in bytes.
    pub memory: u64,
}

impl Usage {
    pub fn of(process: u32) -> Self {
        let mut usage = Self { memory: status(&format!("/proc/{process}"), "VmRSS:") << 10, ..Self::default() };
        for thread in fs::read_dir(format!("/proc/{process}/task")).expect("a running process") {
            let folder = thread.unwrap().path().display().to_string();
            let Ok(schedule) = fs::read_to_string(format!("{folder}/schedstat")) else { continue };
            usage.cpu += Duration::from_nanos(schedule.split(' ').next().unwrap().parse().unwrap());
            usage.wakeups += status(&folder, "voluntary_ctxt_switches:");
        }
        usage
    }
}

/// The most resident memory that a process has had, in bytes, without the pages of its own program.
pub fn peak_memory(process: u32) -> u64 {
    let [peak, mapped] = ["VmHWM:", "RssFile:"].map(|key| status(&format!("/proc/{process}"), key));
    peak.saturating_sub(mapped) << 10
}

impl Sub for Usage {
    type Output = Self;

    fn sub(self, before: Self) -> Self {
        Self {
            cpu: self.cpu.saturating_sub(before.cpu),
            wakeups: self.wakeups.saturating_sub(before.wakeups),
            memory: self.memory.saturating_sub(before.memory),
        }
    }
}

fn status(folder: &str, field: &str) -> u64 {
    let text = fs::read_to_string(format!("{folder}/status")).expect("a running process");
    let value = text.lines().find_map(|line| line.strip_prefix(field)).expect("a field that Linux has");
    value.trim().trim_end_matches(" kB").parse().unwrap()
}
