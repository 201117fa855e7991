//! Reads commits in bulk with `git cat-file`.

use std::{
    io::{self, BufRead, Read},
    sync::Arc,
};

use crate::{
    CommitId, Error, Fault, commit::MAX_COMMIT_BYTES, process::Process, repository::Repository,
};

/// Every commit in the repository with its size, which Git knows without unpacking it.
pub(crate) fn list(repository: &Repository) -> Result<Vec<(CommitId, u64)>, Error> {
    let mut commits = Vec::new();
    let args = ["--batch-check", "--batch-all-objects", "--unordered", "--buffer"];
    repository.run("cat-file", &args)?.each_line(|line| commits.extend(parse_heading(line)))?;
    Ok(commits)
}

/// Those of these objects that are commits of a size that is safe to ask for.
pub(crate) fn readable(
    repository: &Repository,
    ids: Vec<CommitId>,
) -> Result<Vec<CommitId>, Error> {
    let mut process = repository.run("cat-file", &["--batch-check", "--buffer"])?;
    Process::feed(process.take_stdin(), ids.into_iter().map(|id| id.to_string()));
    let mut commits = Vec::new();
    let small = |(id, size)| (size <= MAX_COMMIT_BYTES).then_some(id);
    process.each_line(|line| commits.extend(parse_heading(line).and_then(small)))?;
    Ok(commits)
}

fn parse_heading(line: &str) -> Option<(CommitId, u64)> {
    let (id, size) = line.split_once(" commit ")?;
    Some((CommitId::parse(id)?, size.trim_end().parse().ok()?))
}

/// A commit's bytes, or why there are none.
pub(crate) type Content = Result<Vec<u8>, Fault>;

/// The contents of some commits, in the order given.
#[derive(Debug)]
pub(crate) struct Contents {
    repository: Repository,
    ids: Arc<[CommitId]>,
    next: usize,
    process: Option<Process>,
}

impl Contents {
    pub(crate) fn new(repository: &Repository, ids: impl IntoIterator<Item = CommitId>) -> Self {
        let ids = ids.into_iter().collect();
        Self { repository: repository.clone(), ids, next: 0, process: None }
    }

    pub(crate) fn remaining(&self) -> usize {
        self.ids.len() - self.next
    }

    pub(crate) fn abandon(&mut self) {
        self.next = self.ids.len();
    }

    pub(crate) fn next(&mut self) -> Result<Option<(CommitId, Content)>, Error> {
        let Some(&id) = self.ids.get(self.next) else { return Ok(None) };
        let mut process = self.process.take().map_or_else(|| self.start(), Ok)?;
        self.next += 1;
        // Git dies at a corrupt object. That costs this commit alone: the rest get a new process.
        let content = read_commit(process.stdout()).unwrap_or(Err(Fault::Unreadable));
        self.process = content.is_ok().then_some(process);
        Ok(Some((id, content)))
    }

    fn start(&self) -> Result<Process, Error> {
        let mut process = self.repository.run("cat-file", &["--batch", "--buffer"])?;
        let ids = Arc::clone(&self.ids);
        let lines = (self.next..ids.len()).map(move |index| ids[index].to_string());
        Process::feed(process.take_stdin(), lines);
        Ok(process)
    }
}

fn read_commit(output: &mut impl BufRead) -> io::Result<Content> {
    let mut heading = String::new();
    output.read_line(&mut heading)?;
    let (_, size) = parse_heading(&heading).ok_or(io::ErrorKind::InvalidData)?;
    if size > MAX_COMMIT_BYTES {
        return Ok(Err(Fault::TooLarge(size)));
    }
    let mut bytes = vec![0; size as usize];
    output.read_exact(&mut bytes)?;
    output.take(1).read_exact(&mut [0])?;
    Ok(Ok(bytes))
}
