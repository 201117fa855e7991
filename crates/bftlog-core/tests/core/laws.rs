//! Logs and frontiers are join-semilattices, and agree with the paper on phase and `last`.

use bftlog_core::{Authentic, Frontier, Log, LogState, MessageId};
use rand::{RngExt, rngs::StdRng, seq::IndexedRandom};

use crate::{
    oracle::{Ids, Oracle},
    paper::PaperLog,
    story::{Memory, Story, for_seeds, key, link, log_of, replica_of, shuffled, sign},
};

/// The order on logs, from its meaning and without a merge: `a` has nothing to tell `b`.
fn has_no_news(graph: &Oracle, a: LogState, b: LogState) -> bool {
    let Some([first, second]) = b.forks else {
        let weaker_evidence = a.invalid.is_none_or(|id| b.invalid.is_some_and(|kept| kept <= id));
        return a.forks.is_none() && graph.leq(a.last, b.last) && weaker_evidence;
    };
    let tips = a.forks.map_or(vec![a.last], |forks| forks.map(Some).to_vec());
    tips.into_iter().all(|tip| {
        let branch = graph.log_history(tip).get(b.seq as usize).copied();
        let no_better_witness = branch.is_some_and(|id| id == first || id >= second);
        graph.leq(tip, b.last) || (graph.leq(b.last, tip) && no_better_witness)
    })
}

/// CL1–3 for a growing log, FL1–7 for a forked one.
fn assert_valid(graph: &Oracle, log: LogState) {
    let valid_and_own = |id| graph.valid.get(&id).filter(|it| it.author == log.author).unwrap();
    assert_eq!(log.seq, log.last.map_or(0, |last| valid_and_own(last).seq));
    if let Some([first, second]) = log.forks {
        assert!(first < second && log.invalid.is_none());
        assert_eq!([first, second].map(|id| valid_and_own(id).prev), [log.last; 2]);
    }
    assert!(log.invalid.is_none_or(|id| graph.invalid[&id].author == log.author));
    assert!(log.is_well_formed());
}

/// Checks every law on every pair and triple of these logs.
fn assert_lattice(replica: &Memory, graph: &Oracle, logs: &[Log]) {
    let merge = |a: &Log, b: &Log| a.merge(replica.journal(), b).unwrap();
    let leq = |a: &Log, b: &Log| a.leq(replica.journal(), b).unwrap();
    for a in logs {
        assert_eq!(merge(a, a), *a);
        for b in logs {
            let both = merge(a, b);
            assert_valid(graph, both.state());
            assert_eq!(both, merge(b, a));
            assert!(leq(a, &both) && leq(b, &both));
            assert_eq!(leq(a, b), has_no_news(graph, a.state(), b.state()), "{a:?} ≤ {b:?}");

            let [x, y] = [a, b].map(|log| PaperLog::from(log.state()));
            assert!(x.merge(graph, &y).has_phase_and_last_of(both.state()));
            assert!(!leq(a, b) || x.leq(graph, &y));
            for c in logs {
                assert_eq!(merge(&both, c), merge(a, &merge(b, c)));
                assert_eq!(leq(a, c) && leq(b, c), leq(&both, c));
            }
        }
    }
}

/// A story's replica, and frontiers over its journal: past states, and logs of a few messages.
fn frontiers(rng: &mut StdRng, story: &Story) -> (Memory, Vec<Frontier>) {
    let mut replica = replica_of([]);
    let mut frontiers = vec![Frontier::default()];
    for message in &story.messages {
        replica.admit(message).unwrap();
        frontiers.push(replica.frontier().clone());
    }
    for _ in 0..story.messages.len() {
        let mut frontier = Frontier::default();
        for _ in 0..rng.random_range(1..8) {
            let log = log_with(&replica, story.valid().choose(rng).unwrap());
            frontier.update(replica.journal(), &log).unwrap();
        }
        frontiers.push(frontier);
    }
    (replica, frontiers)
}

fn log_with(replica: &Memory, message: &Authentic) -> Log {
    Log::new(message.header().author).append(replica.journal(), link(replica, message)).unwrap()
}

#[test]
fn merging_logs_is_commutative_associative_idempotent_valid_and_the_least_upper_bound() {
    for_seeds(0..60, |rng| {
        let story = Story::random(rng, 60);
        let (replica, frontiers) = frontiers(rng, &story);
        for author in (0..Story::AUTHORS).map(|number| key(number).author()) {
            let mut logs = vec![Log::new(author)];
            for log in shuffled(rng, &frontiers).iter().filter_map(|it| it.get(&author)) {
                if logs.len() < 10 && !logs.contains(log) {
                    logs.push(*log);
                }
            }
            assert_lattice(&replica, &story.oracle, &logs);
        }
    });
}

#[test]
fn appending_in_any_order_is_monotonic_valid_and_has_the_papers_phase_and_last() {
    for_seeds(0..100, |rng| {
        let story = Story::random(rng, 60);
        let (replica, graph) = (replica_of(&story.messages), &story.oracle);
        for number in 0..Story::AUTHORS {
            let author = key(number).author();
            let (mut log, mut paper, mut seen) =
                (Log::new(author), PaperLog::default(), Ids::new());
            for message in shuffled(rng, &story.valid_of(number)) {
                let next = log.append(replica.journal(), link(&replica, message)).unwrap();
                assert!(has_no_news(graph, log.state(), next.state()));
                log = next;
                paper = paper.append(graph, message.id());
                seen.extend(graph.log_history(Some(message.id())));
                assert_valid(graph, log.state());
                assert_eq!(log.state(), graph.log_among(author, &seen));
                assert!(paper.has_phase_and_last_of(log.state()));
            }
        }
    });
}

#[test]
fn merging_frontiers_is_commutative_associative_idempotent_valid_and_the_least_upper_bound() {
    for_seeds(0..40, |rng| {
        let story = Story::random(rng, 40);
        let (replica, frontiers) = frontiers(rng, &story);
        let merge = |a: &Frontier, b: &Frontier| a.merge(replica.journal(), b).unwrap();
        let leq = |a: &Frontier, b: &Frontier| a.leq(replica.journal(), b).unwrap();
        for _ in 0..60 {
            let [a, b, c] = [(); 3].map(|()| frontiers.choose(rng).unwrap());
            let both = merge(a, b);
            assert_eq!(both, merge(b, a));
            assert_eq!(merge(&both, c), merge(a, &merge(b, c)));
            assert_eq!(merge(a, a), *a);
            assert!(leq(a, &both) && leq(b, &both));
            assert_eq!(leq(a, c) && leq(b, c), leq(&both, c));
            assert_eq!(leq(a, b), both == *b);
            let covered = |log: &Log| {
                let theirs = b.get(&log.author());
                theirs.is_some_and(|it| has_no_news(&story.oracle, log.state(), it.state()))
            };
            assert_eq!(leq(a, b), a.logs().all(covered));
            // F1 and F2.
            both.logs().for_each(|log| assert_valid(&story.oracle, log.state()));
            assert!(both.logs().is_sorted_by(|a, b| a.author() < b.author()));
        }
    });
}

#[test]
fn updating_a_frontier_is_monotonic_and_merges_one_log_alone() {
    for_seeds(0..40, |rng| {
        let story = Story::random(rng, 40);
        let (replica, frontiers) = frontiers(rng, &story);
        let journal = replica.journal();
        for before in &frontiers {
            let log = log_with(&replica, story.valid().choose(rng).unwrap());
            let mut after = before.clone();
            after.update(journal, &log).unwrap();
            assert!(before.leq(journal, &after).unwrap());

            let known = before.get(&log.author()).unwrap_or(&log);
            assert_eq!(after.get(&log.author()), Some(&known.merge(journal, &log).unwrap()));
            let other = |it: &&Log| it.author() != log.author();
            assert!(before.logs().filter(other).eq(after.logs().filter(other)));
        }
    });
}

/// Visits `tree` and every tree that extends it, up to six messages.
///
/// Each new message follows the root or any earlier one, and has a larger id than all of those. So
/// every shape comes with every order of ids among its siblings.
fn each_tree(tree: &mut Vec<Authentic>, visit: &mut impl FnMut(&[Authentic])) {
    visit(tree);
    let size = tree.len();
    for prev in (0..=size).filter(|_| size < 6) {
        let mut candidates = (0u32..).map(|n| sign(0, tree.get(prev), &[], n.to_le_bytes()));
        let in_band = |id: MessageId| usize::from(id.as_bytes()[0]) * 6 / 256 == size;
        let message = candidates.find(|it| in_band(it.id())).unwrap();
        tree.push(message);
        each_tree(tree, visit);
        tree.pop();
    }
}

#[test]
fn every_tree_of_up_to_six_messages_obeys_the_laws_the_oracle_and_the_paper() {
    let (author, mut trees) = (key(0).author(), 0);
    each_tree(&mut vec![], &mut |tree| {
        trees += 1;
        let (replica, graph) = (replica_of(tree), Oracle::of(tree));
        // The log of each subset. Every step between subsets is checked, and so every order.
        let mut logs = vec![Log::new(author)];
        for subset in 1..1usize << tree.len() {
            let members = (0..tree.len()).filter(|index| subset >> index & 1 == 1);
            let seen = graph.history(members.clone().map(|index| tree[index].id()));
            let expected = graph.log_among(author, &seen);
            let step = |index: usize| {
                let before: Log = logs[subset ^ 1 << index];
                let after = before.append(replica.journal(), link(&replica, &tree[index])).unwrap();
                assert_eq!(after.state(), expected);
                let paper = PaperLog::from(before.state()).append(&graph, tree[index].id());
                assert!(paper.has_phase_and_last_of(expected));
                after
            };
            let ends: Vec<_> = members.map(step).collect();
            logs.push(ends[0]);
        }
        logs.sort_by_key(|log| (log.state().last, log.state().forks));
        logs.dedup();
        assert_lattice(&replica, &graph, &logs);
    });
    assert_eq!(trees, 1 + 1 + 2 + 6 + 24 + 120 + 720);
}

#[test]
fn the_papers_merge_is_not_associative_in_its_witnesses() {
    let branches = ["a", "b", "c"].map(|payload| sign(0, None, &[], payload));
    let graph = Oracle::of(&branches);
    let [a, b, c] = branches.map(|it| PaperLog::default().append(&graph, it.id()));
    let left = a.merge(&graph, &b).merge(&graph, &c);
    assert_ne!(left.forks, a.merge(&graph, &b.merge(&graph, &c)).forks);
}

#[test]
fn a_growing_log_that_leaves_before_a_fork_is_not_below_it_as_it_is_in_the_paper() {
    let trunk = log_of(0, 2);
    let (late, early) = (sign(0, Some(&trunk[0]), &[], "late"), sign(0, None, &[], "early"));
    let messages = [&trunk[0], &trunk[1], &late, &early];
    let (replica, graph) = (replica_of(messages), Oracle::of(messages));
    let forked = log_with(&replica, &trunk[1]).append(replica.journal(), link(&replica, &late));
    let (forked, growing) = (forked.unwrap(), log_with(&replica, &early));
    assert_eq!(growing.leq(replica.journal(), &forked), Ok(false));

    let [forked, growing] = [forked, growing].map(|log| PaperLog::from(log.state()));
    assert!(growing.leq(&graph, &forked));
    assert_ne!(growing.merge(&graph, &forked), forked);
}
