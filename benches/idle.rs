//! What a round costs when nothing has changed.

use std::{thread, time::Duration};

use bftlog_client::api;

use crate::{
    harness::{Daemon, converge},
    history::{Histories, Order, Shape, node},
    measure::{cpu_seconds, heading, median, runs},
};

const LOGS: [usize; 2] = [100, 100_000];
/// Short, so that rounds outweigh everything else that an idle node does.
const INTERVAL: &str = "10ms";
const ROUNDS: f64 = 1000.0;
const SPAN: Duration = Duration::from_secs(10);

/// Both pairs of nodes idle at the same time, so the machine's moods touch them alike.
pub(crate) fn rounds(histories: &Histories) {
    let mut pairs = LOGS.map(|logs| pair_in_step(histories, logs));
    let mut sample = || pairs.each_mut().map(|(_, replica)| totals(replica));
    let mut samples = vec![sample()];
    for _ in 0..runs() {
        thread::sleep(SPAN);
        samples.push(sample());
    }
    let a_round = |pair: usize, figure: fn(&Totals) -> f64| {
        median(samples.windows(2).map(|it| figure(&it[1][pair]) - figure(&it[0][pair]))) / ROUNDS
    };
    heading(&["Logs", "Bytes a round, both ways", "CPU a round", "Ratio"]);
    for (pair, logs) in LOGS.into_iter().enumerate() {
        let [cpu, base] = [pair, 0].map(|pair| a_round(pair, |it| it.cpu_seconds) * 1e6);
        let bytes = a_round(pair, |it| it.bytes);
        println!("| {logs} | {bytes:.0} | {cpu:.0} µs | {:.2}× |", cpu / base);
    }
}

/// A seed and its replica, which hold the same logs.
fn pair_in_step(histories: &Histories, logs: usize) -> (Daemon, Daemon) {
    let mut seed = histories.serve(Shape::new(logs, 1, Order::ByAuthor));
    seed.flags = vec!["--gossip-interval".into(), INTERVAL.into()];
    seed.restart();
    let mut replica = node(&["--bootstrap", &seed.address(), "--gossip-interval", INTERVAL]);
    replica.launch();
    converge(&[&seed, &replica]);
    replica.cli(["sync"]).ok();
    (seed, replica)
}

struct Totals {
    bytes: f64,
    cpu_seconds: f64,
}

fn totals(daemon: &mut Daemon) -> Totals {
    let peers = daemon.client().collect(&api::Peers::default()).unwrap();
    let bytes = (peers[0].bytes_in + peers[0].bytes_out) as f64;
    Totals { bytes, cpu_seconds: cpu_seconds(daemon.process()) }
}
