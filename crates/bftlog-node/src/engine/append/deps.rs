//! Chooses the dependencies of a new message.
//!
//! Under rule M7 a log's dependencies on one author only move forward along one chain, and a
//! message has one dependency on each author at most. But whoever depends on a message depends on
//! all that its author wrote before it. So a request for an earlier one is met by leaving it out.

use std::cmp::Reverse;

use bftlog_client::ErrorCode;
use bftlog_core::{
    Author, AuthorNumber, Damage, Journal, Link, Log, Position, Reference, chain, limits::MAX_DEPS,
};

use crate::{
    error::{Failure, refuse},
    names::{Directory, MessageName, Subject},
};

/// The dependencies that a request names, less those that others imply. Ascending by author.
pub(super) fn named(
    directory: &Directory<'_>,
    signer: Author,
    texts: &[String],
) -> Result<Vec<Reference>, Failure> {
    let mut deps = Vec::with_capacity(texts.len());
    for text in texts {
        deps.extend(resolve(directory, signer, text)?);
    }
    deps.sort_unstable_by_key(|dep| (dep.author, Reverse(dep.seq)));
    deps.dedup_by_key(|dep| dep.author);
    Ok(deps)
}

/// The message that `text` names, unless the own log depends on a later one of its author already.
fn resolve(
    directory: &Directory<'_>,
    signer: Author,
    text: &str,
) -> Result<Option<Reference>, Failure> {
    let (replica, journal) = (directory.store.replica(), directory.store.replica().journal());
    let (subject, name) = read(directory, text)?;
    let author = subject.author();
    if author == signer {
        let cause = "that is this node's own log, which every new message follows anyway";
        return Err(cannot_depend(author, cause));
    }
    let number = subject.holding.map(|holding| holding.number);
    let latest = latest_deps(directory, signer, number.as_slice())?.pop().flatten();
    let link = match name {
        None => Ok(subject.log.last()),
        Some(name) if name.is_quickly_found() => name.find(journal).map(Some),
        // That is past a fork, so the message could only change the words of the refusal.
        Some(_) => Ok(None),
    };

    if replica.has_forked(&author) {
        let latest = latest.map(|position| journal.entry(position)).transpose()?;
        if let (Some(latest), Ok(Some(link))) = (latest, link)
            && are_rivals(journal, latest.link(), link)?
        {
            return Err(other_branch(author));
        }
        let cause = "that author has forked, so leave this dependency out; `bftlog proof` shows it";
        return Err(cannot_depend(author, cause));
    }
    let link = link?.ok_or_else(|| cannot_depend(author, "that log has no valid message"))?;
    // An author who has not forked has one chain, and the journal holds it in order.
    Ok((latest <= Some(link.position)).then(|| subject.reference(link)))
}

/// An author, or one of its messages. Digits that fit both a key and an id stand for the key.
fn read(directory: &Directory<'_>, text: &str) -> Result<(Subject, Option<MessageName>), Failure> {
    let name = match (!text.contains(':')).then(|| directory.subject(text)) {
        None => MessageName::read(directory, text)?,
        Some(Err(Failure::Refused(unknown))) if unknown.code == ErrorCode::NOT_FOUND => {
            MessageName::by_id(directory, text.trim())?.ok_or(unknown)?
        }
        Some(subject) => return Ok((subject?, None)),
    };
    Ok((name.subject, Some(name)))
}

/// Adds every other growing log that has moved since the own log last named it.
pub(super) fn add_moved_logs(
    directory: &Directory<'_>,
    signer: Author,
    deps: &mut Vec<Reference>,
) -> Result<(), Failure> {
    let replica = directory.store.replica();
    let is_candidate = |author| {
        author != signer
            && !replica.has_forked(&author)
            && !deps.iter().any(|dep| dep.author == author)
    };
    let (logs, numbers): (Vec<_>, Vec<_>) = replica
        .authors()
        .filter(|it| is_candidate(it.0.author()))
        .map(|it| (it.0, it.1.number))
        .unzip();
    let moved = logs
        .iter()
        .zip(latest_deps(directory, signer, &numbers)?)
        .filter(|(log, named)| log.last().map(|it| it.position) != *named);
    deps.extend(moved.filter_map(|(log, _)| log.last_reference()));
    if deps.len() > MAX_DEPS {
        let message = format_args!(
            "{} logs have moved, and a message has at most {MAX_DEPS} dependencies; name some with --dep",
            deps.len()
        );
        return Err(refuse(ErrorCode::LIMIT, message));
    }
    Ok(())
}

/// The refusal under rule M7.
pub(super) fn other_branch(author: Author) -> Failure {
    let cause = "that author has forked, and your log already depends on another of its branches. \
                 A log may rely on one branch only (rule M7), so nothing was signed; append the \
                 message without this dependency";
    cannot_depend(author, cause)
}

fn cannot_depend(author: Author, cause: &str) -> Failure {
    refuse(ErrorCode::BAD_DEPENDENCY, format_args!("cannot depend on {author:.8}: {cause}"))
}

/// The own log's latest dependency on each of these authors.
fn latest_deps(
    directory: &Directory<'_>,
    signer: Author,
    authors: &[AuthorNumber],
) -> Result<Vec<Option<Position>>, Damage> {
    let last = directory.store.replica().frontier().get(&signer).and_then(Log::last);
    chain::latest_deps(directory.store.replica().journal(), last.map(|last| last.position), authors)
}

/// Whether two messages of one author lie on different branches.
fn are_rivals(journal: &impl Journal, a: Link, b: Link) -> Result<bool, Damage> {
    Ok(chain::fork_proof(journal, a, b)?.is_some())
}
