//! Whether a first sync, memory, disk and start-up stay flat as a live-shaped history grows.

use std::time::Duration;

use bftlog_store::files;

use crate::{
    cold::{MILLION, TIDY, cold_sync},
    harness::{Daemon, Signal},
    history::{Histories, Shape},
    measure::{ColdSync, heading, joining, median, peak_mib, runs, start_until},
};

pub(crate) const TEN_MILLION: Shape = Shape { length: 10 * MILLION.length, ..MILLION };

pub(crate) fn million(histories: &Histories) {
    table(histories, MILLION);
}

pub(crate) fn ten_million(histories: &Histories) {
    table(histories, TEN_MILLION);
}

#[derive(Debug, Clone, Copy)]
enum Way {
    Whole,
    /// The node is killed once it has half, and started again.
    Interrupted,
    ThreeNeighbours,
}

/// The figures of one sync, and of the replica that it made.
struct Run {
    per_second: f64,
    /// The rate for the tidy history, just before and just after.
    tidy_per_second: f64,
    syncing_mib: f64,
    serving_mib: f64,
    disk_share: f64,
    start_ms: f64,
}

fn table(histories: &Histories, shape: Shape) {
    let ways = [
        ("from one neighbour", Way::Whole),
        ("killed half way", Way::Interrupted),
        ("from three neighbours", Way::ThreeNeighbours),
    ];
    let mut results = ways.map(|_| Vec::new());
    // Taking turns spreads the machine's moods over all alike.
    for _ in 0..runs() {
        for ((_, way), results) in ways.iter().zip(&mut results) {
            results.push(run(histories, shape, *way));
        }
    }
    let (title, over) = (shape.to_string(), format!("Over {TIDY}"));
    heading(&[
        &title,
        "Sync",
        &over,
        "Syncing",
        "Serving",
        "Disk over messages",
        "Start after kill -9",
    ]);
    for ((label, _), results) in ways.iter().zip(&results) {
        let typical = |figure: fn(&Run) -> f64| median(results.iter().map(figure));
        let highest = |figure: fn(&Run) -> f64| results.iter().map(figure).fold(0.0, f64::max);
        println!(
            "| {label} | {:.0}/s | {:.2}× | {:.0} MiB | {:.0} MiB | {:.2}× | {:.0} ms |",
            typical(|run| run.per_second),
            typical(|run| run.per_second / run.tidy_per_second),
            highest(|run| run.syncing_mib),
            highest(|run| run.serving_mib),
            highest(|run| run.disk_share),
            typical(|run| run.start_ms),
        );
    }
}

fn run(histories: &Histories, shape: Shape, way: Way) -> Run {
    let tidy = || [(); 2].map(|()| cold_sync(histories, TIDY, Daemon::address).per_second);
    let count = if matches!(way, Way::ThreeNeighbours) { 3 } else { 1 };
    let mut seeds: Vec<_> = (0..count).map(|_| histories.serve(shape)).collect();
    let addresses: Vec<_> = seeds.iter().map(Daemon::address).collect();
    let before = tidy();
    let (ColdSync { process, replica, per_second }, earlier_mib) = match way {
        Way::Interrupted => interrupted(&seeds[0], &addresses),
        Way::Whole | Way::ThreeNeighbours => (ColdSync::from(&seeds[0], &addresses), 0.0),
    };
    let syncing_mib = peak_mib(&process).max(earlier_mib);
    let serving_mib = seeds.iter_mut().map(|seed| peak_mib(seed.process())).fold(0.0, f64::max);
    let encoded = seeds[0].status().bytes as f64;
    drop(seeds);

    process.end_with(Signal::KILL);
    let (process, seconds) = start_until(&replica, Duration::from_micros(250), |_| true);
    process.end_with(Signal::TERM).expect(0);
    let disk_share = files::size_of(&replica.home).unwrap() as f64 / encoded;
    let tidy_per_second = [before, tidy()].as_flattened().iter().sum::<f64>() / 4.0;
    Run {
        per_second,
        tidy_per_second,
        syncing_mib,
        serving_mib,
        disk_share,
        start_ms: seconds * 1e3,
    }
}

/// Also returns the peak memory of the process that was killed.
fn interrupted(seed: &Daemon, addresses: &[String]) -> (ColdSync, f64) {
    let (target, replica, pause) = (seed.status(), joining(addresses), Duration::from_millis(4));
    let (killed, first) = start_until(&replica, pause, |it| 2 * it.messages >= target.messages);
    let mib = peak_mib(&killed);
    killed.end_with(Signal::KILL);
    let (process, second) = start_until(&replica, pause, |it| it.digest == target.digest);
    (ColdSync { process, replica, per_second: target.messages as f64 / (first + second) }, mib)
}
