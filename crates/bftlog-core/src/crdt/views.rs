//! A replica's state, as it is read.

use std::{fmt, iter};

use super::{
    error::Error,
    storage::{Memory, Storage, read},
};
use crate::{
    Authentic, Author, Digest, Link, MessageId, Network, Proof, Reference,
    chain::{self, Range},
    history::Impact,
};

/// The state of every log that a replica knows.
pub struct Frontier<'a, S = Memory> {
    pub(super) storage: &'a S,
    pub(super) network: &'a Network,
}

/// One author's log in a replica.
///
/// It is *growing* until the author is found to have signed two successors of one message. It is
/// then *forked*: it ends before those, and can only shrink, to an earlier fork. The messages past
/// its end are on *dead branches*.
pub struct Log<'a, S = Memory> {
    pub(super) within: Frontier<'a, S>,
    pub(super) state: crate::Log,
}

impl<'a, S: Storage> Frontier<'a, S> {
    /// An author's log. It is empty if nothing is known of the author.
    pub fn log(self, author: Author) -> Log<'a, S> {
        let known = self.storage.state().frontier().get(&author).copied();
        Log { within: self, state: known.unwrap_or(crate::Log::new(author)) }
    }

    /// The logs of which anything is known, ascending by author.
    pub fn logs(self) -> impl ExactSizeIterator<Item = Log<'a, S>> {
        let logs = self.storage.state().frontier().logs();
        logs.map(move |state| Log { within: self, state: *state })
    }

    /// A hash that is equal for two frontiers exactly when they are. A node's `status` shows it too.
    pub fn digest(self) -> Digest {
        self.storage.state().frontier().digest()
    }

    /// `≤`: whether each log is at most its like in `other`, so that merging would add nothing to it.
    pub fn leq(self, other: Frontier<'_, impl Storage>) -> Result<bool, Error> {
        for log in self.logs() {
            if !log.leq(other.log(log.author()))? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// All that an empty replica needs to reach this frontier, parents first: the logs, the
    /// witnesses, the evidence, and whatever those depend on.
    pub fn messages(self) -> Result<impl Iterator<Item = Result<Authentic, Error>>, Error> {
        let state = self.storage.state();
        let positions = Vec::from_iter(state.frontier().messages(state.journal())?.iter());
        Ok(positions.into_iter().map(|position| read(self.storage, position)))
    }
}

impl<'a, S: Storage> Log<'a, S> {
    /// Whose log it is.
    pub fn author(self) -> Author {
        self.state.author()
    }

    /// The newest message of a growing log, or the last before the fork.
    pub fn last(self) -> Option<Reference> {
        self.state.last_reference()
    }

    /// Whether the author has signed two successors of [`last`](Self::last).
    pub fn is_forked(self) -> bool {
        self.state.is_forked()
    }

    /// The proof of the fork. It holds the two *witnesses*: the successors with the smallest ids.
    pub fn proof(self) -> Result<Option<Proof>, Error> {
        let Frontier { storage, network } = self.within;
        Ok(storage.state().proof(network, &self.author())?.filter(|_| self.is_forked()))
    }

    /// The author's signed but invalid message with the smallest id. A forked log keeps none.
    pub fn evidence(self) -> Result<Option<Authentic>, Error> {
        self.state.evidence().map(|link| read(self.within.storage, link.position)).transpose()
    }

    /// The log's messages, from the first to [`last`](Self::last).
    pub fn messages(self) -> Result<impl Iterator<Item = Result<Authentic, Error>>, Error> {
        let range = self.state.last().map(|last| Range::between(self.journal(), None, last));
        Ok(read_range(self.within.storage, range.transpose()?))
    }

    /// The messages in other logs that rest on this one's dead branches, parents first.
    pub fn impact(self) -> Result<Vec<Reference>, Error> {
        let holding = self.within.storage.state().holding(&self.author());
        let Some(holding) = holding.filter(|_| self.is_forked()) else { return Ok(Vec::new()) };
        let (mut impact, mut found) = (Impact::new(holding.number, self.state.last()), Vec::new());
        while let Some((entry, _)) = impact.next(self.journal())? {
            let message = read(self.within.storage, entry.position)?.reference();
            if message.seq <= self.within.log(message.author).state.seq() {
                found.push(message);
            }
        }
        Ok(found)
    }

    /// `≤`: whether `other` knows all that this log does, so that merging would add nothing to it.
    ///
    /// It implies the paper's order. It also ranks witnesses and evidence by their ids, which is
    /// what gives all replicas the same proof.
    pub fn leq(self, other: Log<'_, impl Storage>) -> Result<bool, Error> {
        let (ours, theirs) = (self.state.state(), other.state.state());
        let is_outranked = |id| theirs.forks.is_some() || theirs.invalid.is_some_and(|it| it <= id);
        if ours.author != theirs.author || !ours.invalid.is_none_or(is_outranked) {
            return Ok(false);
        }
        for tip in self.state.witnesses().map_or(Vec::from_iter(self.state.last()), Vec::from) {
            let seq = tip.seq.min(theirs.seq);
            if self.id_at(Some(tip), seq)? != other.id_at(other.state.last(), seq)? {
                return Ok(false);
            }
            // A branch that goes on past their end must leave their witnesses as they are.
            if let Some(next) = self.id_at(Some(tip), seq + 1)?
                && !theirs.forks.is_some_and(|[first, second]| next == first || next >= second)
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// The id of the message with this seq on the branch that ends with `tip`.
    fn id_at(self, tip: Option<Link>, seq: u64) -> Result<Option<MessageId>, Error> {
        let Some(tip) = tip else { return Ok(None) };
        Ok(chain::ancestor(self.journal(), tip, seq)?.map(|link| link.id))
    }

    fn journal(self) -> &'a S::Journal {
        self.within.storage.state().journal()
    }
}

/// The messages of a range, oldest first. It ends after the first error.
pub(super) fn read_range<S: Storage>(
    storage: &S,
    mut range: Option<Range>,
) -> impl Iterator<Item = Result<Authentic, Error>> {
    iter::from_fn(move || {
        let position = range.as_mut()?.next(storage.state().journal()).transpose()?;
        let message = position.map_err(Error::from).and_then(|it| read(storage, it));
        Some(message.inspect_err(|_| range = None))
    })
}

// Deriving these would ask the same of the storage.

impl<S> Copy for Frontier<'_, S> {}

impl<S> Clone for Frontier<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S> Copy for Log<'_, S> {}

impl<S> Clone for Log<'_, S> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<S: Storage> fmt::Debug for Frontier<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.logs()).finish()
    }
}

impl<S> fmt::Debug for Log<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.state.state().fmt(f)
    }
}
