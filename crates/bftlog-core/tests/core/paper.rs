//! The log's algorithms as Lavoie gives them, case by case, with a set of witnesses of any size.

use bftlog_core::{LogState, MessageId};

use crate::oracle::{Ids, Oracle};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct PaperLog {
    last: Option<MessageId>,
    pub(crate) forks: Ids,
}

impl From<LogState> for PaperLog {
    fn from(log: LogState) -> Self {
        Self { last: log.last, forks: log.forks.into_iter().flatten().collect() }
    }
}

impl PaperLog {
    fn growing(&self) -> bool {
        self.forks.is_empty()
    }

    pub(crate) fn has_phase_and_last_of(&self, log: LogState) -> bool {
        self.last == log.last && self.growing() == log.forks.is_none()
    }

    pub(crate) fn append(&self, graph: &Oracle, message: MessageId) -> Self {
        let message = Some(message);
        if concurrent(graph, self.last, message) {
            let last = graph.log_prefix(self.last, message);
            Self { last, forks: fork_proof(graph, self.last, message) }
        } else if self.growing() && graph.leq(self.last, message) {
            Self { last: message, forks: Ids::new() }
        } else {
            self.clone()
        }
    }

    pub(crate) fn leq(&self, graph: &Oracle, other: &Self) -> bool {
        match (self.growing(), other.growing()) {
            (true, true) => graph.leq(self.last, other.last),
            (true, false) => true,
            (false, true) => false,
            (false, false) => graph.leq(other.last, self.last),
        }
    }

    pub(crate) fn merge(&self, graph: &Oracle, other: &Self) -> Self {
        if !concurrent(graph, self.last, other.last) {
            match (self.growing(), other.growing()) {
                (true, true) if graph.leq(self.last, other.last) => return other.clone(),
                (_, true) => return self.clone(),
                (true, false) => return other.clone(),
                (false, false) => {}
            }
        }
        let last = graph.log_prefix(self.last, other.last);
        let mut forks = fork_proof(graph, self.last, other.last);
        forks.extend(self.forks.iter().chain(&other.forks));
        forks.retain(|id| graph.valid[id].prev == last);
        Self { last, forks }
    }
}

fn concurrent(graph: &Oracle, a: Option<MessageId>, b: Option<MessageId>) -> bool {
    !graph.leq(a, b) && !graph.leq(b, a)
}

pub(crate) fn fork_proof(graph: &Oracle, a: Option<MessageId>, b: Option<MessageId>) -> Ids {
    let prefix = graph.log_prefix(a, b);
    let both = [a, b].into_iter().flat_map(|tip| graph.log_history(tip));
    both.filter(|id| graph.valid[id].prev == prefix).collect()
}
