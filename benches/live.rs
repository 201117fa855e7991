//! How fast new messages are written and delivered.

use std::process::Stdio;

use bftlog_client::api::{self, Event};

use crate::{
    harness::Daemon,
    history::{Histories, Order, PAYLOAD_BYTES, Shape, node},
    measure::{heading, median, percentile, runs, seconds},
};

const SAMPLES: usize = 1000;
const LINES: usize = 200_000;

pub(crate) fn hops(_: &Histories) {
    heading(&["From the request to", "p50", "p99"]);
    for (label, hops) in [
        ("a durable local append", 0),
        ("a subscriber one hop away", 1),
        ("a subscriber five hops away", 5),
    ] {
        let line = line_of(hops + 1);
        let (mut writer, mut reader) = (line[0].client(), line[hops].client());
        let mut events = reader.stream(&api::Subscribe::default()).unwrap();
        let mut next_event = || events.next().unwrap().unwrap().event;
        assert_eq!(next_event(), Event::Start);
        let mut deliver = || {
            writer.append([0; PAYLOAD_BYTES]).unwrap();
            assert!(hops == 0 || matches!(next_event(), Event::Message { .. }));
        };
        latencies(label, (0..SAMPLES).map(|_| seconds(&mut deliver)).collect());
    }
}

/// Nodes in a line, whose timers play no part.
fn line_of(count: usize) -> Vec<Daemon> {
    let line: Vec<_> =
        (0..count).map(|_| Daemon::start_with(&["--gossip-interval", "60s"])).collect();
    line.windows(2).for_each(|pair| pair[1].connect(&pair[0]));
    line
}

pub(crate) fn lines(_: &Histories) {
    let input = format!("{}\n", "x".repeat(PAYLOAD_BYTES)).repeat(LINES);
    let append = |flags: &[&str]| {
        let mut daemon = node(&[]);
        daemon.launch();
        let command = daemon
            .cli(["append", "--lines"])
            .args(flags)
            .input(input.as_str())
            .stdout(Stdio::null());
        let rate = LINES as f64 / seconds(|| command.ok());
        assert_eq!(daemon.status().seq, LINES as u64);
        rate
    };
    let sign =
        || LINES as f64 / seconds(|| Shape::new(1, LINES, Order::ByAuthor).messages().last());
    let rates: Vec<_> = (0..runs()).map(|_| [sign(), append(&[]), append(&["--json"])]).collect();
    let [signing, plain, json] =
        [0, 1, 2].map(|column| median(rates.iter().map(|run| run[column])));
    heading(&["", "Messages a second", "Over signing"]);
    for (label, rate) in [
        ("Signing alone, on one core", signing),
        ("`append --lines`", plain),
        ("`append --lines --json`", json),
    ] {
        println!("| {label} | {rate:.0} | {:.2}× |", rate / signing);
    }
}

fn latencies(label: &str, seconds: Vec<f64>) {
    let [p50, p99] = [50, 99].map(|percent| percentile(seconds.iter().copied(), percent) * 1e3);
    println!("| {label} | {p50:.2} ms | {p99:.2} ms |");
}
