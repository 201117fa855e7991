//! How fast a fresh node catches up.

use std::{thread, time::Duration};

use bftlog_core::{Message, Network, Verifier, limits::BATCH_BYTES};

use crate::{
    delay,
    harness::Daemon,
    history::{Histories, Order, Shape},
    measure::{ColdSync, heading, median, peak_mib, runs, seconds},
    peers::{Outcome, Peers},
};

/// The tidy history that others are compared with, and the main one.
pub(crate) const TIDY: Shape = Shape::new(100, 1000, Order::ByAuthor);
pub(crate) const MILLION: Shape = Shape::new(1000, 1000, Order::Live);

pub(crate) fn beside_peers(histories: &Histories) {
    let peers = Peers::install();
    heading(&[
        "Authors × messages",
        "bftlog",
        "Hypercore",
        "ssb-db2",
        "Over the faster peer",
        "Signature limit",
        "Share of it",
    ]);
    for (authors, length) in [(1, 100_000), (100, 1000), (10_000, 10)] {
        let shape = Shape::new(authors, length, Order::ByAuthor);
        let messages: Vec<_> = shape.messages().map(|message| Message::clone(&message)).collect();
        // Taking turns spreads the machine's moods over all alike.
        let (mut outcomes, mut limits) = ([const { Vec::new() }; 3], Vec::new());
        for _ in 0..runs() {
            outcomes[0].push(cold_sync(histories, shape, Daemon::address));
            outcomes[1].push(peers.cold_sync("hypercore", shape));
            outcomes[2].push(peers.cold_sync("ssb", shape));
            limits.push(signature_limit(&messages));
        }
        let [ours, hypercore, ssb] = outcomes.map(|outcomes| medians(&outcomes));
        let (ratio, limit) =
            (ours.per_second / hypercore.per_second.max(ssb.per_second), median(limits));
        let share = 100.0 * ours.per_second / limit;
        println!(
            "| {shape} | {ours} | {hypercore} | {ssb} | {ratio:.1}× | {limit:.0}/s | {share:.0} % |"
        );
    }
}

pub(crate) fn entangled(histories: &Histories) {
    let shapes =
        [(1, 100_000), (10_000, 10), (100, 1000)].map(|it| Shape::new(it.0, it.1, Order::ByAuthor));
    let plain = shapes[2];
    let variants = [Order::InTurn, Order::Entangled].map(|order| Shape { order, ..plain });
    let shapes = [&shapes[..], &variants].concat();
    let mut outcomes = vec![Vec::new(); shapes.len()];
    for _ in 0..runs() {
        for (shape, outcomes) in shapes.iter().zip(&mut outcomes) {
            outcomes.push(cold_sync(histories, *shape, Daemon::address));
        }
    }
    heading(&["History", "bftlog", &format!("Over {plain}")]);
    let plain = medians(&outcomes[2]).per_second;
    for (shape, outcomes) in shapes.iter().zip(&outcomes) {
        println!(
            "| {shape} | {} | {:.2}× |",
            medians(outcomes),
            medians(outcomes).per_second / plain
        );
    }
}

pub(crate) fn distant(histories: &Histories) {
    let through_proxy = |seed: &Daemon| {
        let target = seed.listen.replace("/ip4/", "").replace("/tcp/", ":").parse().unwrap();
        delay::proxy(target, Duration::from_millis(100)).to_string()
    };
    let run = |_| {
        (
            cold_sync(histories, MILLION, Daemon::address),
            cold_sync(histories, MILLION, through_proxy),
        )
    };
    let (near, far): (Vec<_>, Vec<_>) = (0..runs()).map(run).unzip();
    let (near, far) = (medians(&near), medians(&far));
    heading(&["History", "Loopback", "100 ms round trip", "Ratio"]);
    println!("| {MILLION} | {near} | {far} | {:.2}× |", far.per_second / near.per_second);
}

pub(crate) fn cold_sync(
    histories: &Histories,
    shape: Shape,
    address: impl Fn(&Daemon) -> String,
) -> Outcome {
    let mut seed = histories.serve(shape);
    let sync = ColdSync::from(&seed, &[address(&seed)]);
    let outcome = Outcome { per_second: sync.per_second, peak_mib: peak_mib(&sync.process) };
    seed.stop();
    outcome
}

/// Messages a second, if every core did nothing but check them in batches of a frame's size.
fn signature_limit(messages: &[Message]) -> f64 {
    let (verifier, cores) =
        (Verifier::new(Network::default()), thread::available_parallelism().unwrap().get());
    let check = |share: &[Message]| {
        for batch in share.chunks(BATCH_BYTES / messages[0].as_bytes().len()) {
            assert!(verifier.verify_batch(batch.to_vec()).iter().all(Result::is_ok));
        }
    };
    let shares = messages.chunks(messages.len().div_ceil(cores));
    let on_all_cores =
        || thread::scope(|scope| shares.for_each(|share| _ = scope.spawn(|| check(share))));
    messages.len() as f64 / seconds(on_all_cores)
}

fn medians(outcomes: &[Outcome]) -> Outcome {
    let of = |figure: fn(&Outcome) -> f64| median(outcomes.iter().map(figure));
    Outcome { per_second: of(|it| it.per_second), peak_mib: of(|it| it.peak_mib) }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:.0}/s, {:.0} MiB", self.per_second, self.peak_mib)
    }
}
