//! Requests that could hold the engine for long do little work on it, or do that in many turns.

use std::{collections::BTreeSet, thread};

use bftlog_workload::sign;

use super::*;

#[test]
fn a_dependency_past_a_fork_is_refused_without_a_search_of_the_journal() {
    let (mut node, forker) = (Daemon::start(), Forger::new(1));
    let mut trunk = forker.clone();
    let fork = [trunk.write("a"), trunk.write("b"), forker.clone().write("rival")];
    node.import(fork.iter().chain(&Forger::new(2).write_many("later", 5000)));
    node.restart();

    let [_, before] = reads(&mut node);
    let name = format!("{}:2", forker.author());
    node.cli(["append", "no", "--dep", &name]).fails(&["that author has forked"]);
    let [_, after] = reads(&mut node);
    assert!(after - before < node.status().bytes / 50, "it read {} bytes", after - before);
}

#[test]
fn a_list_of_200_000_authors_costs_little_memory() {
    let mut node = Daemon::start();
    let (other, own) = (Forger::new(1).write("theirs"), node.append("mine"));
    node.import([&other, &Forger::new(2).write("unwanted")]);
    let mut request = api::Messages::default();
    request.authors = vec!["me".into(); 200_000];
    request.authors.push(other.header().author.to_string());

    let before = node.process().peak_memory_bytes();
    let found = node.client().collect(&request).unwrap();
    let grown = node.process().peak_memory_bytes() - before;
    assert_eq!(Vec::from_iter(found.iter().map(|it| it.id)), [own.id, other.id()]);
    assert!(grown < 32 << 20, "the node grew by {grown} bytes");
}

#[test]
fn a_node_answers_while_it_admits_thousands_of_messages_whose_parents_came_last() {
    let parents: Vec<_> = (1..=256).map(|author| sign(author, None, &[], "")).collect();
    let deps = Vec::from_iter(&parents);
    let children: Vec<_> = (1000..3000).map(|author| sign(author, None, &deps, "")).collect();
    let (node, mut counts) = (Daemon::start(), BTreeSet::new());
    thread::scope(|scope| {
        let import = scope.spawn(|| node.import(children.iter().chain(&parents)));
        while !import.is_finished() {
            counts.insert(node.status().messages);
            thread::sleep(std::time::Duration::from_millis(1));
        }
        assert_eq!(import.join().unwrap().added, 2256);
    });
    // The last parent frees all its children at once.
    assert!(counts.range(257..2256).count() >= 2, "it answered only with {counts:?}");
}
