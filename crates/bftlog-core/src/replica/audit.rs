//! Derives a replica's state again from its messages, to compare it with what was stored.

use foldhash::HashMap;

use crate::{
    Authentic, Author, AuthorNumber, Damage, Entry, EntryKind, Holding, Journal, Log, chain,
    rules::{self, Parents},
};

/// A check of a journal in progress. Give it every message in the journal's order.
#[derive(Debug, Default)]
pub struct Audit {
    authors: HashMap<Author, (Log, Holding)>,
}

impl Audit {
    /// Checks that an entry describes this message, and that the message has the verdict recorded.
    pub fn message(
        &mut self,
        journal: &impl Journal,
        entry: &Entry,
        message: &Authentic,
    ) -> Result<(), Damage> {
        let require = |holds: bool, what: &str| match holds {
            true => Ok(()),
            false => Err(Damage::new(format_args!("{:.8} {what}", message.reference()))),
        };
        let header = message.header();
        require(
            (entry.seq, entry.id) == (header.seq, message.id()),
            "is filed as another message",
        )?;
        let mut valid = header.check().is_ok();
        let mut parents = Parents::default();
        if valid {
            require(entry.parents().count() == header.parents().count(), "has lost a parent")?;
            for (position, named) in entry.parents().zip(header.parents()) {
                let parent = journal.entry(position)?;
                let found = (Some(parent.author), parent.seq, parent.id);
                let matches = found == (self.number(&named.author), named.seq, named.id);
                require(matches && parent.kind.is_valid_message(), "is linked to a wrong parent")?;
                match named.author == header.author {
                    true => parents.prev = Some(parent.link()),
                    false => parents.deps.push((parent.author, parent.link())),
                }
            }
            // It follows the links themselves, and so checks the short cuts that admission takes.
            valid = rules::first_dep_moving_back(journal, &parents, |_| None)?.is_none();
        }
        require(valid == entry.kind.is_valid_message(), "is stored with a wrong verdict")?;

        let fresh = || (Log::new(header.author), Holding::empty(entry.author));
        let (log, holding) = self.authors.entry(header.author).or_insert_with(fresh);
        require(holding.number == entry.author, "is filed under another author")?;
        holding.count(message);
        if !valid {
            *log = log.with_evidence(Some(entry.link()));
            return Ok(());
        }
        *log = log.append(journal, entry.link())?;
        if entry.kind == EntryKind::Trunk {
            holding.trunk = Some(entry.link());
        } else {
            require(journal.branch(&entry.id)? == Some(entry.position), "is not in the index")?;
        }
        let links = chain::extend(journal, parents.prev, &parents.deps)?;
        require(links == (entry.jump, entry.deps.clone()), "has wrong links to its past")
    }

    /// The authors whose stored state is not the one that follows from the messages.
    pub fn finish(mut self, stored: impl IntoIterator<Item = (Log, Holding)>) -> Vec<Author> {
        let mut wrong = Vec::new();
        for (log, holding) in stored {
            // The flag stays set after compaction has dropped the branches.
            let derived = self.authors.remove(&log.author());
            if derived != Some((log, Holding { has_branches: false, ..holding })) {
                wrong.push(log.author());
            }
        }
        wrong.extend(self.authors.into_keys());
        wrong
    }

    fn number(&self, author: &Author) -> Option<AuthorNumber> {
        Some(self.authors.get(author)?.1.number)
    }
}
