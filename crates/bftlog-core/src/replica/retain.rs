//! What a replica must keep when it is compacted.

use foldhash::{HashMap, HashSet};

use crate::{
    Author, Damage, EntryKind, Holding, Journal, Log, Replica,
    history::{self, PositionSet},
};

impl<J: Journal> Replica<J> {
    /// The entries that compaction keeps, and the state of the replica that holds only those.
    ///
    /// It keeps every message of the `own` authors, all witnesses and evidence, every growing log
    /// that is not `blocked`, the causal history of all these, and the notes of forks.
    pub fn retain(
        &self,
        own: &[Author],
        blocked: impl Fn(&Log) -> bool,
    ) -> Result<(PositionSet, Vec<(Log, Holding)>), Damage> {
        let journal = self.journal();
        let own: HashSet<_> = own.iter().filter_map(|it| Some(self.holding(it)?.number)).collect();
        let mut roots = PositionSet::default();
        for log in self.frontier().logs() {
            let dropped = log.last().filter(|_| !log.is_forked() && blocked(log));
            let needed = log.roots().filter(|root| Some(*root) != dropped);
            needed.for_each(|root| roots.insert(root.position));
        }
        for entry in journal.entries_after(None) {
            let entry = entry?;
            if entry.kind == EntryKind::Fork || own.contains(&entry.author) {
                roots.insert(entry.position);
            }
        }
        let kept = history::reachable(journal, roots.iter())?;

        let mut authors: HashMap<_, _> = self.authors().map(|it| (it.1.number, it)).collect();
        for entry in journal.entries_after(None) {
            let entry = entry?;
            if kept.contains(entry.position) {
                continue;
            }
            let unknown = || Damage::new(format_args!("entry {} has no author", entry.position));
            let (log, holding) = authors.get_mut(&entry.author).ok_or_else(unknown)?;
            holding.messages -= 1;
            holding.bytes -= journal.body(entry.position)?.len() as u64;
            // What is dropped of a chain is its end, and the scan meets the start of that first.
            if entry.kind == EntryKind::Trunk && holding.trunk.is_some_and(|it| it.seq >= entry.seq)
            {
                holding.trunk =
                    entry.prev.map(|it| journal.entry(it)).transpose()?.map(|it| it.link());
                if !log.is_forked() {
                    *log = Log::growing(log.author(), holding.trunk, log.evidence());
                }
            }
        }
        let mut authors: Vec<_> = authors.into_values().filter(|it| it.1.messages > 0).collect();
        authors.sort_unstable_by_key(|(log, _)| log.author());
        Ok((kept, authors))
    }
}
