//! The names of a log's branches.

use std::fmt;

use bftlog_core::Author;

use crate::{CommitId, Fault};

/// Where an export keeps its branches.
pub(crate) const LOCALS: &str = "refs/heads/locals/";
/// Where `git fetch` puts those of other repositories, under each remote's name.
pub(crate) const REMOTES: &str = "refs/remotes/";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Branch {
    pub(crate) author: Author,
    pub(crate) role: Role,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Last,
    /// With the commit of `last`, or `None` for the root.
    Fork(Option<CommitId>),
    Invalid,
}

impl Branch {
    /// Reads the full name of a reference. `None` if it has nothing to do with logs.
    pub(crate) fn parse(name: &str) -> Option<Result<Self, Fault>> {
        // A remote's name may hold slashes, and even `locals`, so names are read from the end.
        let (rest, role) = match name.rsplit_once('/')? {
            (rest, "last") => (rest, Ok(Role::Last)),
            (rest, "invalid") => (rest, Ok(Role::Invalid)),
            (rest, "root") => (rest.strip_suffix("/forks")?, Ok(Role::Fork(None))),
            (rest, last) => {
                let role = CommitId::parse(last).map(|last| Role::Fork(Some(last)));
                (rest.strip_suffix("/forks")?, role.ok_or(Fault::NotAFork))
            }
        };
        let (place, author) = rest.split_at(rest.rfind('/')? + 1);
        let fetched = place.strip_prefix(REMOTES).is_some_and(|it| it.ends_with("/locals/"));
        (place == LOCALS || fetched)
            .then(|| Ok(Self { author: author.parse().map_err(|_| Fault::Name)?, role: role? }))
    }
}

/// The full name that an export gives the branch.
impl fmt::Display for Branch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{LOCALS}{}/", self.author)?;
        match self.role {
            Role::Last => write!(f, "last"),
            Role::Fork(None) => write!(f, "forks/root"),
            Role::Fork(Some(last)) => write!(f, "forks/{last}"),
            Role::Invalid => write!(f, "invalid"),
        }
    }
}
