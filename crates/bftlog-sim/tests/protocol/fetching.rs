//! Fetches that do not go straight: forks, missing parents, and answers that do not fit.

use std::time::Duration;

use bftlog_core::{LogState, Policy, Reference};
use bftlog_sim::{Line, Stage, Writer, claim_of, figures::cost::following_last, messages_frame};
use bftlog_sync::{
    Farewell, SyncState, Violation,
    wire::{ANCESTORS, Control, Frame},
};

use crate::{SECOND, assert_agree_within, holder, joiner, world};

#[test]
fn a_span_that_ends_in_a_sibling_of_its_tip_is_a_violation() {
    let siblings = Writer::new(0).siblings(4);
    let mut stage = Stage::new(&siblings[..2]);
    let (pusher, author) = (stage.greet(), siblings[0].header().author);
    let forks = Some([siblings[3].id(), siblings[1].id()]);
    stage.say(
        pusher,
        Control::Announce(vec![LogState { forks, ..stage.node.log(&author).unwrap() }]),
    );
    stage.serve(pusher, &siblings[2..3]);

    assert_eq!(
        stage.farewell(pusher),
        Some(&Farewell::Misbehaved(Violation::Unasked("a message")))
    );
    assert_eq!(stage.node.replica.message_count(), 2);
}

#[test]
fn a_fork_is_found_while_its_author_keeps_signing() {
    let (mut world, mut writer) = (world(), Writer::new(0));
    let common = writer.extend(100, b"");
    let ours = holder(&mut world, &[common.clone(), writer.clone().extend(500, b"a")].concat());
    let theirs = holder(&mut world, &[common, writer.extend(500, b"b")].concat());
    world.node_mut(theirs).gossip.reset(false);
    world.connect(ours, theirs, Line::default());
    for _ in 0..200 {
        world.node_mut(theirs).admit(&writer.extend(1, b"b"));
        world.run_for(Duration::from_millis(5));
    }
    assert_eq!(world[ours].replica.forked_count(), 1);
}

#[test]
fn a_span_that_does_not_start_where_its_anchor_said_leads_to_a_search() {
    let (mut writer, mut twin) = (Writer::new(0), Writer::new(0));
    let (ours, theirs) = (writer.extend(2, b"a"), twin.extend(4, b"b"));
    let mut stage = Stage::new(&ours);
    let neighbour = stage.greet();
    stage.say(neighbour, Control::Announce(vec![claim_of(&theirs[3])]));
    assert_eq!(stage.fetch(neighbour).map(|fetch| fetch.spans[0].after), Some(2));
    stage.serve(neighbour, &theirs[2..]);
    assert!(matches!(stage.heard(neighbour)[..], [Frame::Control(Control::Probe(_))]));
}

#[test]
fn a_better_witness_gets_in_however_many_fetches_its_ancestry_takes() {
    // Each of these forked authors is needed by the one before, so each takes a fetch to discover.
    let (mut history, mut known, mut needed) = (Vec::new(), Vec::new(), Vec::new());
    for number in 1..6 {
        let mut writer = Writer::new(number);
        let siblings = writer.siblings(2);
        writer.last = Some(siblings[0].reference());
        history.push(writer.append(needed, b""));
        needed = Vec::from_iter(writer.last);
        known.extend(siblings);
    }
    let sibling = |n: u8| Writer::new(0).sibling(needed.clone(), &[n]);
    let best = (0..100).map(sibling).min_by_key(|message| message.id()).unwrap();
    known.extend_from_slice(&Writer::new(0).siblings(10)[..2]);
    history.push(best);

    let mut world = world();
    let (source, node) =
        (holder(&mut world, &[&known[..], &history].concat()), holder(&mut world, &known));
    assert!(!world.agree(&[source, node]));
    world.connect(source, node, Line::default());
    assert_agree_within(&mut world, SECOND, &[source, node]);
}

#[test]
fn a_log_that_depends_on_a_dead_branch_arrives_with_just_as_much_of_it() {
    let (mut forker, mut honest) = (Writer::new(0), Writer::new(1));
    let mut history = forker.siblings(3);
    forker.last = Some(history[0].reference());
    history.extend(forker.extend(100, b""));
    history.push(honest.append(vec![history[52].reference()], b""));
    let mut world = world();
    let source = holder(&mut world, &history);
    let new = joiner(&mut world, source, |_| {});

    assert_agree_within(&mut world, SECOND, &[source, new]);
    assert_eq!(world[new].replica.message_count(), 3 + 50 + 1);
}

#[test]
fn a_branch_that_is_passed_off_as_the_ancestry_of_a_message_is_not_stored() {
    let mut forker = Writer::new(0);
    let held = forker.siblings(2);
    forker.last = Some(held[0].reference());
    let branch = forker.extend(500, b"");
    let bait = Writer::new(1).append(vec![Reference { seq: 1000, ..branch[0].reference() }], b"");
    let mut stage = Stage::new(&held);
    let liar = stage.greet();
    let mark = stage.node.gossip.begin_sync(liar).unwrap();
    stage.turn();
    stage.say(liar, Control::Logs(vec![claim_of(&bait)]));
    stage.serve(liar, &[bait]);
    stage.send(liar, [&[ANCESTORS], &messages_frame(&branch)[1..]].concat().into());
    stage.say(liar, Control::Traced);

    assert_eq!(stage.node.replica.message_count(), 2);
    let given_up = SyncState::GivenUp("it did not send the parents of a message");
    assert_eq!(stage.node.gossip.sync_state(liar, mark), given_up);
}

#[test]
fn ancestry_far_over_the_memory_for_it_needs_no_round() {
    let mut writers = [0, 1, 2].map(Writer::new);
    let mut history = Writer::entangle(&mut writers, 1000, b"");
    history.push(Writer::new(3).append(vec![history[999].reference()], b""));
    let (mut world, mut config) = (world(), Stage::config());
    (config.parked_ancestry_bytes, config.outline_bytes) = (2000, 2000);
    (config.initial_window_bytes, config.max_window_bytes) = (8000, 16_000);
    let source = holder(&mut world, &history);
    let new = world.add_with(config, following_last(&history));
    world.connect(source, new, Line::default());
    assert_agree_within(&mut world, 3 * SECOND, &[source, new]);
}

#[test]
fn a_message_under_the_own_key_is_reported_even_if_it_is_not_stored() {
    let (log, mut policy) = (Writer::new(0).extend(2, b""), Policy::default());
    policy.own = Some(log[0].header().author);
    let mut stage = Stage::with(Stage::config(), policy, &[]);
    let neighbour = stage.greet();
    stage.say(neighbour, Control::Announce(vec![claim_of(&log[1])]));
    stage.node.gossip.reset(false);
    stage.send(neighbour, messages_frame(&log));

    assert_eq!(stage.node.replica.message_count(), 0);
    assert_eq!(stage.node.gossip.take_own_sighting(), Some(log[1].reference()));
}

#[test]
fn what_a_failed_commit_lost_is_fetched_again_and_was_never_passed_on() {
    let mut world = world();
    let source = holder(&mut world, &Writer::new(0).extend(10, b""));
    let middle = joiner(&mut world, source, |_| {});
    let last = joiner(&mut world, middle, |_| {});
    world.node_mut(middle).set_disk_full(true);
    world.run_for(SECOND);
    assert_eq!(world.traffic_from(source, middle).messages, 10);
    assert_eq!(world.traffic_from(last, middle).requests(), 0);

    world.node_mut(middle).set_disk_full(false);
    assert_agree_within(&mut world, SECOND, &[source, middle, last]);
}
