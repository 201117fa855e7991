//! The first pass of an import: which branches to follow, and their commits with parents first.
//!
//! `git rev-list` would give that order too. But it unpacks a commit of any size, fails as a whole
//! at one that is missing or corrupt, and believes grafts and commit graphs.

use std::collections::HashMap;

use bftlog_core::Author;

use crate::{
    CommitId, Error, Fault, Place,
    branch::{Branch, LOCALS, REMOTES, Role},
    commit::{MAX_COMMIT_BYTES, RawCommit},
    objects::{self, Contents},
    repository::{References, Repository},
};

/// What a commit says of itself, before any signature is checked.
#[derive(Debug)]
struct Outline {
    parents: Box<[CommitId]>,
    /// The author of the message in it, if it holds one, and whether that has a `prev`.
    message: Option<(Author, bool)>,
    other_network: Option<String>,
}

/// The commits that are not yet placed in the order. `None` marks those that are.
type Graph = HashMap<CommitId, Option<Result<Box<Outline>, Fault>>>;

#[derive(Debug, Default)]
pub(crate) struct Survey {
    /// How many branches of logs there are, refused or not.
    pub(crate) branches: u64,
    pub(crate) order: Vec<CommitId>,
    pub(crate) refusals: Vec<(Place, Fault)>,
}

impl Survey {
    pub(crate) fn take(repository: &Repository, network: &str) -> Result<Self, Error> {
        // References are read first, so that a fetch meanwhile leaves none without its commits.
        let References { sound: mut branches, broken } =
            repository.references(&[LOCALS, REMOTES])?;
        branches.retain(|(name, _)| Branch::parse(name).is_some());
        let mut survey = Self { branches: branches.len() as u64, ..Self::default() };
        for name in broken.into_iter().filter(|name| Branch::parse(name).is_some()) {
            survey.branches += 1;
            survey.refusals.push((Place::Branch(name), Fault::Missing));
        }
        if branches.is_empty() {
            return Ok(survey);
        }
        let mut graph = read_graph(repository, network)?;
        let mut tips = Vec::new();
        for (name, tip) in branches {
            let Some(branch) = Branch::parse(&name) else { continue };
            match branch.and_then(|branch| check_branch(&graph, branch, tip)) {
                Ok(()) => tips.push(tip),
                Err(fault) => survey.refusals.push((Place::Branch(name), fault)),
            }
        }
        tips.into_iter().for_each(|tip| survey.place(&mut graph, tip));
        Ok(survey)
    }

    /// Adds a commit to the order after its ancestors, without recursion.
    fn place(&mut self, graph: &mut Graph, tip: CommitId) {
        let mut stack = vec![(tip, false)];
        while let Some((id, parents_placed)) = stack.pop() {
            if parents_placed {
                self.order.push(id);
                continue;
            }
            match graph.get_mut(&id).and_then(Option::take) {
                None => {}
                Some(Err(fault)) => self.refusals.push((Place::Commit(id), fault)),
                Some(Ok(outline)) => {
                    match outline.parents.iter().find(|parent| !graph.contains_key(parent)) {
                        Some(&it) => self.refusals.push((Place::Commit(id), Fault::NoParent(it))),
                        None => stack.push((id, true)),
                    }
                    stack.extend(outline.parents.iter().rev().map(|parent| (*parent, false)));
                }
            }
        }
    }
}

fn read_graph(repository: &Repository, network: &str) -> Result<Graph, Error> {
    let (small, large): (Vec<_>, Vec<_>) =
        objects::list(repository)?.into_iter().partition(|(_, size)| *size <= MAX_COMMIT_BYTES);
    let mut graph = Graph::with_capacity(small.len() + large.len());
    graph.extend(large.into_iter().map(|(id, size)| (id, Some(Err(Fault::TooLarge(size))))));
    let outline = |bytes: Vec<u8>| {
        let commit = RawCommit::new(&bytes);
        let message = commit.message().ok();
        Box::new(Outline {
            parents: commit.parents().into(),
            message: message.map(|it| (it.header().author, it.header().prev.is_some())),
            other_network: commit.other_network(network),
        })
    };
    let mut contents = Contents::new(repository, small.into_iter().map(|(id, _)| id));
    while let Some((id, content)) = contents.next()? {
        graph.insert(id, Some(content.map(outline)));
    }
    Ok(graph)
}

/// Holds a branch to its name. Commits that cannot be read are left to be refused by their own.
fn check_branch(graph: &Graph, branch: Branch, tip: CommitId) -> Result<(), Fault> {
    let outline = |id| graph.get(id)?.as_ref()?.as_deref().ok();
    let Some(head) = outline(&tip) else {
        return if graph.contains_key(&tip) { Ok(()) } else { Err(Fault::Missing) };
    };
    if let Some(network) = &head.other_network {
        return Err(Fault::OtherNetwork(network.clone()));
    }
    let messages = match (branch.role, &*head.parents) {
        (Role::Last | Role::Invalid, _) => vec![head],
        (Role::Fork(_), [a, b]) if a != b => [a, b].into_iter().filter_map(outline).collect(),
        (Role::Fork(_), _) => return Err(Fault::NotAFork),
    };
    for Outline { parents, message, .. } in messages {
        let Some((author, has_prev)) = *message else { continue };
        let prev = parents.first().copied().filter(|_| has_prev);
        if author != branch.author {
            return Err(Fault::OtherAuthor(author));
        } else if matches!(branch.role, Role::Fork(last) if last != prev) {
            return Err(Fault::NotAFork);
        }
    }
    Ok(())
}
