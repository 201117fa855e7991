//! No neighbour can hold a log hostage, and none is blamed for what it only relays.

use std::time::Duration;

use bftlog_core::Authentic;
use bftlog_sim::{Conduct, Line, Stage, Writer, claim_of, messages_frame};
use bftlog_sync::{NeighbourId, PATIENCE, wire::Control};

use crate::{SECOND, assert_agree_within, holder, joiner, world};

fn offer(stage: &mut Stage, neighbour: NeighbourId, last: &Authentic) {
    stage.say(neighbour, Control::Announce(vec![claim_of(last)]));
}

#[test]
fn faulty_neighbours_that_claim_a_log_first_delay_it_by_one_wait_however_many_they_are() {
    let log = Writer::new(0).extend(100, b"");
    for conduct in Conduct::ALL {
        for faulty in [1, 24, 240] {
            let mut world = world();
            let (new, honest) = (world.add(), holder(&mut world, &log));
            for _ in 0..faulty {
                let node = world.add_faulty(conduct);
                world.node_mut(node).admit(&log);
                world.connect(new, node, Line::default());
            }
            world.run_for(SECOND / 10);
            world.connect(new, honest, Line::default());
            let time = world.run_until(PATIENCE + SECOND / 4, |it| it.agree(&[new, honest]));
            assert!(time.is_some(), "{faulty} times {conduct:?}");
        }
    }
}

#[test]
fn newcomers_cannot_keep_overtaking_a_neighbour_that_is_busy_with_other_logs() {
    let (wanted, mut busy) = (Writer::new(0).append(Vec::new(), b""), Writer::new(1));
    let mut stage = Stage::new(&[]);
    let (honest, mut thief) = (stage.greet(), stage.greet());
    offer(&mut stage, thief, &wanted);
    offer(&mut stage, honest, &wanted);
    let was_asked = (0..4).any(|_| {
        let other = busy.append(Vec::new(), b"");
        offer(&mut stage, honest, &other);
        let fetch = stage.fetch(honest).expect("the other log is free");
        // The log changes hands only while the honest neighbour has a fetch to answer.
        let next = stage.greet();
        offer(&mut stage, next, &wanted);
        stage.hang_up(std::mem::replace(&mut thief, next));
        stage.wait(SECOND);
        stage.serve(honest, &[other]);
        fetch.spans.iter().any(|span| span.tip == wanted.reference())
    });
    assert!(was_asked);
}

#[test]
fn a_neighbour_that_is_fast_with_all_but_one_log_delays_that_by_one_wait() {
    let wanted = Writer::new(0).append(Vec::new(), b"");
    let filler = Writer::new(1).extend(40, &[0; 32 * 1024]);
    let mut stage = Stage::new(&[]);
    let (thief, honest) = (stage.greet(), stage.greet());
    stage.say(thief, Control::Announce(vec![claim_of(&wanted), claim_of(&filler[39])]));
    offer(&mut stage, honest, &wanted);
    for message in &filler {
        stage.send(thief, messages_frame([message]));
        stage.wait(SECOND);
        if stage.fetch(honest).is_some() {
            break;
        }
    }
    assert_eq!(stage.now(), 2 * SECOND);
}

#[test]
fn a_neighbour_that_relays_forks_and_evidence_is_not_dropped() {
    let (mut breaker, mut other) = (Writer::new(1), Writer::new(2));
    let mut history = Writer::new(0).siblings(3);
    history.push(other.append(vec![history[0].reference()], b"on a dead branch"));
    // It moves to another branch, which breaks M7.
    history.push(other.sibling(vec![history[1].reference()], b""));
    history.extend([breaker.append(Vec::new(), b""), breaker.invalid(b"")]);
    let mut world = world();
    let relay = holder(&mut world, &history);
    let new = joiner(&mut world, relay, |_| {});

    assert_agree_within(&mut world, SECOND, &[relay, new]);
    assert!(world[new].log(&other.author()).is_some_and(|log| log.invalid.is_some()));
    assert!(world.neighbour(new, relay).is_some() && !world.bans(new, relay));
}

#[test]
fn a_slow_link_is_not_silent_while_messages_hold_up_a_question_or_its_answer() {
    let (mut world, mut writer) = (world(), Writer::new(0));
    world.interval = 5 * SECOND;
    let (source, new) = (holder(&mut world, &writer.extend(1000, &[0; 4096])), world.add());
    world.connect(source, new, Line { bytes_per_second: 24_000, ..Line::default() });
    // Each new digest prompts a survey.
    for _ in 0..30 {
        world.node_mut(source).admit(&writer.extend(1, b""));
        world.run_for(5 * SECOND);
    }
    assert_agree_within(&mut world, Duration::from_secs(100), &[source, new]);
}
