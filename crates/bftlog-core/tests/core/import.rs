//! The room in which imported messages wait, and the policy that they meet.

use bftlog_core::{
    Authentic, Change, Fate, Import, Network, Policy,
    limits::{MAX_PAYLOAD_BYTES, MAX_WAITING_BYTES, MAX_WAITING_MESSAGES},
};
use rand::RngExt;

use crate::{
    oracle::{Ids, Oracle},
    story::{
        Story, for_seeds, import, key, log_of, replica_of, shuffled, sign, sign_fields, states,
    },
};

const GREW: Fate = Fate::Added(Change::Grew);

fn policy(change: impl FnOnce(&mut Policy)) -> Policy {
    let mut policy = Policy::default();
    change(&mut policy);
    policy
}

fn blocking(author: u32) -> Policy {
    policy(|it| it.blocked = [key(author).author()].into())
}

fn fates<'a>(policy: &Policy, messages: impl IntoIterator<Item = &'a Authentic>) -> Vec<Fate> {
    import(&mut replica_of([]), policy, messages)
}

#[test]
fn a_repeat_is_known_whether_the_original_is_stored_or_waits() {
    let log = log_of(0, 2);
    let fates = fates(&Policy::default(), [&log[1], &log[1], &log[0], &log[0]]);
    assert_eq!(fates, [GREW, Fate::Known, GREW, Fate::Known]);
}

#[test]
fn an_orphan_is_reported_with_the_parent_that_it_still_lacks() {
    let (first, absent) = (sign(0, None, &[], ""), sign(1, None, &[], ""));
    let second = sign(0, Some(&first), &[&absent], "");
    let third = sign(0, Some(&second), &[], "");
    let lacks = |parent: &Authentic| Fate::Unresolved(parent.reference());
    let fates = fates(&Policy::default(), [&third, &second, &first]);
    assert_eq!(fates, [lacks(&second), lacks(&absent), GREW]);
}

#[test]
fn a_parent_that_a_neighbour_brings_meanwhile_frees_its_children() {
    let (log, policy) = (log_of(0, 3), Policy::default());
    let (mut replica, mut import, mut fates) = (replica_of([]), Import::default(), vec![]);
    let mut report = |(), _: &Authentic, fate| fates.push(fate);
    for message in &log[1..] {
        import.offer(&mut replica, &policy, ((), message.clone()), &mut report).unwrap();
    }
    replica.admit(&log[0]).unwrap();
    import.finish(&mut replica, &policy, &mut report).unwrap();
    assert_eq!(fates, [GREW, GREW]);
}

#[test]
fn children_leave_the_room_as_soon_as_their_parent_turns_out_to_be_known() {
    let (log, policy) = (log_of(0, 2), Policy::default());
    let (mut replica, mut import, mut fates) = (replica_of([]), Import::default(), vec![]);
    let mut report = |(), _: &Authentic, fate| fates.push(fate);
    import.offer(&mut replica, &policy, ((), log[1].clone()), &mut report).unwrap();
    replica.admit(&log[0]).unwrap();
    import.offer(&mut replica, &policy, ((), log[0].clone()), &mut report).unwrap();
    assert_eq!(fates, [Fate::Known, GREW]);
}

#[test]
fn the_room_holds_exactly_its_number_of_messages_and_empties_without_recursion() {
    let log = log_of(0, MAX_WAITING_MESSAGES + 2);
    let (first, rest) = log.split_first().unwrap();
    let fates = fates(&Policy::default(), rest.iter().chain([first]));
    let refused: Vec<_> = fates.iter().enumerate().filter(|(_, fate)| **fate != GREW).collect();
    let last_parent = log[MAX_WAITING_MESSAGES].reference();
    assert_eq!(refused, [(MAX_WAITING_MESSAGES, &Fate::NoRoom(last_parent))]);
}

#[test]
fn the_room_holds_its_number_of_bytes_and_gets_them_back() {
    let (key, payload) = (key(0), vec![7; MAX_PAYLOAD_BYTES]);
    let mut log = log_of(0, 1);
    let fit = MAX_WAITING_BYTES / (log[0].as_bytes().len() + MAX_PAYLOAD_BYTES);
    for _ in 0..fit + 2 {
        let prev = log.last().map(Authentic::reference);
        log.push(key.sign(&Network::default(), prev, vec![], &payload).unwrap());
    }
    let order = (1..=fit + 1).chain([0, fit + 2, fit + 1]);
    let mut expected = vec![GREW; fit + 4];
    expected[fit] = Fate::NoRoom(log[fit].reference());
    assert_eq!(fates(&Policy::default(), order.map(|index| &log[index])), expected);
}

#[test]
fn a_few_excluded_messages_are_not_blamed_for_a_full_room() {
    let (mut log, payload) = (vec![sign(0, None, &[], "")], vec![7; MAX_PAYLOAD_BYTES]);
    for _ in 0..MAX_WAITING_BYTES / MAX_PAYLOAD_BYTES {
        log.push(sign(0, log.last(), &[], &payload));
    }
    let fates = fates(&blocking(1), [&sign(1, None, &[], "")].into_iter().chain(&log[1..]));
    assert_eq!(fates.last(), Some(&Fate::NoRoom(log[log.len() - 2].reference())));
}

#[test]
fn an_orphan_is_told_if_excluded_messages_have_crowded_its_parent_out() {
    let (mut excluded, payload) = (Vec::new(), vec![7; MAX_PAYLOAD_BYTES]);
    for _ in 0..MAX_WAITING_BYTES / MAX_PAYLOAD_BYTES {
        excluded.push(sign(0, excluded.last(), &[], &payload));
    }
    let needed = excluded.last().unwrap();
    // One still fits in the room, and the other does not.
    let wanted = [sign(1, None, &[needed], ""), sign(2, None, &[needed], &payload)];
    let fates = fates(&blocking(0), excluded.iter().chain(&wanted));
    let (skipped, orphans) = fates.split_at(excluded.len());
    assert!(skipped.iter().all(|fate| *fate == Fate::Skipped));
    assert_eq!(orphans, vec![Fate::CrowdedOut(needed.reference()); 2]);
}

#[test]
fn in_any_order_a_policy_keeps_its_authors_and_what_they_depend_on_and_skips_the_rest() {
    for_seeds(0..100, |rng| {
        let story = Story::random(rng, 40);
        let chosen = (0..Story::AUTHORS).map(|it| (key(it).author(), rng.random_bool(0.4)));
        let (wanted, unwanted): (Vec<_>, Vec<_>) = chosen.partition(|it| it.1);
        let policy = policy(|policy| {
            policy.only_followed = rng.random();
            policy.followed = wanted.iter().map(|it| it.0).collect();
            if !policy.only_followed {
                policy.blocked = unwanted.iter().map(|it| it.0).collect();
            }
        });
        let messages = shuffled(rng, &story.valid());
        let roots = messages.iter().filter(|it| policy.followed.contains(&it.header().author));
        let expected = story.oracle.history(roots.map(|it| it.id()));

        let mut replica = replica_of([]);
        let fates = import(&mut replica, &policy, messages.iter().copied());
        assert!(fates.iter().all(|fate| matches!(fate, Fate::Added(_) | Fate::Skipped)));
        let added = messages.iter().zip(fates).filter(|(_, fate)| *fate != Fate::Skipped);
        let added: Vec<_> = added.map(|(message, _)| *message).collect();
        assert_eq!(added.iter().map(|it| it.id()).collect::<Ids>(), expected);
        assert_eq!(states(&replica), Oracle::of(added).frontier());
    });
}

#[test]
fn ones_own_log_is_neither_blocked_nor_over_a_quota() {
    let mut policy = blocking(0);
    (policy.only_followed, policy.store_quota_bytes) = (true, Some(1));
    policy.own = Some(key(0).author());
    assert_eq!(fates(&policy, &log_of(0, 2)), [GREW, GREW]);
}

#[test]
fn evidence_blocks_its_author_only_if_the_policy_says_so() {
    let messages = [sign_fields(0, 0, None, vec![], ""), sign(0, None, &[], "")];
    assert_eq!(fates(&Policy::default(), &messages)[1], GREW);
    assert_eq!(fates(&policy(|it| it.block_on_evidence = true), &messages)[1], Fate::Skipped);
}

#[test]
fn past_a_quota_a_log_and_all_that_rests_on_it_are_skipped_and_not_unresolved() {
    let log = log_of(0, 4);
    let (dependent, free) = (sign(1, None, &[&log[3]], ""), sign(2, None, &[], ""));
    let policy = policy(|it| it.author_quota_bytes = Some(2 * log[0].as_bytes().len() as u64));
    let messages: Vec<_> = log.iter().chain([&dependent, &free]).collect();
    for_seeds(0..50, |rng| {
        let order = shuffled(rng, &messages);
        for (message, fate) in order.iter().zip(fates(&policy, order.iter().copied())) {
            let fits = [&log[0], &log[1], &free].contains(message);
            assert_eq!(fate, if fits { GREW } else { Fate::Skipped });
        }
    });
}

#[test]
fn past_a_quota_a_fork_of_a_stored_log_is_taken_but_its_branch_is_not() {
    let log = log_of(0, 3);
    let late = sign(0, Some(&log[1]), &[], "late");
    let (after_late, early) = (sign(0, Some(&late), &[], ""), sign(0, None, &[], "early"));
    let full = policy(|it| it.store_quota_bytes = Some(1));
    let fates = import(&mut replica_of(&log), &full, [&late, &after_late, &early]);
    assert_eq!(fates, [Fate::Added(Change::Forked), Fate::Skipped, Fate::Added(Change::Forked)]);
}

#[test]
fn ever_earlier_forks_and_evidence_get_past_a_quota_only_as_far_as_a_reserve() {
    let (log, large) = (log_of(0, 40), "x".repeat(10_000));
    let forks: Vec<_> =
        log.iter().rev().skip(1).map(|prev| sign(0, Some(prev), &[], &large)).collect();
    let evidence: Vec<_> = (2..40).map(|seq| sign_fields(0, seq, None, vec![], &large)).collect();
    for (mut messages, is_ground) in [(forks, false), (evidence, true)] {
        if is_ground {
            messages.sort_by_key(|message| std::cmp::Reverse(message.id()));
        }
        let mut replica = replica_of(&log);
        let quota = replica.message_bytes();
        import(&mut replica, &policy(|it| it.store_quota_bytes = Some(quota)), &messages);
        assert_eq!((replica.message_bytes() - quota) / 10_000, 6);
    }
}
