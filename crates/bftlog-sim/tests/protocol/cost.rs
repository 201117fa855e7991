//! Bytes and round trips between correct nodes.

use std::time::Duration;

use bftlog_core::{Authentic, Policy};
use bftlog_sim::{Line, NodeId, Stage, World, Writer, figures::cost};
use bftlog_sync::wire::PROBE_WIDTH;

use crate::{INTERVAL, SECOND, assert_agree_within, holder, joiner, world};

fn batches(history: &[Authentic]) -> u64 {
    history
        .iter()
        .map(|it| it.as_bytes().len())
        .sum::<usize>()
        .div_ceil(Stage::config().batch_bytes) as u64
}

/// Six nodes in a line that hold these messages, and have finished greeting.
fn five_hops(messages: &[Authentic]) -> (World, Vec<NodeId>) {
    let mut world = world();
    let nodes: Vec<_> = (0..6).map(|_| holder(&mut world, messages)).collect();
    nodes.windows(2).for_each(|pair| world.connect(pair[0], pair[1], Line::default()));
    world.run_for(SECOND);
    world.forget_traffic();
    (world, nodes)
}

#[test]
fn an_idle_round_costs_the_same_with_100_logs_or_100_000() {
    let [few, many] = [100, 100_000].map(|logs| cost::Twins::new(logs).idle_round());
    assert_eq!(few, many);
    assert!((1..=256).contains(&many.bytes), "{many:?}");
}

#[test]
fn one_changed_log_among_100_000_costs_at_most_8_kib() {
    let change = cost::Twins::new(100_000).one_change();
    assert!(change.announced_bytes.max(change.surveyed_bytes) <= 8192, "{change:?}");
}

#[test]
fn an_entangled_history_takes_one_fetch() {
    let download = cost::cold_sync(&cost::entangled_history(5000), 1, Policy::default());
    assert_eq!((download.traffic.fetches, download.traffic.messages), (1, 5000));
}

#[test]
fn following_one_author_of_an_entangled_history_costs_few_round_trips_and_little_waste() {
    let history = cost::entangled_history(10_000);
    let download = cost::cold_sync(&history, 1, cost::following_last(&history));
    assert!(download.requests <= 2 * batches(&history), "{download:?}");
    assert!(download.copies() <= 1.1, "{download:?}");
}

#[test]
fn a_new_node_with_several_neighbours_downloads_the_history_once() {
    let download = cost::cold_sync(&cost::entangled_history(5000), 4, Policy::default());
    assert_eq!(download.traffic.messages, 5000);
}

#[test]
fn a_fork_point_takes_logarithmic_probes_and_one_message_of_the_other_branch() {
    for length in [200usize, 20_000] {
        let traffic = cost::fork_search(length).traffic;
        let each = u64::from(length.ilog(PROBE_WIDTH)) + 1;
        assert!(traffic.probes <= 2 * each, "{traffic:?}");
        assert_eq!(traffic.messages, 2, "one in each direction");
    }
}

#[test]
fn a_broken_transfer_resumes_from_another_neighbour() {
    let (mut world, log) = (world(), Writer::new(0).extend(2000, &[0; 1024]));
    let (first, second, new) = (holder(&mut world, &log), holder(&mut world, &log), world.add());
    world.connect(new, first, Line { bytes_per_second: 1 << 20, ..Line::default() });
    world.run_for(SECOND / 2);
    world.connect(new, second, Line::default());
    world.run_for(SECOND / 2);
    world.disconnect(new, first);
    let held = world[new].replica.message_count();
    assert!((1..2000).contains(&held));

    assert_agree_within(&mut world, SECOND, &[new, second]);
    assert_eq!(world.traffic_from(second, new).messages, 2000 - held);
}

#[test]
fn a_message_crosses_five_hops_without_waiting_for_a_round() {
    let (mut world, nodes) = five_hops(&[]);
    world.node_mut(0).admit(&Writer::new(0).extend(1, b"news"));
    // Each hop takes an announcement, a fetch and its answer, of 10 ms each.
    assert_agree_within(&mut world, Duration::from_millis(200), &nodes);
}

#[test]
fn a_change_of_witnesses_or_of_evidence_alone_travels_with_the_timer() {
    let (siblings, mut breaker) = (Writer::new(0).siblings(3), Writer::new(1));
    let held = [&siblings[..2], &breaker.extend(1, b"")].concat();
    for news in [&siblings[2], &breaker.invalid(b"")] {
        let (mut world, nodes) = five_hops(&held);
        world.node_mut(0).admit([news]);
        world.run_for(INTERVAL / 2);
        assert_eq!(world.traffic().bytes, 0);
        assert!(!world.agree(&nodes));
        assert_agree_within(&mut world, 7 * INTERVAL, &nodes);
    }
}

#[test]
fn in_a_mesh_a_payload_reaches_a_node_at_most_1_2_times() {
    for (pause, deps) in [(100, 0), (1, 0), (100, 3), (10, 3), (1, 3)] {
        let copies = cost::mesh_copies(Duration::from_millis(pause), deps);
        assert!(copies <= 1.2, "{copies} with {deps} dependencies, every {pause} ms");
    }
}

#[test]
fn the_window_lets_50_megabytes_a_second_through_a_round_trip_of_100_ms() {
    let rate = cost::throughput();
    assert!(rate >= 50e6, "{rate}");
}

#[test]
fn more_logs_than_there_is_room_for_goals_arrive_without_waiting_for_a_round() {
    let first = |number| Writer::new(number as u64).append(Vec::new(), b"");
    let logs: Vec<_> = (0..Stage::config().max_goals + 1500).map(first).collect();
    let mut world = world();
    let source = world.add();
    let told = joiner(&mut world, source, |_| {});
    world.run_for(SECOND);
    // The second part is announced while the first fills the goals.
    for part in logs.chunks(Stage::config().max_goals) {
        world.node_mut(source).admit(part);
        world.run_for(Duration::from_millis(2));
    }
    assert_agree_within(&mut world, 5 * SECOND, &[source, told]);

    let surveying = joiner(&mut world, source, |_| {});
    assert_agree_within(&mut world, 5 * SECOND, &[source, surveying]);
    assert_eq!(world.traffic_from(source, surveying).messages, logs.len() as u64);
}
