//! Nodes that store less than everything.

use bftlog_core::Authentic;
use bftlog_sim::{Line, Writer};

use crate::{
    INTERVAL, SECOND, assert_agree_within, assert_goes_quiet, change_policy, holder, joiner, world,
};

/// A log of ten messages, and then two rivals.
fn forked_log(writer: &mut Writer) -> Vec<Authentic> {
    [writer.extend(10, b""), writer.siblings(2)].concat()
}

#[test]
fn a_follower_stores_what_it_follows_and_what_that_needs_and_more_as_soon_as_it_follows_more() {
    let [mut followed, mut needed, mut other] = [0, 1, 2].map(Writer::new);
    let mut history = [needed.extend(5, b""), other.extend(5, b"")].concat();
    history.push(followed.append(vec![history[2].reference()], b""));
    let mut world = world();
    let source = holder(&mut world, &history);
    let node = joiner(&mut world, source, |policy| {
        (policy.only_followed, policy.followed) = (true, [followed.author()].into());
    });
    assert_goes_quiet(&mut world);
    assert_eq!(world[node].replica.message_count(), 1 + 3);

    change_policy(&mut world, node, |it| it.followed.extend([needed.author(), other.author()]));
    assert_agree_within(&mut world, SECOND, &[source, node]);
}

#[test]
fn an_author_is_blocked_from_the_first_evidence_and_fetched_as_soon_as_it_is_unblocked() {
    let (mut world, mut writer) = (world(), Writer::new(0));
    let source = holder(&mut world, &[writer.append(Vec::new(), b""), writer.invalid(b"")]);
    let node = joiner(&mut world, source, |policy| policy.block_on_evidence = true);
    assert_agree_within(&mut world, SECOND, &[source, node]);
    world.node_mut(source).admit(&writer.extend(5, b""));
    assert_goes_quiet(&mut world);
    assert_eq!(world[node].log(&writer.author()).map(|log| log.seq), Some(1));

    change_policy(&mut world, node, |policy| policy.block_on_evidence = false);
    assert_agree_within(&mut world, SECOND, &[source, node]);
}

#[test]
fn a_fork_is_learnt_of_a_log_that_only_later_comes_to_be_held_as_a_dependency() {
    let (mut forker, mut followed) = (Writer::new(0), Writer::new(1));
    let (mut world, log) = (world(), forked_log(&mut forker));
    let informed = holder(&mut world, &log);
    world.node_mut(informed).gossip.reset(false);
    let node = joiner(&mut world, informed, |policy| {
        (policy.only_followed, policy.followed) = (true, [followed.author()].into());
    });
    assert_goes_quiet(&mut world);

    let dependent = followed.append(vec![log[0].reference()], b"");
    let uninformed = holder(&mut world, &[log[0].clone(), dependent]);
    world.connect(node, uninformed, Line::default());
    world.run_for(2 * INTERVAL);
    assert!(world[node].replica.has_forked(&forker.author()));
}

#[test]
fn a_node_at_its_quota_keeps_and_relays_the_offline_proof_and_takes_the_fork_once_there_is_room() {
    let (mut world, mut forker) = (world(), Writer::new(0));
    let log = forked_log(&mut forker);
    let source = holder(&mut world, &log);
    let quota = 3 * log[0].as_bytes().len() as u64;
    let full = joiner(&mut world, source, |policy| policy.author_quota_bytes = Some(quota));
    let behind = joiner(&mut world, full, |_| {});
    assert_goes_quiet(&mut world);
    for node in [full, behind] {
        assert_eq!(world[node].replica.message_count(), 3);
        assert!(world[node].replica.offline_proofs().contains_key(&forker.author()));
    }

    change_policy(&mut world, full, |policy| policy.author_quota_bytes = None);
    assert_agree_within(&mut world, SECOND, &[source, full, behind]);
    assert!(world[behind].replica.offline_proofs().is_empty());
}

#[test]
fn an_offline_proof_follows_a_log_that_came_from_another_neighbour() {
    let (mut world, mut forker) = (world(), Writer::new(0));
    let log = forked_log(&mut forker);
    let source = holder(&mut world, &log);
    let full = joiner(&mut world, source, |policy| policy.store_quota_bytes = Some(1));
    world.run_for(SECOND);
    let node = joiner(&mut world, full, |policy| policy.only_followed = true);
    world.run_for(SECOND);

    world.node_mut(node).admit(&log[..5]);
    assert_goes_quiet(&mut world);
    assert!(world[node].replica.has_forked(&forker.author()));
}

#[test]
fn a_node_at_its_quota_still_takes_a_fork_within_what_it_holds() {
    let (mut world, mut forker) = (world(), Writer::new(0));
    let log = [forker.extend(2, b""), forker.clone().extend(5, b"")].concat();
    let source = holder(&mut world, &log);
    let quota = world[source].replica.message_bytes();
    let full = joiner(&mut world, source, |policy| policy.store_quota_bytes = Some(quota));
    assert_agree_within(&mut world, SECOND, &[source, full]);

    world.node_mut(source).admit(&forker.extend(1, b"rival"));
    assert_agree_within(&mut world, SECOND, &[source, full]);
}

#[test]
fn a_node_goes_quiet_about_a_fork_of_which_it_can_afford_no_message() {
    let (mut world, large) = (world(), Writer::new(1).extend(5, &[0; 1000]));
    let witness = |payload| Writer::new(0).sibling(vec![large[4].reference()], payload);
    let source = holder(&mut world, &[&large[..], &[witness(b"a"), witness(b"b")]].concat());
    let node = joiner(&mut world, source, |policy| policy.author_quota_bytes = Some(1000));
    assert_goes_quiet(&mut world);
    assert_eq!(world[node].replica.message_count(), 1);
}
