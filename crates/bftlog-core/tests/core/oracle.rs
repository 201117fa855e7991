//! What should become of a set of authentic messages, by the definitions and with no regard to cost.
//!
//! It shares no logic with the crate: it has no journal, no jumps and no merge.

use std::collections::{BTreeMap, BTreeSet};

use bftlog_core::{Authentic, Author, Header, LogState, MessageId, Reference};

pub(crate) type Ids = BTreeSet<MessageId>;

#[derive(Debug, Default)]
pub(crate) struct Oracle {
    pub(crate) valid: BTreeMap<MessageId, Header>,
    pub(crate) invalid: BTreeMap<MessageId, Header>,
}

impl Oracle {
    /// Judges messages that come in any order, until no verdict changes.
    pub(crate) fn of<'a>(messages: impl IntoIterator<Item = &'a Authentic>) -> Self {
        let messages: Vec<_> = messages.into_iter().collect();
        let mut oracle = Self::default();
        while messages.iter().filter(|message| oracle.add(message)).count() > 0 {}
        oracle
    }

    /// Judges one message by those before it. Returns whether it is valid and new.
    pub(crate) fn add(&mut self, message: &Authentic) -> bool {
        let (id, header) = (message.id(), message.header());
        let resolved = self.resolves(header);
        if malformed(header) || (resolved && self.breaks_m7(header)) {
            self.invalid.insert(id, header.clone());
            return false;
        }
        resolved && self.valid.insert(id, header.clone()).is_none()
    }

    fn resolves(&self, header: &Header) -> bool {
        let known = |author, seq, id| {
            self.valid.get(&id).is_some_and(|it| it.author == author && it.seq == seq)
        };
        header.prev.is_none_or(|prev| known(header.author, header.seq.wrapping_sub(1), prev))
            && header.deps.iter().all(|dep| known(dep.author, dep.seq, dep.id))
    }

    fn breaks_m7(&self, header: &Header) -> bool {
        let chain = self.log_history(header.prev);
        let earlier: Vec<&Reference> = chain.iter().flat_map(|id| &self.valid[id].deps).collect();
        header.deps.iter().any(|dep| {
            let latest = earlier.iter().rfind(|it| it.author == dep.author);
            latest.is_some_and(|latest| !self.leq(Some(latest.id), Some(dep.id)))
        })
    }

    pub(crate) fn is_valid(&self, id: MessageId) -> bool {
        self.valid.contains_key(&id)
    }

    /// The `prev` chain that ends in `tip`, oldest first.
    pub(crate) fn log_history(&self, tip: Option<MessageId>) -> Vec<MessageId> {
        let mut chain: Vec<_> = std::iter::successors(tip, |id| self.valid[id].prev).collect();
        chain.reverse();
        chain
    }

    pub(crate) fn leq(&self, a: Option<MessageId>, b: Option<MessageId>) -> bool {
        a.is_none_or(|a| self.log_history(b).contains(&a))
    }

    pub(crate) fn log_prefix(
        &self,
        a: Option<MessageId>,
        b: Option<MessageId>,
    ) -> Option<MessageId> {
        let b = self.log_history(b);
        self.log_history(a).into_iter().rfind(|id| b.contains(id))
    }

    /// `tips` and all that they rest on. Evidence rests on parents only if it breaks M7.
    pub(crate) fn history(&self, tips: impl IntoIterator<Item = MessageId>) -> Ids {
        let (mut seen, mut pending) = (Ids::new(), Vec::from_iter(tips));
        while let Some(id) = pending.pop() {
            let header = self.valid.get(&id).unwrap_or_else(|| &self.invalid[&id]);
            if seen.insert(id) && !malformed(header) {
                pending.extend(header.prev.into_iter().chain(header.deps.iter().map(|it| it.id)));
            }
        }
        seen
    }

    /// Walks from the root while there is exactly one successor among the valid messages in `ids`.
    pub(crate) fn log_among(&self, author: Author, ids: &Ids) -> LogState {
        let mut log = LogState { author, seq: 0, last: None, forks: None, invalid: None };
        loop {
            let follows = |it: &Header| it.author == author && it.prev == log.last;
            let mut successors = ids.iter().filter(|id| follows(&self.valid[id])).copied();
            match (successors.next(), successors.next()) {
                (None, _) => return log,
                (Some(only), None) => (log.seq, log.last) = (log.seq + 1, Some(only)),
                (Some(first), Some(second)) => {
                    return LogState { forks: Some([first, second]), ..log };
                }
            }
        }
    }

    pub(crate) fn frontier(&self) -> Vec<LogState> {
        let headers = self.valid.values().chain(self.invalid.values());
        let authors: BTreeSet<_> = headers.map(|it| it.author).collect();
        let ids = self.valid.keys().copied().collect();
        let log = |author| {
            let log = self.log_among(author, &ids);
            let evidence = self.invalid.iter().filter(|(_, it)| it.author == author);
            let invalid = evidence.map(|(id, _)| *id).min().filter(|_| log.forks.is_none());
            LogState { invalid, ..log }
        };
        authors.into_iter().map(log).collect()
    }
}

/// Whether a header is invalid whatever its parents are.
pub(crate) fn malformed(header: &Header) -> bool {
    header.seq == 0
        || (header.seq > 1 && header.prev.is_none())
        || (header.seq == 1 && header.prev.is_some())
        || header.deps.windows(2).any(|pair| pair[0].author >= pair[1].author)
        || header.deps.iter().any(|dep| dep.author == header.author || dep.seq == 0)
}

/// Every message that a log's state names.
pub(crate) fn named_by(log: &LogState) -> impl Iterator<Item = MessageId> + use<> {
    log.last.into_iter().chain(log.forks.into_iter().flatten()).chain(log.invalid)
}
