//! Writes messages as commits with `git fast-import`, and then the logs as branches.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    io::{self, BufWriter, Write},
    path::Path,
    process::ChildStdin,
};

use bftlog_core::{Author, Message, MessageId, Network, json::LogRecord};

use crate::{
    CommitId, Error,
    branch::{Branch, LOCALS, Role},
    commit::{self, Draft, RawCommit},
    objects::{self, Contents},
    process::Process,
    repository::Repository,
    soundness,
};

/// `fast-import` wants a branch for each commit. This one is emptied at once, so is never written.
const SCRATCH: &str = "refs/bftlog/scratch";

/// An export in progress. No branch changes before [`finish`](Self::finish).
#[derive(Debug)]
pub struct Exporter {
    repository: Repository,
    network: Network,
    label: String,
    /// Declared before the process, which ends only once this is closed.
    input: BufWriter<ChildStdin>,
    process: Process,
    written: HashMap<MessageId, Written>,
    commits: u64,
}

/// A commit that `fast-import` knows by a number.
#[derive(Debug, Clone, Copy)]
struct Written {
    mark: u64,
    date: u64,
}

/// What an export did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Exported {
    /// How many branches were made or moved.
    pub updated: u64,
    /// How many were deleted, because their logs no longer have them.
    pub removed: u64,
    /// How many logs the repository holds beside the exported ones. They are left as they were.
    pub other_logs: u64,
}

impl Exporter {
    /// Starts an export to a repository. A missing or empty directory becomes a bare one.
    pub fn open(directory: &Path, network: &Network) -> Result<Self, Error> {
        let repository = Repository::open_or_create(directory)?;
        soundness::remove_empty_objects(&repository)?;
        let label = commit::network_label(network);
        let tips =
            repository.references(&[LOCALS])?.sound.into_iter().map(|(_, tip)| tip).collect();
        let mut tips = Contents::new(&repository, objects::readable(&repository, tips)?);
        while let Some((_, content)) = tips.next()? {
            if let Some(other) = RawCommit::new(&content.unwrap_or_default()).other_network(&label)
            {
                return Err(Error::OtherNetwork(directory.into(), other));
            }
        }
        let mut process = repository.run("fast-import", &["--quiet"])?;
        let input = BufWriter::with_capacity(1 << 16, process.take_stdin());
        let (network, written) = (network.clone(), HashMap::new());
        Ok(Self { repository, network, label, input, process, written, commits: 0 })
    }

    /// Writes the commit of a valid message, or of evidence. Its parents must have been added.
    pub fn add(&mut self, message: &Message) -> Result<(), Error> {
        let id = message.id(&self.network);
        let parents = commit::parents_of(message).map(|parent| parent.id);
        let written =
            self.write(parents, |label, date| Draft::message(label, message, id, date))?;
        self.written.insert(id, written);
        Ok(())
    }

    /// Makes the branches of each of these logs show its state, all at once and durably. It fails,
    /// and moves no branch, unless every commit of every log there reads back as it was written.
    pub fn finish(mut self, logs: &[LogRecord]) -> Result<Exported, Error> {
        let mut tips = Vec::with_capacity(logs.len());
        for log in logs {
            let fork = |label: &str, date| Draft::fork(label, log.author, date);
            let witnesses = Some(log.forks.iter().copied()).filter(|it| it.len() > 0);
            tips.push([
                log.last.map(|id| self.find(id)).transpose()?,
                witnesses.map(|ids| self.write(ids, fork)).transpose()?,
                log.invalid.map(|id| self.find(id)).transpose()?,
            ]);
        }
        let repository = self.repository.clone();
        let commits = self.close(tips.iter().flatten().flatten().map(|it| it.mark).collect())?;

        let mut branches = BTreeMap::new();
        for (&LogRecord { author, .. }, tips) in logs.iter().zip(tips) {
            let [last, fork, invalid] = tips.map(|tip| tip.map(|it| commits[&it.mark]));
            let roles = [(Role::Last, last), (Role::Fork(last), fork), (Role::Invalid, invalid)];
            let named =
                |(role, tip): (_, Option<_>)| Some((Branch { author, role }.to_string(), tip?));
            branches.extend(roles.into_iter().filter_map(named));
        }
        set_branches(&repository, &logs.iter().map(|log| log.author).collect(), branches)
    }

    fn find(&self, id: MessageId) -> Result<Written, Error> {
        self.written.get(&id).copied().ok_or(Error::NotExported(id))
    }

    fn write(
        &mut self,
        parents: impl Iterator<Item = MessageId>,
        draft: impl FnOnce(&str, u64) -> Draft,
    ) -> Result<Written, Error> {
        let parents = parents.map(|id| self.find(id)).collect::<Result<Vec<_>, _>>()?;
        let date = commit::date_after(parents.iter().map(|parent| parent.date));
        let Draft { people, text } = draft(&self.label, date);
        self.commits += 1;
        let (mark, length) = (self.commits, text.len());
        // `merge` on an empty branch names the first parent too. `from` would read it back.
        let parents: String = parents.iter().map(|it| format!("merge :{}\n", it.mark)).collect();
        write!(
            self.input,
            "commit {SCRATCH}\nmark :{mark}\n{people}data {length}\n{text}{parents}\n\
             reset {SCRATCH}\n\n"
        )
        .map_err(|error| self.process.failure(error))?;
        Ok(Written { mark, date })
    }

    /// Ends `fast-import`, and returns the commits that it gave these marks.
    fn close(mut self, marks: Vec<u64>) -> Result<HashMap<u64, CommitId>, Error> {
        let questions = marks.clone().into_iter().map(|mark| format!("get-mark :{mark}"));
        Process::feed(self.input, questions);
        let mut answers = Vec::with_capacity(marks.len());
        self.process.each_line(|line| answers.extend(CommitId::parse(line)))?;
        if answers.len() != marks.len() {
            let reason = io::Error::from(io::ErrorKind::UnexpectedEof).to_string();
            return Err(Error::Git { command: "fast-import", reason });
        }
        Ok(marks.into_iter().zip(answers).collect())
    }
}

/// Gives these authors exactly these branches, and touches no other.
fn set_branches(
    repository: &Repository,
    authors: &HashSet<Author>,
    mut wanted: BTreeMap<String, CommitId>,
) -> Result<Exported, Error> {
    let (mut changes, mut others) = (Vec::new(), HashSet::new());
    let mut tips: Vec<_> = wanted.values().copied().collect();
    for (name, tip) in soundness::branches(repository, authors)? {
        let Some(Ok(Branch { author, .. })) = Branch::parse(&name) else { continue };
        match wanted.get(&name) {
            Some(commit) if *commit == tip => drop(wanted.remove(&name)),
            Some(_) => {}
            None if authors.contains(&author) => changes.push((name, None)),
            // The repository may be their only copy, as when an empty node exports to its backup.
            None => {
                others.insert(author);
                tips.push(tip);
            }
        }
    }
    soundness::verify(repository, tips)?;
    let [updated, removed, other_logs] =
        [wanted.len(), changes.len(), others.len()].map(|n| n as u64);
    changes.extend(wanted.into_iter().map(|(name, commit)| (name, Some(commit))));
    repository.update(changes)?;
    Ok(Exported { updated, removed, other_logs })
}
