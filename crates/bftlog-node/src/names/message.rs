//! Which message a name such as `AUTHOR:SEQ` stands for.

use bftlog_client::ErrorCode;
use bftlog_core::{EntryKind, Journal, Link, chain};

use super::author::{Directory, Subject};
use crate::error::{Failure, refuse};

/// A place in an author's log, with as much of the message's id as was given.
#[derive(Debug, Clone)]
pub(crate) struct MessageName {
    pub(crate) subject: Subject,
    pub(crate) seq: u64,
    id: String,
}

impl MessageName {
    /// Reads `AUTHOR:SEQ`, `AUTHOR:SEQ:ID` with a prefix of the id, or `me` or a local name for
    /// that author's newest message.
    pub(crate) fn read(
        directory: &Directory<'_, impl Journal>,
        text: &str,
    ) -> Result<Self, Failure> {
        let text = text.trim();
        if directory.named(text).is_some() {
            return Self::newest(directory.subject(text)?);
        }
        let mut parts = text.splitn(3, ':');
        let (author, seq) =
            (parts.next().unwrap_or_default(), parts.next().and_then(|it| it.parse().ok()));
        let id = parts.next().unwrap_or_default().to_ascii_lowercase();
        match seq.filter(|_| id.len() <= 64 && id.bytes().all(|byte| byte.is_ascii_hexdigit())) {
            Some(seq) => Ok(Self { subject: directory.subject(author)?, seq, id }),
            None => Err(refuse(
                ErrorCode::INVALID_PARAMS,
                format_args!(
                    "{text:?} does not name a message; write AUTHOR:SEQ, or AUTHOR:SEQ:ID to pick a branch"
                ),
            )),
        }
    }

    /// The last message of a log.
    fn newest(subject: Subject) -> Result<Self, Failure> {
        match subject.log.seq() {
            0 => Err(refuse(
                ErrorCode::NOT_FOUND,
                format_args!("there is no message in the log of {:.8}", subject.author()),
            )),
            seq => Ok(Self { subject, seq, id: String::new() }),
        }
    }

    /// The author's evidence, if that is what the name picks by its id.
    pub(crate) fn find_evidence(&self) -> Option<Link> {
        self.subject.log.evidence().filter(|evidence| !self.id.is_empty() && self.fits(evidence))
    }

    /// The valid message of this name.
    pub(crate) fn find(&self, journal: &impl Journal) -> Result<Link, Failure> {
        let subject = &self.subject;
        let (author, seq, log) = (subject.author(), self.seq, &subject.log);
        let mut found = if seq <= log.seq() || !log.is_forked() {
            Vec::from_iter(
                log.last().map(|last| chain::ancestor(journal, last, seq)).transpose()?.flatten(),
            )
        } else {
            self.find_on_dead_branches(journal)?
        };
        found.retain(|link| self.fits(link));
        match found[..] {
            [link] => Ok(link),
            [] if !self.id.is_empty() => Err(refuse(
                ErrorCode::NOT_FOUND,
                format_args!(
                    "no valid message {author:.8}:{seq} has an id that starts with {}",
                    self.id
                ),
            )),
            [] => Err(refuse(
                ErrorCode::NOT_FOUND,
                format_args!(
                    "there is no message {author:.8}:{seq}; that log has {}, counted from 1",
                    log.seq()
                ),
            )),
            [first, second, ..] => Err(refuse(
                ErrorCode::AMBIGUOUS,
                format_args!(
                    "{author:.8}:{seq} is past a fork; pick a branch, such as {:.8} or {:.8}",
                    subject.reference(first),
                    subject.reference(second),
                ),
            )),
        }
    }

    /// Only whole ids are indexed. For a prefix, all that was stored since the fork point is read.
    fn find_on_dead_branches(&self, journal: &impl Journal) -> Result<Vec<Link>, Failure> {
        let subject = &self.subject;
        let Some(holding) = subject.holding else { return Ok(Vec::new()) };
        let on_trunk = holding.trunk.map(|trunk| chain::ancestor(journal, trunk, self.seq));
        let mut found =
            Vec::from_iter(on_trunk.transpose()?.flatten().filter(|link| self.fits(link)));
        let is_candidate = |entry: &bftlog_core::Entry| {
            entry.kind == EntryKind::Branch
                && entry.author == holding.number
                && self.fits(&entry.link())
        };
        if let Ok(id) = self.id.parse() {
            let entry = journal.branch(&id)?.map(|position| journal.entry(position)).transpose()?;
            found.extend(entry.filter(is_candidate).map(|entry| entry.link()));
            return Ok(found);
        }
        let mut entries = journal.entries_after(subject.log.last().map(|last| last.position));
        while found.len() < 2
            && let Some(entry) = entries.next().transpose()?
        {
            found.extend(is_candidate(&entry).then(|| entry.link()));
        }
        Ok(found)
    }

    fn fits(&self, link: &Link) -> bool {
        link.seq == self.seq && link.id.to_string().starts_with(&self.id)
    }
}
