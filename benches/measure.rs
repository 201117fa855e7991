//! Clocks, statistics and tables.

use std::{
    fs, thread,
    time::{Duration, Instant},
};

use bftlog_client::{Client, api::NodeStatus};

use crate::{
    harness::{Daemon, Process},
    history::node,
};

/// Ten million messages sync well within this.
const LIMIT: Duration = Duration::from_secs(900);

/// How often each figure is measured. `BFTLOG_BENCH_RUNS` changes it.
pub(crate) fn runs() -> usize {
    std::env::var("BFTLOG_BENCH_RUNS").map_or(5, |runs| runs.parse().expect("a number of runs"))
}

pub(crate) fn percentile(values: impl IntoIterator<Item = f64>, percent: usize) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() * percent / 100).min(values.len() - 1)]
}

pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    percentile(values, 50)
}

pub(crate) fn seconds<T>(work: impl FnOnce() -> T) -> f64 {
    let started = Instant::now();
    std::hint::black_box(work());
    started.elapsed().as_secs_f64()
}

pub(crate) fn peak_mib(process: &Process) -> f64 {
    process.peak_memory_bytes() as f64 / f64::from(1 << 20)
}

/// The time that a process has spent on a core, in its own code and in the kernel.
pub(crate) fn cpu_seconds(process: &Process) -> f64 {
    const TICKS_A_SECOND: f64 = 100.0;
    let stat = fs::read_to_string(format!("/proc/{}/stat", process.id())).unwrap();
    let ticks = stat.split(' ').skip(13).take(2).map(|field| field.parse::<f64>().unwrap());
    ticks.sum::<f64>() / TICKS_A_SECOND
}

pub(crate) fn heading(columns: &[&str]) {
    println!("| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

/// Starts a node, and returns the time from before its process exists until its status is `ready`.
pub(crate) fn start_until(
    daemon: &Daemon,
    pause: Duration,
    ready: impl Fn(&NodeStatus) -> bool,
) -> (Process, f64) {
    let started = Instant::now();
    let mut process = daemon.run_command().spawn();
    let mut client = None;
    loop {
        client = client.or_else(|| Client::connect(&daemon.home).ok());
        if client.as_mut().is_some_and(|client| ready(&client.status().unwrap())) {
            return (process, started.elapsed().as_secs_f64());
        }
        assert!(!process.has_ended() && started.elapsed() < LIMIT, "{}", process.stderr());
        thread::sleep(pause);
    }
}

/// A node that has not been started, with these bootstrap peers.
pub(crate) fn joining(addresses: &[String]) -> Daemon {
    node(&Vec::from_iter(addresses.iter().flat_map(|address| ["--bootstrap", address])))
}

/// A fresh node that has caught up with another.
pub(crate) struct ColdSync {
    pub(crate) process: Process,
    pub(crate) replica: Daemon,
    pub(crate) per_second: f64,
}

impl ColdSync {
    /// `status` shows only what is verified and durable, so equal digests end the clock.
    pub(crate) fn from(seed: &Daemon, addresses: &[String]) -> Self {
        let (target, replica) = (seed.status(), joining(addresses));
        let (process, seconds) =
            start_until(&replica, Duration::from_millis(4), |it| it.digest == target.digest);
        Self { process, replica, per_second: target.messages as f64 / seconds }
    }
}
