//! What settlement and many own keys cost.

use std::process::Stdio;

use bftlog_client::{Client, api};

use crate::{
    harness::{Daemon, Notaries, wait_until},
    history::{Histories, PAYLOAD_BYTES},
    measure::{heading, median, peak_mib, percentile, runs, seconds},
};

const SAMPLES: usize = 1000;
const LINES: usize = 200_000;
const KEYS: usize = 10_000;
/// So that timers play no part.
const QUIET: &[&str] = &["--gossip-interval", "60s"];

pub(crate) fn settlement(_: &Histories) {
    latency();
    println!();
    bulk();
}

fn latency() {
    let (node, neighbour) = (Daemon::start_with(QUIET), Daemon::start_with(QUIET));
    neighbour.connect(&node);
    let (mut writer, mut reader) = (node.client(), neighbour.client());
    let mut events = reader.stream(&api::Subscribe::default()).unwrap();
    events.next();
    let hop = sample(|| {
        writer.append([0; PAYLOAD_BYTES]).unwrap();
        events.next().unwrap().unwrap();
    });

    let (notaries, node) = (Notaries::start(QUIET), Daemon::start_with(QUIET));
    notaries.join(&node);
    let (mut client, mut ask) = (node.client(), api::Settled::new("me"));
    (ask.quorum, ask.wait_ms) = (Some(notaries.quorum()), Some(60_000));
    let settling = sample(|| {
        client.append([0; PAYLOAD_BYTES]).unwrap();
        assert!(client.call(&ask).unwrap().settled);
    });

    heading(&["From the request to", "p50", "p99", "Over one hop"]);
    for (label, [p50, p99]) in
        [("a subscriber one hop away", hop), ("settled, by 3 of 4", settling)]
    {
        println!("| {label} | {p50:.2} ms | {p99:.2} ms | {:.1}× |", p50 / hop[0]);
    }
}

/// The median and the 99th percentile, in milliseconds.
fn sample(mut work: impl FnMut()) -> [f64; 2] {
    let times: Vec<_> = (0..SAMPLES).map(|_| seconds(&mut work) * 1e3).collect();
    [50, 99].map(|percent| percentile(times.iter().copied(), percent))
}

/// A notary keeps pace if it has acknowledged a bulk append about when a plain neighbour holds it.
fn bulk() {
    let input = format!("{}\n", "x".repeat(PAYLOAD_BYTES)).repeat(LINES);
    let run = |flags: &[&str]| {
        let (node, neighbour) =
            (Daemon::start_with(QUIET), Daemon::start_with(&[QUIET, flags].concat()));
        neighbour.connect(&node);
        let append = node.cli(["append", "--lines"]).input(input.as_str()).stdout(Stdio::null());
        let (mut client, author) = (neighbour.client(), node.author());
        let appending = seconds(|| append.ok());
        let after = seconds(|| {
            wait_until("the neighbour is done", || {
                let holds =
                    client.call(&api::State::new(author)).is_ok_and(|log| log.seq == LINES as u64);
                holds && client.status().unwrap().notaries.iter().all(|it| it.lag_messages == 0)
            })
        });
        let acknowledgements = client.status().unwrap().messages - LINES as u64;
        [LINES as f64 / (appending + after), after * 1e3, acknowledgements as f64]
    };
    heading(&[
        &format!("{LINES} lines, until"),
        "Messages a second",
        "After the append",
        "Acknowledgements",
    ]);
    for (label, flags) in
        [("a neighbour holds them", &[][..]), ("a notary has acknowledged them", &["--notary"])]
    {
        let results: Vec<_> = (0..runs()).map(|_| run(flags)).collect();
        let [rate, after, signed] =
            [0, 1, 2].map(|column| median(results.iter().map(|it| it[column])));
        println!("| {label} | {rate:.0} | {after:.0} ms | {signed} |");
    }
}

/// Each node holds one message of each of as many logs. The second has the keys of those logs.
pub(crate) fn keys(_: &Histories) {
    let (mut without, mut with) = (Daemon::start_with(QUIET), Daemon::start_with(QUIET));
    let append_as = |client: &mut Client, name: Option<String>| {
        let mut append = api::Append::new([[0; PAYLOAD_BYTES]]);
        append.signer = name;
        client.call(&append).unwrap();
    };
    let name = |number: usize| format!("customer-{}", number % KEYS);
    let mut client = with.client();
    let adding =
        seconds(|| (0..KEYS).for_each(|it| _ = client.call(&api::AddKey::new(name(it))).unwrap()));
    (0..KEYS).for_each(|number| append_as(&mut client, Some(name(number))));
    without.cli(["import", "-"]).input(with.cli(["export"]).ok()).ok();

    heading(&[
        "Own keys",
        "Restart",
        "Peak memory",
        "Append, p50",
        "Append with keys in turn, p50",
    ]);
    for (node, keys) in [(&mut without, 1), (&mut with, KEYS + 1)] {
        let restart = seconds(|| node.restart()) * 1e3;
        let (mut client, mut turn) = (node.client(), 0);
        let [main, _] = sample(|| append_as(&mut client, None));
        let [in_turn, _] = sample(|| {
            turn += 1;
            append_as(&mut client, (keys > 1).then(|| name(turn * 7)));
        });
        let peak = peak_mib(node.process());
        println!("| {keys} | {restart:.0} ms | {peak:.1} MiB | {main:.3} ms | {in_turn:.3} ms |");
    }
    println!("\n`key.add` took {:.2} ms for each key.", adding * 1e3 / KEYS as f64);
}
