//! Every message that was signed in a run, judged in the plainest way.
//!
//! It shares no logic with the core: it walks whole chains where the core jumps, and derives a log
//! from a set of messages where the core merges.

use std::collections::{BTreeMap, BTreeSet};

use bftlog_core::{Authentic, Author, Header, LogState, MessageId};
use foldhash::HashMap;

#[derive(Debug)]
struct Record {
    message: Authentic,
    is_valid: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Oracle {
    /// In the order of signing, which is causal.
    records: Vec<Record>,
    by_id: HashMap<MessageId, usize>,
}

impl Oracle {
    /// Records a message, and returns whether it is valid. Unless its header alone makes it invalid,
    /// its parents must be recorded and valid.
    pub(crate) fn record(&mut self, message: &Authentic) -> bool {
        let is_valid = self.is_valid(message.header());
        self.by_id.insert(message.id(), self.records.len());
        self.records.push(Record { message: message.clone(), is_valid });
        is_valid
    }

    pub(crate) fn valid_messages(&self) -> impl Iterator<Item = &Authentic> {
        self.records.iter().filter(|record| record.is_valid).map(|record| &record.message)
    }

    /// A message after all its ancestry.
    pub(crate) fn history(&self, id: MessageId) -> Vec<&Authentic> {
        let (mut pending, mut history) = (BTreeSet::from([self.by_id[&id]]), Vec::new());
        while let Some(index) = pending.pop_last() {
            let message = &self.records[index].message;
            pending.extend(message.header().parents().filter_map(|it| self.by_id.get(&it.id)));
            history.push(message);
        }
        history.reverse();
        history
    }

    /// The frontier of a replica that has seen these messages.
    pub(crate) fn frontier(&self, ids: impl IntoIterator<Item = MessageId>) -> Vec<LogState> {
        let mut by_author: BTreeMap<Author, Vec<&Record>> = BTreeMap::new();
        for id in ids.into_iter().collect::<BTreeSet<_>>() {
            let record = &self.records[self.by_id[&id]];
            by_author.entry(record.message.header().author).or_default().push(record);
        }
        by_author.into_iter().map(|(author, records)| log(author, &records)).collect()
    }

    fn is_valid(&self, header: &Header) -> bool {
        let is_well_formed = header.seq > 0
            && (header.seq == 1) == header.prev.is_none()
            && header.deps.windows(2).all(|pair| pair[0].author < pair[1].author)
            && header.deps.iter().all(|dep| dep.author != header.author && dep.seq > 0);
        is_well_formed
            && header.deps.iter().all(|dep| {
                let earlier = self.chain(header.prev).flat_map(|it| &it.header().deps);
                let mut earlier = earlier.filter(|earlier| earlier.author == dep.author);
                earlier.all(|earlier| self.chain(Some(dep.id)).any(|it| it.id() == earlier.id))
            })
    }

    /// A message and its predecessors, newest first.
    fn chain(&self, tip: Option<MessageId>) -> impl Iterator<Item = &Authentic> {
        let get = |id: Option<MessageId>| Some(&self.records[self.by_id[&id?]].message);
        std::iter::successors(get(tip), move |message| get(message.header().prev))
    }
}

/// Walks from the root while there is exactly one successor. The records ascend by id.
fn log(author: Author, records: &[&Record]) -> LogState {
    let invalid = records.iter().find(|record| !record.is_valid).map(|it| it.message.id());
    let mut log = LogState { author, seq: 0, last: None, forks: None, invalid };
    loop {
        let follows = |it: &&&Record| it.is_valid && it.message.header().prev == log.last;
        let successors: Vec<_> = records.iter().filter(follows).map(|it| it.message.id()).collect();
        match successors[..] {
            [] => return log,
            [only] => (log.seq, log.last) = (log.seq + 1, Some(only)),
            [a, b, ..] => return LogState { forks: Some([a, b]), invalid: None, ..log },
        }
    }
}
