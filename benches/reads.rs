//! Whether a read costs the same among ten million live-shaped messages as among one million.

use std::{
    fs::{self, File},
    io::{self, BufReader},
    thread,
    time::{Duration, SystemTime},
};

use bftlog_client::{Client, Reference, api};
use bftlog_core::{Header, Journal, Network, Position, Verdict};
use bftlog_store::Store;
use bftlog_sync::wire::{Control, Fetch, Span};
use futures::AsyncReadExt;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use crate::{
    cold::MILLION,
    harness::{Daemon, Forger, Impostor, runtime},
    history::{Histories, Shape},
    measure::{heading, median, runs, seconds},
    scale::TEN_MILLION,
};

const PICKS: usize = 4000;
/// How often a request for the newest messages is repeated.
const REPEATS: usize = 100;
/// The sparse author is the one of this rank by activity, who writes one message in 750.
const SPARSE_RANK: usize = 100;

const LABELS: [&str; 8] = [
    "a dependency on a random message, in the node's process",
    "`show AUTHOR:SEQ:ID`, at random",
    "`show ID`, at random",
    "a sparse author's `log`, for each message",
    "a fetch of that log, for each message",
    "`log --tail 20` of the busiest author",
    "`timeline --tail 20`",
    "`timeline --since`, for the newest 20",
];

pub(crate) fn compare(histories: &Histories) {
    let both = |seed| [MILLION, TEN_MILLION].map(|shape| measure(histories, shape, seed));
    let rounds: Vec<_> = (0..runs() as u64).map(both).collect();
    heading(&["Live-shaped", "A million", "Ten million", "Ratio"]);
    for (row, label) in LABELS.iter().enumerate() {
        let [small, large] = [0, 1].map(|size| median(rounds.iter().map(|it| it[size][row] * 1e6)));
        println!("| {label} | {small:.1} µs | {large:.1} µs | {:.2}× |", large / small);
    }
}

/// The seconds that each thing in [`LABELS`] takes, on a node that has just started.
fn measure(histories: &Histories, shape: Shape, seed: u64) -> [f64; 8] {
    let mut node = histories.serve(shape);
    node.stop();
    // The figures are for files that are in the system's cache.
    for entry in fs::read_dir(node.home.join("store")).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_file() {
            let mut file = BufReader::with_capacity(1 << 20, File::open(entry.path()).unwrap());
            io::copy(&mut file, &mut io::sink()).unwrap();
        }
    }
    let (picks, dependency) = dependencies(&node, seed);
    node.launch();
    let client = &mut node.client();
    let mut show = |name: fn(&Reference) -> String| {
        let all =
            || picks.iter().for_each(|it| _ = client.call(&api::Show::new(name(it))).unwrap());
        seconds(all) / PICKS as f64
    };
    let (by_reference, by_id) = (show(ToString::to_string), show(|it| it.id.to_string()));

    let mut logs = node.frontier();
    logs.sort_by_key(|log| std::cmp::Reverse(log.seq));
    let [sparse, fetched] = [0, 1].map(|it| &logs[SPARSE_RANK + it]);
    let log =
        seconds(|| client.collect(&api::Log::new(sparse.author)).unwrap()) / sparse.seq as f64;
    let tip = Reference { author: fetched.author, seq: fetched.seq, id: fetched.last.unwrap() };
    let fetch = fetch(&node, tip) / tip.seq as f64;

    thread::sleep(Duration::from_millis(2));
    let (mut log_tail, mut tail, mut since) =
        (api::Log::new(logs[0].author), api::Timeline::default(), api::Timeline::default());
    (log_tail.tail, tail.tail, since.since) = (Some(20), Some(20), Some(SystemTime::now()));
    thread::sleep(Duration::from_millis(2));
    client.call(&api::Append::new(["new"; 20])).unwrap();
    let mut newest = |ask: &dyn Fn(&mut Client) -> usize| {
        median((0..REPEATS).map(|_| seconds(|| assert_eq!(ask(client), 20))))
    };
    [
        dependency,
        by_reference,
        by_id,
        log,
        fetch,
        newest(&|client| client.collect(&log_tail).unwrap().len()),
        newest(&|client| client.collect(&tail).unwrap().len()),
        newest(&|client| client.collect(&since).unwrap().len()),
    ]
}

/// Messages picked at random, and the seconds that it takes to judge one that depends on such a one.
/// An append would hide that behind its `fdatasync`.
fn dependencies(stopped: &Daemon, seed: u64) -> (Vec<Reference>, f64) {
    let store = Store::open(&stopped.home.join("store"), &Network::default()).unwrap();
    let (reader, mut random) = (store.reader().uncached(), SmallRng::seed_from_u64(seed));
    let last = reader.last_position().unwrap().get();
    let entries = std::iter::repeat_with(|| Position::new(random.random_range(1..=last)).unwrap())
        .map(|position| reader.entry(position).unwrap())
        .filter(|entry| entry.kind.is_valid_message());
    let picks: Vec<_> = (entries.take(PICKS))
        .map(|entry| {
            let author = reader.message(entry.position).unwrap().header().author;
            Reference { author, seq: entry.seq, id: entry.id }
        })
        .collect();
    let author = Forger::new(1).author();
    let judge = |dep: &Reference| {
        let header = Header::new(author, 1, None, vec![*dep], b"").unwrap();
        assert_eq!(store.replica().judge(&header), Ok(Verdict::Valid));
    };
    let time = seconds(|| picks.iter().for_each(judge));
    (picks, time / PICKS as f64)
}

/// The seconds that a node takes to send one log to a neighbour that only reads.
fn fetch(node: &Daemon, tip: Reference) -> f64 {
    let runtime = runtime();
    let mut peer = runtime.block_on(Impostor::join(&node.address())).unwrap();
    let spans = vec![Span { tip, after: 0, anchor: Span::anchor_of(None), until: tip.seq }];
    let exchange = async {
        peer.say(Control::Fetch(Fetch { spans, credit: u32::MAX, ..Fetch::default() })).await?;
        let (mut frame, mut bytes) = (Vec::new(), 0);
        while frame != Control::End.encode() {
            let mut length = [0; 4];
            peer.stream.read_exact(&mut length).await?;
            frame.resize(u32::from_be_bytes(length) as usize, 0);
            peer.stream.read_exact(&mut frame).await?;
            bytes += frame.len() as u64;
        }
        assert!(bytes > 200 * tip.seq, "the log was not sent");
        io::Result::Ok(())
    };
    seconds(|| runtime.block_on(exchange).unwrap())
}
