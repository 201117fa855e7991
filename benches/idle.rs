//! What a round costs when nothing has changed.

use std::{thread, time::Duration};

use bftlog_client::api;

use crate::{
    harness::{Daemon, converge},
    history::{Histories, Order, Shape, node},
    measure::{cpu_seconds, heading},
};

/// Short, so that rounds outweigh everything else that an idle node does.
const INTERVAL: &str = "10ms";
const ROUNDS: f64 = 1000.0;
const SPAN: Duration = Duration::from_secs(10);

pub(crate) fn rounds(histories: &mut Histories) {
    heading(&["Logs", "Bytes a round, both ways", "CPU a round"]);
    for authors in [100, 100_000] {
        let mut seed = histories.serve(Shape::new(authors, 1, Order::ByAuthor));
        seed.flags = vec!["--gossip-interval".into(), INTERVAL.into()];
        seed.restart();
        let mut replica = node(&["--bootstrap", &seed.address(), "--gossip-interval", INTERVAL]);
        replica.launch();
        converge(&[&seed, &replica]);
        replica.cli(["sync"]).ok();

        let before = sample(&mut replica);
        thread::sleep(SPAN);
        let after = sample(&mut replica);
        let (bytes, cpu) = ((after.0 - before.0) / ROUNDS, (after.1 - before.1) * 1e6 / ROUNDS);
        println!("| {authors} | {bytes:.0} | {cpu:.0} µs |");
        seed.stop();
    }
}

fn sample(daemon: &mut Daemon) -> (f64, f64) {
    let peers = daemon.client().collect(&api::Peers::default()).unwrap();
    ((peers[0].bytes_in + peers[0].bytes_out) as f64, cpu_seconds(daemon.process()))
}
