//! Whether memory, disk and start-up stay flat as the history grows. Each sync runs once.

use std::{process::Stdio, time::Duration};

use bftlog_store::files;

use crate::{
    cold::MILLION,
    harness::{Daemon, Signal},
    history::{Histories, Order, Shape},
    measure::{ColdSync, heading, median, peak_mib, runs, start_until},
};

pub(crate) fn million(histories: &mut Histories) {
    let in_turn = Shape::new(10_000, 100, Order::InTurn);
    table(histories, &[MILLION, in_turn, Shape { order: Order::Entangled, ..MILLION }]);
}

pub(crate) fn ten_million(histories: &mut Histories) {
    table(histories, &[MILLION, Shape { length: 10 * MILLION.length, ..MILLION }]);
}

fn table(histories: &mut Histories, shapes: &[Shape]) {
    heading(&[
        "History",
        "Sync",
        "Syncing",
        "Serving",
        "Exporting",
        "Disk over messages",
        "Start",
        "Start after kill -9",
    ]);
    for shape in shapes {
        let mut seed = histories.serve(*shape);
        let ColdSync { process, replica, per_second } = ColdSync::from(&seed, &seed.address());
        let (syncing, serving) = (peak_mib(&process), peak_mib(seed.process()));
        let encoded = seed.status().bytes as f64;
        seed.stop();

        process.end_with(Signal::KILL);
        let after_kill = start_ms(&replica);
        let start = median((0..runs()).map(|_| start_ms(&replica)));
        let disk = files::size_of_directory(&replica.home).unwrap() as f64 / encoded;
        let exporting = export_mib(histories.serve(*shape));
        println!(
            "| {shape} | {per_second:.0}/s | {syncing:.0} MiB | {serving:.0} MiB | {exporting:.0} MiB \
             | {disk:.2}× | {start:.0} ms | {after_kill:.0} ms |"
        );
    }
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
