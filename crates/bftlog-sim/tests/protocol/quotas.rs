//! Nothing gets past a quota, what fits arrives, and a node at its quota costs nothing.

use std::collections::BTreeSet;

use bftlog_core::{Authentic, Author, Policy};
use bftlog_sim::{Line, NodeId, Shape, World, Writer};
use bftlog_sync::{Exclusion, SyncState, wire::VERSION};

use crate::{INTERVAL, SECOND, assert_goes_quiet, change_policy, holder, joiner, world};

const KIB: usize = 1024;

/// Adds an empty node with a policy, which speaks no newer version than this.
fn speaker(
    world: &mut World,
    to: NodeId,
    version: u16,
    choose: impl FnOnce(&mut Policy),
) -> NodeId {
    let (mut config, mut policy) = (world.config(), Policy::default());
    config.newest_version = version;
    choose(&mut policy);
    let node = world.add_with(config, policy);
    world.connect(node, to, Line::default());
    node
}

/// Syncs as the command does, and returns what the policy kept out.
#[track_caller]
fn sync(world: &mut World, node: NodeId, source: NodeId) -> Vec<(Exclusion, Vec<Author>)> {
    let neighbour = world.neighbour(node, source).unwrap();
    let mark = world.node_mut(node).gossip.begin_sync(neighbour).unwrap();
    world.run_for(2 * SECOND);
    assert_eq!(world[node].gossip.sync_state(neighbour, mark), SyncState::Done);
    let kept_out = &world[node].gossip.kept_out(neighbour).unwrap().0;
    kept_out.iter().map(|(reason, authors)| (*reason, authors.iter().copied().collect())).collect()
}

#[test]
fn a_node_that_wants_none_of_what_its_neighbour_appends_pays_one_announcement_a_round() {
    let policies: [fn(&mut Policy); 3] = [
        |policy| policy.store_quota_bytes = Some(20_000),
        |policy| policy.author_quota_bytes = Some(1),
        |policy| policy.only_followed = true,
    ];
    for logs in [300, 3000] {
        let history = Shape::ManyLogs.history(logs, 0);
        for choose in policies {
            let (mut world, mut writer) = (world(), Writer::new(u64::MAX));
            let source = holder(&mut world, &[&history[..], &writer.extend(2, b"")].concat());
            let node = joiner(&mut world, source, choose);
            world.run_for(10 * SECOND);
            let stored = world[node].replica.message_count();
            world.forget_traffic();
            for _ in 0..10 {
                world.node_mut(source).admit(&writer.extend(1, b""));
                world.run_for(INTERVAL);
            }
            assert_eq!(world.traffic().busy_frames, 10);
            assert!(world.traffic().bytes <= 10 * 200, "{:?}", world.traffic());
            assert_eq!(world[node].replica.message_count(), stored);
        }
    }
}

#[test]
fn forks_of_unknown_logs_get_no_further_past_a_quota_than_any_message() {
    for (logs, version) in [(5, VERSION), (50, VERSION), (50, 1)] {
        let fork =
            |number| [1, 2].map(|byte| Writer::new(number).sibling(Vec::new(), &[byte; 128 * KIB]));
        let history: Vec<Authentic> = (0..logs).flat_map(fork).collect();
        let mut world = world();
        let source = holder(&mut world, &history);
        let node = speaker(&mut world, source, version, |it| {
            it.store_quota_bytes = Some(128 * KIB as u64)
        });
        assert_goes_quiet(&mut world);
        let replica = &world[node].replica;
        assert_eq!((replica.message_count(), replica.offline_proofs().len()), (1, 1));
    }
}

#[test]
fn ever_earlier_forks_get_no_further_past_a_quota_than_the_reserve_and_a_large_one_is_proved_by_its_header()
 {
    for (length, payload, is_offline) in [(20, 8, false), (200, 8, false), (20, 100, true)] {
        let (mut world, mut writer) = (world(), Writer::new(0));
        let log = writer.extend(length, b"");
        let (source, quota) = (holder(&mut world, &log), (length * log[0].as_bytes().len()) as u64);
        let node = joiner(&mut world, source, |policy| policy.author_quota_bytes = Some(quota));
        for message in log.iter().rev().skip(1) {
            world.run_for(SECOND);
            writer.last = Some(message.reference());
            world.node_mut(source).admit([&writer.sibling(Vec::new(), &vec![0; payload * KIB])]);
        }
        assert_goes_quiet(&mut world);
        let replica = &world[node].replica;
        assert!(replica.message_bytes() <= quota + 64 * KIB as u64);
        assert!(replica.has_forked(&writer.author()));
        assert_eq!(replica.offline_proofs().len(), usize::from(is_offline));
    }
}

#[test]
fn a_log_arrives_that_rests_on_the_affordable_one_of_two_branches() {
    // The numbers decide in which order the logs and the witnesses are asked for.
    for (number, length, version) in
        (0..8).flat_map(|it| [(it, 5, VERSION), (it, 50, VERSION), (it, 5, 1)])
    {
        let [mut large, forker, mut honest] = [0, 1, 2].map(|it| Writer::new(3 * number + it));
        let mut history = large.extend(length, &[0; KIB]);
        let branches =
            [Vec::from_iter(large.last), Vec::new()].map(|deps| forker.sibling(deps, b""));
        history.extend(branches.clone());
        history.push(honest.append(vec![branches[1].reference()], b""));
        let mut world = world();
        let source = holder(&mut world, &history);
        let node =
            speaker(&mut world, source, version, |it| it.author_quota_bytes = Some(2 * KIB as u64));
        world.run_for(SECOND);
        assert_eq!(world[node].log(&honest.author()), world[source].log(&honest.author()));
        assert_goes_quiet(&mut world);
        assert!(world[node].replica.has_forked(&forker.author()));
    }
}

#[test]
fn an_offline_proof_that_comes_while_its_author_is_blocked_is_there_after_unblocking() {
    for (is_held, version) in [(true, VERSION), (false, VERSION), (true, 1), (false, 1)] {
        let (mut world, mut forker) = (world(), Writer::new(0));
        let log = [forker.extend(10, b""), forker.siblings(2)].concat();
        let source = holder(&mut world, &log);
        let full = joiner(&mut world, source, |policy| policy.store_quota_bytes = Some(1));
        let node =
            speaker(&mut world, full, version, |it| it.blocked = BTreeSet::from([forker.author()]));
        world.node_mut(node).admit(&log[..usize::from(is_held)]);
        assert_goes_quiet(&mut world);

        change_policy(&mut world, node, |policy| policy.blocked.clear());
        world.run_for(SECOND);
        assert!(world[node].replica.offline_proofs().contains_key(&forker.author()));
    }
}

#[test]
fn a_sync_names_what_the_policy_kept_out() {
    for length in [100, 1000] {
        let [mut long, mut dependent, mut blocked] = [0, 1, 2].map(Writer::new);
        let mut history = [long.extend(length, b""), blocked.extend(1, b"")].concat();
        history.push(dependent.append(Vec::from_iter(long.last), b""));
        let (mut world, quota) = (world(), Some(87 * history[0].as_bytes().len() as u64));
        let source = holder(&mut world, &history);
        let node = joiner(&mut world, source, |policy| {
            (policy.author_quota_bytes, policy.blocked) = (quota, [blocked.author()].into());
        });
        let reasons = [
            (Exclusion::AuthorQuota, vec![long.author()]),
            (Exclusion::AncestryOverQuota, vec![dependent.author()]),
            (Exclusion::Blocked, vec![blocked.author()]),
        ];
        assert_eq!(sync(&mut world, node, source), reasons);
        assert_eq!(world[node].replica.message_count(), 87);

        change_policy(&mut world, node, |policy| policy.store_quota_bytes = quota);
        assert_eq!(sync(&mut world, node, source)[0].0, Exclusion::StoreQuota);
        change_policy(&mut world, node, |policy| *policy = Policy::default());
        assert_eq!(sync(&mut world, node, source), []);
    }
}

#[test]
fn a_neighbour_of_version_1_is_not_surveyed_anew_for_each_change_that_it_announces() {
    let (mut world, mut writer) = (world(), Writer::new(u64::MAX));
    let source = holder(&mut world, &Shape::ManyLogs.history(3000, 0));
    speaker(&mut world, source, 1, |policy| policy.store_quota_bytes = Some(200_000));
    world.run_for(10 * SECOND);
    let mut append_for = |world: &mut World, rounds| {
        world.forget_traffic();
        for _ in 0..rounds {
            world.node_mut(source).admit(&writer.extend(1, b""));
            world.run_for(INTERVAL);
        }
        world.traffic().bytes
    };
    append_for(&mut world, 5);
    // One survey lists every log, at 75 bytes each.
    let bytes = append_for(&mut world, 100) / 100;
    assert!(bytes < 3000 * 75 / 10, "{bytes} bytes a round");
}

#[test]
fn proofs_far_larger_than_their_logs_do_not_get_far_past_a_quota() {
    let named = Shape::ManyLogs.history(256, 1);
    let deps: Vec<_> = named.iter().map(Authentic::reference).collect();
    for logs in [10, 100] {
        let mut writers: Vec<_> = (0..logs).map(Writer::new).collect();
        let firsts: Vec<_> = writers.iter_mut().flat_map(|writer| writer.extend(1, b"")).collect();
        let (mut world, quota) = (world(), logs * firsts[0].as_bytes().len() as u64);
        let source = holder(&mut world, &firsts);
        let node = joiner(&mut world, source, |policy| policy.store_quota_bytes = Some(quota));
        world.run_for(SECOND);
        let forks = writers
            .iter()
            .flat_map(|it| [b"a", b"b"].map(|payload| it.sibling(deps.clone(), payload)));
        world.hand(source, &named.iter().cloned().chain(forks).collect::<Vec<_>>());
        assert_goes_quiet(&mut world);
        assert_eq!(world[node].replica.offline_proofs().len(), 1);
    }
}
