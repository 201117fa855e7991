//! Which message an id, or a name such as `AUTHOR:SEQ`, stands for.

use std::ops::RangeInclusive;

use bftlog_client::ErrorCode;
use bftlog_core::{Entry, EntryKind, Journal, Link, MessageId, chain};

use super::{
    author::{Directory, Subject, with_prefix},
    local::SHOWN_DIGITS,
};
use crate::error::{Failure, refuse};

/// A place in an author's log, with as much of the message's id as was given.
#[derive(Debug, Clone)]
pub(crate) struct MessageName {
    pub(crate) subject: Subject,
    pub(crate) seq: u64,
    id: String,
    /// The message, if it has been found by its id already.
    entry: Option<Entry>,
}

impl MessageName {
    /// Reads an id or eight digits of one; `AUTHOR:SEQ`; `AUTHOR:SEQ:ID` with a prefix of the id;
    /// or `me` or a local name for that author's newest message.
    pub(crate) fn read(directory: &Directory<'_>, text: &str) -> Result<Self, Failure> {
        let text = text.trim();
        if directory.named(text).is_some() {
            return Self::newest(directory.subject(text)?);
        } else if id_range(text).is_some() {
            return Self::by_id(directory, text)?.ok_or_else(|| {
                let message = format_args!(
                    "no stored message has an id that starts with {text}; if that is an author, \
                     write AUTHOR:SEQ"
                );
                refuse(ErrorCode::NOT_FOUND, message)
            });
        }
        let mut parts = text.splitn(3, ':');
        let (author, seq) =
            (parts.next().unwrap_or_default(), parts.next().and_then(|it| it.parse().ok()));
        let id = parts.next().unwrap_or_default().to_ascii_lowercase();
        match seq.filter(|_| id.is_empty() || with_prefix::<MessageId>(&id).is_some()) {
            Some(seq) => Ok(Self { subject: directory.subject(author)?, seq, id, entry: None }),
            None => Err(refuse(
                ErrorCode::INVALID_PARAMS,
                format_args!(
                    "{text:?} does not name a message; give {SHOWN_DIGITS} or more digits of its id, \
                     AUTHOR:SEQ, or AUTHOR:SEQ:ID to pick a branch"
                ),
            )),
        }
    }

    /// The message whose id starts with `digits`, if there are enough of those and it is stored.
    pub(crate) fn by_id(directory: &Directory<'_>, digits: &str) -> Result<Option<Self>, Failure> {
        let Some(ids) = id_range(digits) else { return Ok(None) };
        let reader = directory.store.reader();
        let mut entries = reader.find(ids)?;
        entries.sort_by_key(|entry| entry.id);
        entries.dedup_by_key(|entry| entry.id);
        if let [first, second, ..] = &entries[..] {
            let message = format_args!(
                "{digits} fits several messages, among them {} and {}; give more digits",
                first.id, second.id
            );
            return Err(refuse(ErrorCode::AMBIGUOUS, message));
        }
        let Some(entry) = entries.pop() else { return Ok(None) };
        let subject = directory.log_of(reader.message(entry.position)?.header().author)?;
        Ok(Some(Self { subject, seq: entry.seq, id: entry.id.to_string(), entry: Some(entry) }))
    }

    /// The last message of a log.
    fn newest(subject: Subject) -> Result<Self, Failure> {
        match subject.log.seq() {
            0 => Err(refuse(
                ErrorCode::NOT_FOUND,
                format_args!("there is no message in the log of {:.8}", subject.author()),
            )),
            seq => Ok(Self { subject, seq, id: String::new(), entry: None }),
        }
    }

    /// The signed but invalid message that the name picks by its id, if it does.
    pub(crate) fn evidence(&self) -> Option<Link> {
        match &self.entry {
            Some(entry) => (entry.kind == EntryKind::Evidence).then(|| entry.link()),
            None => self.subject.log.evidence().filter(|it| !self.id.is_empty() && self.fits(it)),
        }
    }

    /// Whether [`find`](Self::find) takes only a few reads. It may otherwise read the whole journal.
    pub(crate) fn is_quickly_found(&self) -> bool {
        self.is_in_log() || self.id.parse::<MessageId>().is_ok()
    }

    /// Whether the place is not past a fork.
    fn is_in_log(&self) -> bool {
        self.seq <= self.subject.log.seq() || !self.subject.log.is_forked()
    }

    /// The valid message of this name.
    pub(crate) fn find(&self, journal: &impl Journal) -> Result<Link, Failure> {
        let subject = &self.subject;
        let (author, seq, log) = (subject.author(), self.seq, &subject.log);
        let mut found = if let Some(entry) = &self.entry {
            Vec::from_iter(entry.kind.is_valid_message().then(|| entry.link()))
        } else if self.is_in_log() {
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

    /// Unless the whole id is given, all that was stored since the fork point is read.
    fn find_on_dead_branches(&self, journal: &impl Journal) -> Result<Vec<Link>, Failure> {
        let subject = &self.subject;
        let Some(holding) = subject.holding else { return Ok(Vec::new()) };
        let on_trunk = holding.trunk.map(|trunk| chain::ancestor(journal, trunk, self.seq));
        let mut found =
            Vec::from_iter(on_trunk.transpose()?.flatten().filter(|link| self.fits(link)));
        let is_candidate = |entry: &Entry| {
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

/// The ids that start with these digits, if there are enough to stand alone.
fn id_range(digits: &str) -> Option<RangeInclusive<MessageId>> {
    with_prefix(digits).filter(|_| digits.len() >= SHOWN_DIGITS)
}
