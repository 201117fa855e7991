//! Whether time, memory, disk and start-up stay flat as the history grows.

use std::{process::Stdio, time::Duration};

use bftlog_store::files;

use crate::{
    cold::MILLION,
    harness::{Daemon, Signal},
    history::{Histories, Order, Shape},
    measure::{ColdSync, heading, median, peak_mib, runs, start_until},
};

pub(crate) fn million(histories: &Histories) {
    let in_turn = Shape::new(10_000, 100, Order::InTurn);
    table(histories, &[MILLION, in_turn, Shape { order: Order::Entangled, ..MILLION }]);
}

pub(crate) fn ten_million(histories: &Histories) {
    table(histories, &[MILLION, Shape { length: 10 * MILLION.length, ..MILLION }]);
}

/// The figures of one sync, and of the replica that it made.
struct Run {
    per_second: f64,
    syncing_mib: f64,
    serving_mib: f64,
    disk_share: f64,
    start_ms: f64,
    after_kill_ms: f64,
}

fn table(histories: &Histories, shapes: &[Shape]) {
    let mut results: Vec<_> = shapes.iter().map(|_| Vec::new()).collect();
    // Taking turns spreads the machine's moods over all alike.
    for _ in 0..runs() {
        for (shape, results) in shapes.iter().zip(&mut results) {
            results.push(run(histories.serve(*shape)));
        }
    }
    heading(&[
        "History",
        "Sync",
        "Time a message",
        "Syncing",
        "Serving",
        "Exporting",
        "Disk over messages",
        "Start",
        "Start after kill -9",
    ]);
    let first = median(results[0].iter().map(|run| run.per_second));
    for (shape, results) in shapes.iter().zip(&results) {
        let typical = |figure: fn(&Run) -> f64| median(results.iter().map(figure));
        let highest = |figure: fn(&Run) -> f64| results.iter().map(figure).fold(0.0, f64::max);
        let per_second = typical(|run| run.per_second);
        println!(
            "| {shape} | {per_second:.0}/s | {:.2}× | {:.0} MiB | {:.0} MiB | {:.0} MiB | {:.2}× \
             | {:.0} ms | {:.0} ms |",
            first / per_second,
            highest(|run| run.syncing_mib),
            highest(|run| run.serving_mib),
            export_mib(histories.serve(*shape)),
            highest(|run| run.disk_share),
            typical(|run| run.start_ms),
            typical(|run| run.after_kill_ms),
        );
    }
}

fn run(mut seed: Daemon) -> Run {
    let ColdSync { process, replica, per_second } = ColdSync::from(&seed, &seed.address());
    let (syncing_mib, serving_mib) = (peak_mib(&process), peak_mib(seed.process()));
    let encoded = seed.status().bytes as f64;
    seed.stop();

    process.end_with(Signal::KILL);
    let (after_kill_ms, start_ms) = (start_ms(&replica), start_ms(&replica));
    let disk_share = files::size_of(&replica.home).unwrap() as f64 / encoded;
    Run { per_second, syncing_mib, serving_mib, disk_share, start_ms, after_kill_ms }
}

/// Until the node answers. It is then stopped cleanly.
fn start_ms(daemon: &Daemon) -> f64 {
    let (process, seconds) = start_until(daemon, Duration::from_micros(250), |_| true);
    process.end_with(Signal::TERM).expect(0);
    seconds * 1e3
}

/// The node's peak. The command itself only passes lines on.
fn export_mib(mut daemon: Daemon) -> f64 {
    daemon.cli(["export"]).stdout(Stdio::null()).ok();
    let peak = peak_mib(daemon.process());
    daemon.stop();
    peak
}
