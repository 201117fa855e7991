//! Queries on random entangled histories with forks, against the oracle.

use std::collections::BTreeMap;

use bftlog_core::{
    Journal, Link, MessageId, Position,
    chain::{self, Range},
    history::{self, Impact, Relation},
};

use crate::{
    oracle::{Ids, named_by},
    paper,
    story::{Memory, Story, for_seeds, link, log_of, replica_of, states},
};

fn id_at(replica: &Memory, position: Position) -> MessageId {
    replica.journal().entry(position).unwrap().id
}

fn drain(replica: &Memory, mut range: Range) -> Vec<MessageId> {
    let positions = std::iter::from_fn(|| range.next(replica.journal()).unwrap());
    positions.map(|position| id_at(replica, position)).collect()
}

fn id(link: Option<Link>) -> Option<MessageId> {
    link.map(|link| link.id)
}

#[test]
fn log_order_prefix_fork_proof_and_range_equal_the_oracle_on_every_pair() {
    for_seeds(0..15, |rng| {
        let story = Story::random(rng, 160);
        let (replica, graph) = (replica_of(&story.messages), &story.oracle);
        let journal = replica.journal();
        for author in 0..Story::AUTHORS {
            let links = story.valid_of(author).into_iter().map(|it| Some(link(&replica, it)));
            let links: Vec<_> = links.chain([None]).collect();
            for (&a, &b) in links.iter().flat_map(|a| links.iter().map(move |b| (a, b))) {
                assert_eq!(chain::leq(journal, a, b), Ok(graph.leq(id(a), id(b))));
                let prefix = chain::log_prefix(journal, a, b).unwrap();
                assert_eq!(id(prefix), graph.log_prefix(id(a), id(b)));

                let Some(to) = b else { continue };
                let (before, mut range) = (graph.log_history(id(a)), graph.log_history(id(b)));
                range.retain(|id| !before.contains(id));
                assert_eq!(drain(&replica, Range::between(journal, a, to).unwrap()), range);

                let Some(from) = a else { continue };
                let proof = chain::fork_proof(journal, from, to).unwrap();
                let proof = proof.map(|both| Ids::from(both.map(|it| it.id)));
                let expected = paper::fork_proof(graph, id(a), id(b));
                assert_eq!(proof, Some(expected).filter(|it| it.len() == 2));
            }
        }
    });
}

#[test]
fn ancestors_and_log_histories_are_right_for_every_tip_and_start() {
    let log = log_of(0, 140);
    let replica = replica_of(&log);
    let ids: Vec<_> = log.iter().map(|it| it.id()).collect();
    for (length, tip) in (1..).zip(&log) {
        let (tip, history) = (link(&replica, tip), &ids[..length]);
        for seq in (0..length + 2).chain([usize::MAX]) {
            let ancestor = chain::ancestor(replica.journal(), tip, seq as u64).unwrap();
            assert_eq!(id(ancestor), history.get(seq.wrapping_sub(1)).copied());
            let range = Range::after(replica.journal(), seq as u64, tip).unwrap();
            assert_eq!(drain(&replica, range), history.get(seq..).unwrap_or_default());
        }
    }
}

#[test]
fn relations_and_causal_histories_equal_the_oracle_on_every_pair() {
    for_seeds(0..25, |rng| {
        let story = Story::random(rng, 70);
        let replica = replica_of(&story.messages);
        let with_history = |it| (link(&replica, it), story.oracle.history([it.id()]));
        let messages: Vec<_> = story.valid().into_iter().map(with_history).collect();
        for (a, before_a) in &messages {
            let entries = history::causal_history(replica.journal(), [a.position]);
            let entries: Vec<_> = entries.map(Result::unwrap).collect();
            assert!(entries.is_sorted_by(|a, b| a.position > b.position));
            assert_eq!(entries.iter().map(|it| it.id).collect::<Ids>(), *before_a);
            for (b, before_b) in &messages {
                let expected = match (before_b.contains(&a.id), before_a.contains(&b.id)) {
                    (true, true) => Relation::Same,
                    (true, false) => Relation::Before,
                    (false, true) => Relation::After,
                    (false, false) => Relation::Concurrent,
                };
                assert_eq!(history::relate(replica.journal(), *a, *b), Ok(expected));
                let before = history::happens_before(replica.journal(), *a, *b);
                assert_eq!(before, Ok(expected == Relation::Before));
            }
        }
    });
}

#[test]
fn the_messages_of_a_frontier_are_the_oracles_and_rebuild_that_frontier() {
    for_seeds(0..100, |rng| {
        let story = Story::random(rng, 60);
        let replica = replica_of(&story.messages);
        let positions = replica.frontier().messages(replica.journal()).unwrap();
        let ids: Vec<_> = positions.iter().map(|it| id_at(&replica, it)).collect();
        let expected = story.oracle.history(story.oracle.frontier().iter().flat_map(named_by));
        assert_eq!(Ids::from_iter(ids.clone()), expected);
        assert_eq!(positions.count(), expected.len() as u64);

        let find = |id: &MessageId| story.messages.iter().find(|it| it.id() == *id).unwrap();
        assert_eq!(states(&replica_of(ids.iter().map(find))), states(&replica));
    });
}

#[test]
fn impact_names_each_message_on_a_dead_branch_with_its_branches_as_the_oracle_does() {
    let mut on_several_branches = 0;
    for_seeds(0..100, |rng| {
        let story = Story::random(rng, 70);
        let (replica, graph) = (replica_of(&story.messages), &story.oracle);
        for (log, holding) in replica.authors().filter(|(log, _)| log.is_forked()) {
            let opens_branch = |id: &MessageId| {
                graph.valid[id].author == log.author() && graph.valid[id].prev == log.state().last
            };
            let others = graph.valid.iter().filter(|(_, it)| it.author != log.author());
            let branches = |id| graph.history([id]).into_iter().filter(opens_branch).collect();
            let mut expected: BTreeMap<_, Vec<_>> =
                others.map(|(id, _)| (*id, branches(*id))).collect();
            expected.retain(|_, branches| !branches.is_empty());
            on_several_branches += expected.values().filter(|it| it.len() > 1).count();

            let mut impact = Impact::new(holding.number, log.last());
            let found = std::iter::from_fn(|| impact.next(replica.journal()).unwrap());
            let found: Vec<_> = found.collect();
            assert!(found.is_sorted_by(|a, b| a.0.position < b.0.position));
            let found = found.into_iter().map(|(entry, branches)| (entry.id, branches));
            assert_eq!(found.collect::<BTreeMap<_, _>>(), expected);
        }
    });
    assert!(on_several_branches > 100, "the stories are too tame");
}
