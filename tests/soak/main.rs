//! The soak: ten daemons on loopback, with live-shaped traffic, kills and restarts. It reads `/proc`.
//!
//! `cargo test --release -p bftlog --test soak -- 20m`

#[allow(unused_imports, reason = "the soak uses a part of it")]
#[path = "../harness/mod.rs"]
mod harness;
mod swarm;
mod usage;

use std::{
    process::ExitCode,
    thread,
    time::{Duration, Instant},
};

use clap::Parser;

use self::{swarm::Swarm, usage::History};

const APPEND_EVERY: Duration = Duration::from_millis(500);
const SAMPLE_EVERY: Duration = Duration::from_secs(2);
const CHURN_EVERY: Duration = Duration::from_secs(15);
const REPORT_EVERY: Duration = Duration::from_secs(60);

/// Fails unless the digests end equal, file descriptors are flat and memory has levelled off
#[derive(Parser)]
struct Args {
    /// How long to run. Memory levels off only once the caches have filled
    #[arg(default_value = "20m")]
    duration: humantime::Duration,
    /// Messages a second, from all daemons together. Each takes about 500 bytes on every daemon
    #[arg(long, default_value_t = 500)]
    rate: u32,
}

/// Something that is due at regular times.
struct Every(Duration, Instant);

impl Every {
    fn new(period: Duration) -> Self {
        Self(period, Instant::now() + period)
    }

    fn is_due(&mut self) -> bool {
        let is_due = self.1 <= Instant::now();
        if is_due {
            self.1 += self.0;
        }
        is_due
    }
}

fn main() -> ExitCode {
    let Args { duration, rate } = Args::parse();
    if *duration < REPORT_EVERY {
        eprintln!("error: a soak of less than a minute has too few samples to judge");
        return ExitCode::from(2);
    }
    let mut swarm = Swarm::start();
    let histories = soak(&mut swarm, *duration, rate);
    swarm.settle();

    println!("medians of each quarter of the run, on the daemons that were never stopped:");
    histories.iter().for_each(|history| println!("  {history}"));
    let faults: Vec<_> = histories.iter().flat_map(History::faults).collect();
    faults.iter().for_each(|fault| println!("FAILED: {fault}"));
    if !faults.is_empty() {
        return ExitCode::FAILURE;
    }
    println!("passed: equal digests, flat file descriptors, level memory");
    ExitCode::SUCCESS
}

fn soak(swarm: &mut Swarm, duration: Duration, rate: u32) -> Vec<History> {
    let mut histories: Vec<_> = swarm.steady_processes().map(History::of).collect();
    let batch = (f64::from(rate) * APPEND_EVERY.as_secs_f64()).ceil() as usize;
    let [mut append, mut sample, mut churn, mut report] =
        [APPEND_EVERY, SAMPLE_EVERY, CHURN_EVERY, REPORT_EVERY].map(Every::new);
    let start = Instant::now();
    while start.elapsed() < duration {
        if append.is_due() {
            swarm.write(batch);
        } else {
            thread::sleep(APPEND_EVERY / 10);
        }
        if sample.is_due() {
            histories.iter_mut().for_each(History::sample);
        }
        if churn.is_due() {
            swarm.churn();
        }
        if report.is_due() {
            let latest: Vec<_> = histories.iter().map(History::latest).collect();
            let seconds = start.elapsed().as_secs();
            println!("{seconds:>5} s {:>8} messages  {}", swarm.messages(), latest.join("  "));
        }
    }
    histories
}
