//! From the names that people give authors and messages to the things themselves.

use bftlog_client::ErrorCode;
use bftlog_core::{Author, EntryKind, Holding, Journal, Link, Log, Reference, Replica, chain};

use crate::error::{Failure, refuse};

/// An author, with what is stored of it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Subject {
    pub(crate) log: Log,
    pub(crate) holding: Option<Holding>,
}

impl Subject {
    pub(crate) fn author(&self) -> Author {
        self.log.author()
    }

    pub(crate) fn reference(&self, link: Link) -> Reference {
        Reference { author: self.author(), seq: link.seq, id: link.id }
    }
}

/// `me`, a whole key, or a prefix of one known author. `also` are known though they have no log.
pub(crate) fn author<J: Journal>(
    replica: &Replica<J>,
    own: Author,
    also: impl IntoIterator<Item = Author>,
    text: &str,
) -> Result<Author, Failure> {
    let text = text.trim();
    if text == "me" {
        return Ok(own);
    }
    let padded = |digit: &str| {
        format!("{text}{}", digit.repeat(64usize.saturating_sub(text.len()))).parse::<Author>()
    };
    let (Ok(lowest), Ok(highest), false) = (padded("0"), padded("f"), text.is_empty()) else {
        let cause =
            format_args!("{text:?} is not an author; give a key in hex, a prefix of one, or `me`");
        return Err(refuse(ErrorCode::INVALID_PARAMS, cause));
    };
    if lowest == highest {
        return Ok(lowest);
    }
    let range = lowest..=highest;
    let mut matches: Vec<_> =
        replica.frontier().range(range.clone()).map(Log::author).take(2).collect();
    matches.extend(also.into_iter().chain([own]).filter(|author| range.contains(author)));
    matches.sort_unstable();
    matches.dedup();
    match matches[..] {
        [author] => Ok(author),
        [] => Err(refuse(
            ErrorCode::NOT_FOUND,
            format_args!("no known author starts with {text}; `bftlog frontier` lists them"),
        )),
        [first, second, ..] => Err(refuse(
            ErrorCode::AMBIGUOUS,
            format_args!(
                "{text} fits several authors, among them {first} and {second}; give more digits"
            ),
        )),
    }
}

/// An author that has a log here, or the node's own.
pub(crate) fn subject<J: Journal>(
    replica: &Replica<J>,
    own: Author,
    text: &str,
) -> Result<Subject, Failure> {
    let author = author(replica, own, [], text)?;
    match replica.state(&author) {
        Some((log, holding)) => Ok(Subject { log, holding: Some(holding) }),
        None if author == own => Ok(Subject { log: Log::new(own), holding: None }),
        None => Err(refuse(
            ErrorCode::NOT_FOUND,
            format_args!(
                "nothing of author {author:.8} is stored; `bftlog frontier` lists the logs"
            ),
        )),
    }
}

/// `AUTHOR:SEQ`, or `AUTHOR:SEQ:ID` with a prefix of the id.
#[derive(Debug, Clone)]
pub(crate) struct MessageName {
    pub(crate) author: String,
    pub(crate) seq: u64,
    id: String,
}

impl MessageName {
    pub(crate) fn parse(text: &str) -> Result<Self, Failure> {
        let mut parts = text.trim().splitn(3, ':');
        let (author, seq) =
            (parts.next().unwrap_or_default(), parts.next().and_then(|it| it.parse().ok()));
        let id = parts.next().unwrap_or_default().to_ascii_lowercase();
        match seq.filter(|_| id.len() <= 64 && id.bytes().all(|byte| byte.is_ascii_hexdigit())) {
            Some(seq) => Ok(Self { author: author.into(), seq, id }),
            None => Err(refuse(
                ErrorCode::INVALID_PARAMS,
                format_args!(
                    "{text:?} does not name a message; write AUTHOR:SEQ, or AUTHOR:SEQ:ID to pick a branch"
                ),
            )),
        }
    }

    /// The author's evidence, if that is what the name picks by its id.
    pub(crate) fn find_evidence(&self, subject: &Subject) -> Option<Link> {
        subject.log.evidence().filter(|evidence| !self.id.is_empty() && self.fits(evidence))
    }

    /// The valid message of this name.
    pub(crate) fn find(&self, journal: &impl Journal, subject: &Subject) -> Result<Link, Failure> {
        let (author, seq, log) = (subject.author(), self.seq, &subject.log);
        let mut found = if seq <= log.seq() || !log.is_forked() {
            Vec::from_iter(
                log.last().map(|last| chain::ancestor(journal, last, seq)).transpose()?.flatten(),
            )
        } else {
            self.find_on_dead_branches(journal, subject)?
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
    fn find_on_dead_branches(
        &self,
        journal: &impl Journal,
        subject: &Subject,
    ) -> Result<Vec<Link>, Failure> {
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
