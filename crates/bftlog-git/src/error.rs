//! What ends an export or an import, and what an import refuses and goes on from.

use std::{fmt, io, path::PathBuf};

use bftlog_core::{Author, MessageId, Rejection};

use crate::CommitId;

/// An export or an import cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no `git` to run.
    #[error("git was not found; install it, or add its directory to PATH")]
    GitMissing,
    /// A `git` command failed.
    #[error("`git {command}` failed: {reason}")]
    Git {
        /// Which command.
        command: &'static str,
        /// What it said, or what went wrong with it.
        reason: String,
    },
    /// The directory cannot be read or made.
    #[error("cannot use {}: {}", .0.display(), .1)]
    Directory(PathBuf, io::Error),
    /// The directory to import from is not the top of a repository.
    #[error("{} is not a Git repository; name the top directory of one", .0.display())]
    NotARepository(PathBuf),
    /// The directory to export to holds something else.
    #[error("{} is neither empty nor a Git repository; name a new directory", .0.display())]
    NotEmpty(PathBuf),
    /// The repository names its objects by another hash, under which commits would differ.
    #[error("{} is not a SHA-1 repository, as every export is; name another", .0.display())]
    ObjectFormat(PathBuf),
    /// The repository to export to holds the logs of the network with this name.
    #[error("{} holds logs of the network \"{}\"; name another directory", .0.display(), .1)]
    OtherNetwork(PathBuf, String),
    /// The repository to export to has lost or changed something that it holds of the logs.
    #[error("{} is damaged: {}; `git fsck` tells more, or export to a new directory", .0.display(), .1)]
    Damaged(PathBuf, String),
    /// A message or a log was exported before this message, which it names.
    #[error("message {0} is needed before it was exported; parents must come first")]
    NotExported(MessageId),
}

/// A part of a repository.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Place {
    /// The branch with this full name.
    Branch(String),
    /// This commit.
    Commit(CommitId),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Branch(name) => write!(f, "branch {}", name.escape_debug()),
            Self::Commit(id) => write!(f, "commit {id}"),
        }
    }
}

/// What is wrong with a branch or a commit.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// A branch has something else where an author's key belongs.
    #[error("it is not named for an author's key")]
    Name,
    /// A branch holds the log of this author, and is named for another.
    #[error("it is named for another author than {0}, whose log it holds")]
    OtherAuthor(Author),
    /// It is of the network with this name.
    #[error("it is of the network \"{0}\"")]
    OtherNetwork(String),
    /// A branch under `forks/` is not a fork at the commit in its name.
    #[error("it does not hold two successors of the commit that it is named for")]
    NotAFork,
    /// A branch points at no commit of the repository.
    #[error("it points at no commit; `git fsck` tells more")]
    Missing,
    /// The repository lacks this parent of the commit.
    #[error("its parent {0} is missing; in a shallow clone, run `git fetch --unshallow`")]
    NoParent(CommitId),
    /// Git cannot read the commit.
    #[error("git cannot read it; `git fsck` tells more")]
    Unreadable,
    /// The commit has this many bytes.
    #[error("it has {0} bytes, more than any message needs")]
    TooLarge(u64),
    /// The commit is neither a message nor a fork.
    #[error("it holds no bftlog message of version 1")]
    Malformed,
    /// The message in the commit is not authentic.
    #[error(transparent)]
    Rejected(Rejection),
    /// The commit's author is not the message's.
    #[error("its author line does not name the key that signed")]
    AuthorLine,
    /// The commit's parents are not the message's.
    #[error("its parents are not those of its message")]
    Parents,
    /// The commit differs in some other way from the one that an export writes.
    #[error("it was altered: its tree, dates or text are not those that an export writes")]
    Altered,
}
