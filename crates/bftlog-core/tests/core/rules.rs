//! Each rule of validity, and what a replica makes of any history in any order.

use bftlog_core::{
    Admission, Authentic, BrokenRule, Change, Fate, Message, Network, Policy, Reference, Rejection,
    Replica, Verdict, Verifier,
};

use crate::{
    oracle::{Oracle, malformed},
    story::{
        Story, for_seeds, import, key, link, log_of, replica_of, shuffled, sign, sign_fields,
        states,
    },
};

/// Admits a message after `before`, and checks that it is evidence and moves no log.
fn assert_evidence(before: &[&Authentic], message: &Authentic, rule: BrokenRule) {
    let mut replica = replica_of(before.iter().copied());
    let author = message.header().author;
    let last = replica.frontier().get(&author).and_then(|log| log.state().last);
    assert_eq!(replica.judge(message.header()), Ok(Verdict::Invalid(rule)));
    assert_eq!(replica.admit(message), Ok(Admission::Invalid(rule, Change::Refined)));
    let log = replica.frontier().get(&author).unwrap().state();
    assert_eq!((log.last, log.forks, log.invalid), (last, None, Some(message.id())));
    assert_eq!(replica.locate(&message.reference()), Ok(None));
}

/// Admits a message after `before`, and checks that nothing happens for lack of `parent`.
fn assert_unresolved(before: &[&Authentic], message: &Authentic, parent: Reference) {
    let mut replica = replica_of(before.iter().copied());
    let frontier = states(&replica);
    assert_eq!(replica.admit(message), Ok(Admission::Unresolved(vec![parent])));
    assert_eq!(states(&replica), frontier);
}

#[test]
fn m1_only_the_first_message_lacks_a_prev() {
    let first = sign(0, None, &[], "");
    for (seq, prev, rule) in [
        (0, None, BrokenRule::SeqZero),
        (1, Some(first.id()), BrokenRule::UnexpectedPrev),
        (2, None, BrokenRule::MissingPrev),
        (u64::MAX, None, BrokenRule::MissingPrev),
    ] {
        assert_evidence(&[&first], &sign_fields(0, seq, prev, vec![], ""), rule);
    }
}

#[test]
fn m2_a_prev_of_another_author_or_number_never_resolves() {
    let (own, other) = (sign(0, None, &[], ""), sign(1, None, &[], ""));
    // A second first message puts one of the two on a branch, which is found by its id.
    let (own_twin, other_twin) = (sign(0, None, &[], "twin"), sign(1, None, &[], "twin"));
    let stored = [&own, &other, &own_twin, &other_twin];
    for (seq, prev) in [(2, &other), (2, &other_twin), (3, &own), (u64::MAX, &own_twin)] {
        let message = sign_fields(0, seq, Some(prev.id()), vec![], "");
        assert_unresolved(&stored, &message, message.header().prev_reference().unwrap());
    }
}

#[test]
fn m3_dependencies_are_valid_messages_of_other_authors() {
    let (own, other) = (sign(0, None, &[], ""), sign(1, None, &[], ""));
    assert_evidence(&[&own], &sign(0, Some(&own), &[&own], ""), BrokenRule::DepOnSelf);
    let on_zero = sign_fields(0, 1, None, vec![Reference { seq: 0, ..other.reference() }], "");
    assert_evidence(&[&other], &on_zero, BrokenRule::DepOnSeqZero);

    assert_unresolved(&[], &sign(0, None, &[&other], ""), other.reference());
    let invalid = sign_fields(1, 2, None, vec![], "");
    assert_unresolved(&[&invalid], &sign(0, None, &[&invalid], ""), invalid.reference());
}

#[test]
fn m4_dependencies_name_each_author_once_in_ascending_order() {
    let (log, other) = (log_of(1, 2), sign(2, None, &[], ""));
    assert_evidence(&[], &sign(0, None, &[&log[0], &log[1]], ""), BrokenRule::DepsOutOfOrder);
    let mut deps = sign(0, None, &[&log[0], &other], "").header().deps.clone();
    deps.reverse();
    assert_evidence(&[], &sign_fields(0, 1, None, deps, ""), BrokenRule::DepsOutOfOrder);
}

#[test]
fn m5_a_message_is_bound_to_its_author_network_and_payload() {
    let verifier = Verifier::new(Network::default());
    let message = sign(0, None, &[], "hello");
    let verify = |header, payload: &[u8]| {
        verifier.verify(Message::new(header, message.signature(), payload).unwrap())
    };
    assert_eq!(verify(message.header().clone(), b"hello"), Ok(message.clone()));
    assert_eq!(verify(message.header().clone(), b"jello"), Err(Rejection::PayloadMismatch));
    let mut stolen = message.header().clone();
    stolen.author = key(1).author();
    assert_eq!(verify(stolen, b"hello"), Err(Rejection::BadSignature));
    let staging = Verifier::new(Network::new("staging"));
    assert_eq!(staging.verify((*message).clone()), Err(Rejection::BadSignature));
}

#[test]
fn m6_every_parent_is_stored_before_its_child() {
    for_seeds(0..20, |rng| {
        let story = Story::random(rng, 60);
        let mut replica = replica_of([]);
        import(&mut replica, &Policy::default(), &shuffled(rng, &story.messages));
        for message in story.valid() {
            for parent in message.header().parents() {
                let parent = replica.locate(&parent).unwrap().unwrap();
                assert!(parent.position < link(&replica, message).position);
            }
        }
    });
}

#[test]
fn m7_a_dependency_never_moves_back_or_changes_branch_however_old_the_last_one_is() {
    let other = log_of(1, 3);
    let twin = sign(1, Some(&other[0]), &[], "twin");
    let after_twin = sign(1, Some(&twin), &[], "");
    let rule = BrokenRule::DepMovesBack(key(1).author());
    for named_at in 0..18 {
        let mut own: Vec<Authentic> = vec![];
        for index in 0..34 {
            let dep = if index == named_at { Some(&other[1]) } else { None };
            let dep = dep.or((index < named_at).then_some(&other[0]));
            own.push(sign(0, own.last(), dep.as_slice(), ""));
            let stored: Vec<_> = other.iter().chain([&twin, &after_twin]).chain(&own).collect();
            let next = |dep| sign(0, own.last(), &[dep], "next");
            let replica = replica_of(stored.iter().copied());
            for dep in [&other[1], &other[2]] {
                assert_eq!(replica.judge(next(dep).header()), Ok(Verdict::Valid));
            }
            for dep in [&other[0], &twin, &after_twin].into_iter().filter(|_| index >= named_at) {
                assert_evidence(&stored, &next(dep), rule);
            }
        }
    }
}

#[test]
fn m7_compares_along_the_log_and_not_the_whole_graph() {
    let left = sign(1, None, &[], "left");
    let bridge = sign(2, None, &[&left], "");
    let right = sign(1, None, &[&bridge], "right, yet after left");
    let first = sign(0, None, &[&left], "");
    let second = sign(0, Some(&first), &[&right], "");
    let rule = BrokenRule::DepMovesBack(key(1).author());
    assert_evidence(&[&left, &bridge, &right, &first], &second, rule);
}

#[test]
fn any_order_of_delivery_gives_the_verdicts_and_the_frontier_of_the_oracle() {
    // Forks, evidence from the header, evidence by M7, unresolved messages.
    let mut met = [0; 4];
    for_seeds(0..150, |rng| {
        let Story { messages, oracle } = Story::random(rng, 50);
        for _ in 0..3 {
            let (order, mut replica) = (shuffled(rng, &messages), replica_of([]));
            for (message, fate) in
                order.iter().zip(import(&mut replica, &Policy::default(), &order))
            {
                let id = message.id();
                match fate {
                    Fate::Added(_) => assert!(oracle.is_valid(id)),
                    Fate::Invalid(..) => {
                        assert!(oracle.invalid.contains_key(&id));
                        met[if malformed(message.header()) { 1 } else { 2 }] += 1;
                    }
                    Fate::Unresolved(parent) => {
                        assert!(!oracle.is_valid(id) && !oracle.invalid.contains_key(&id));
                        assert!(message.header().parents().any(|it| it == parent));
                        met[3] += 1;
                    }
                    other => panic!("{other:?}"),
                }
            }
            assert_eq!(states(&replica), oracle.frontier());
            assert_eq!(replica.frontier().digest(), replica_of(&messages).frontier().digest());
            met[0] += replica.forked_count();
        }
    });
    assert!(met.iter().all(|count| *count > 100), "the stories are too tame: {met:?}");
}

#[test]
fn each_admission_reports_how_the_oracles_log_changed() {
    for_seeds(0..60, |rng| {
        let (mut replica, mut oracle) = (replica_of([]), Oracle::default());
        for message in &Story::random(rng, 50).messages {
            let log = |oracle: &Oracle| {
                oracle.frontier().into_iter().find(|log| log.author == message.header().author)
            };
            let before = log(&oracle);
            oracle.add(message);
            let after = log(&oracle);
            let point = |log: Option<bftlog_core::LogState>| {
                log.map_or((false, None), |log| (log.forks.is_some(), log.last))
            };
            let expected = match point(after) {
                _ if before == after => Change::None,
                same if same == point(before) => Change::Refined,
                (true, _) => Change::Forked,
                (false, _) => Change::Grew,
            };
            let change = match replica.admit(message).unwrap() {
                Admission::Added(_, change) | Admission::Invalid(_, change) => change,
                Admission::Known(_) | Admission::Unresolved(_) => Change::None,
            };
            assert_eq!((change, states(&replica)), (expected, oracle.frontier()));
        }
        let forked = oracle.frontier().iter().filter(|log| log.forks.is_some()).count();
        assert_eq!(replica.forked_count(), forked as u64);
    });
}

#[test]
fn a_replica_restored_midway_ends_like_one_that_never_stopped() {
    for_seeds(0..30, |rng| {
        let story = Story::random(rng, 60);
        let (early, late) = story.messages.split_at(30);
        let stopped = replica_of(early);
        let mut resumed = Replica::restore(stopped.journal().clone(), stopped.authors(), []);
        for message in late {
            resumed.admit(message).unwrap();
        }
        let whole = replica_of(&story.messages);
        assert!(resumed.authors().eq(whole.authors()));
        let counts = |it: &Replica<_>| (it.message_count(), it.message_bytes(), it.forked_count());
        assert_eq!(counts(&resumed), counts(&whole));
    });
}

#[test]
fn rolling_back_leaves_no_trace_in_the_frontier_its_digest_or_the_counts() {
    let summary = |it: &Replica<_>| {
        let counts = (it.message_count(), it.message_bytes(), it.forked_count());
        (it.authors().collect::<Vec<_>>(), it.frontier().digest(), counts)
    };
    for_seeds(0..30, |rng| {
        let mut messages = Story::random(rng, 60).messages;
        messages.extend((10..30).map(|author| sign(author, None, &[], "")));
        let (settled, undone) = messages.split_at(20);
        let mut replica = replica_of(settled);
        replica.settle();
        let before = summary(&replica);
        import(&mut replica, &Policy::default(), undone);
        assert_ne!(summary(&replica), before);
        replica.roll_back();
        assert_eq!(summary(&replica), before);
    });
}
