//! The serving side of a session: it announces changes and answers requests.
//!
//! Requests are only noted when they come. Answers are made as the neighbour reads them, so a
//! neighbour that asks for much and reads nothing costs little.

mod merge;
mod stream;

use std::collections::{BTreeSet, VecDeque};

use bftlog_core::{
    Author, Damage, Frontier, Journal, Log, LogState, MessageId, Prefix, Replica, chain,
    limits::{MAX_CLAIMS_PER_FRAME, MAX_GOALS, MAX_PROOFS_PER_FRAME},
};

use self::stream::{Step, Stream};
use crate::{
    Violation,
    outbox::Outbox,
    session::Shared,
    wire::{self, Control, Fetch, Probe, Question},
};

#[derive(Debug)]
pub(crate) struct Server {
    digest_due: bool,
    changed: BTreeSet<Author>,
    proofs: BTreeSet<Author>,
    /// The authors whose offline proofs were sent in reply to a claim.
    warned: BTreeSet<Author>,
    questions: VecDeque<Question>,
    probes: Option<Vec<Probe>>,
    stream: Option<Stream>,
}

impl Server {
    pub(crate) fn new() -> Self {
        let (changed, proofs, warned, questions) = Default::default();
        Self { digest_due: true, changed, proofs, warned, questions, probes: None, stream: None }
    }

    pub(crate) fn begin_round(&mut self) {
        self.digest_due = true;
    }

    pub(crate) fn announce(&mut self, author: Author) {
        if self.changed.len() < MAX_GOALS {
            self.changed.insert(author);
        } else {
            // The neighbour finds the rest by a survey.
            self.digest_due = true;
        }
    }

    pub(crate) fn relay_proof(&mut self, author: Author) {
        self.proofs.insert(author);
    }

    /// An offline proof is kept only beside a log, so the neighbour may have had to pass one over.
    pub(crate) fn on_claims<J: Journal>(&mut self, replica: &Replica<J>, claims: &[LogState]) {
        for LogState { author, .. } in claims.iter().filter(|claim| claim.forks.is_none()) {
            if replica.offline_proofs().contains_key(author) && self.warned.insert(*author) {
                self.relay_proof(*author);
            }
        }
    }

    pub(crate) fn on_ask(&mut self, questions: Vec<Question>) -> Result<(), Violation> {
        require_idle(self.questions.is_empty())?;
        self.questions = questions.into();
        Ok(())
    }

    pub(crate) fn on_probe(&mut self, probes: Vec<Probe>) -> Result<(), Violation> {
        require_idle(self.probes.replace(probes).is_none())
    }

    pub(crate) fn on_fetch(&mut self, fetch: Fetch) -> Result<(), Violation> {
        require_idle(self.stream.replace(Stream::new(fetch)).is_none())
    }

    /// Credit and cancellations may cross with the end of their fetch, and then mean nothing.
    pub(crate) fn on_credit(&mut self, bytes: u32) {
        self.stream.iter_mut().for_each(|stream| stream.grant(bytes));
    }

    pub(crate) fn cut_fetch_short(&mut self) {
        self.stream.iter_mut().for_each(Stream::cut_short);
    }

    /// Sends what there is room for. Returns whether it stopped only to let others have a turn.
    pub(crate) fn poll<J: Journal>(
        &mut self,
        shared: &mut Shared,
        replica: &Replica<J>,
        outbox: &mut Outbox,
    ) -> bool {
        let frontier = replica.frontier();
        // Announcements go first, so that what a neighbour has heard is never behind an answer.
        while outbox.has_room() && !self.changed.is_empty() {
            let authors = take(&mut self.changed, MAX_CLAIMS_PER_FRAME);
            let claims = authors.filter_map(|author| frontier.get(&author)).map(Log::state);
            outbox.send(shared, &Control::Announce(claims.collect()));
        }
        if outbox.has_room() && std::mem::take(&mut self.digest_due) {
            outbox.send(shared, &Control::Digest(frontier.digest()));
        }
        while outbox.has_room() && !self.proofs.is_empty() {
            let network = shared.config.network.clone();
            let authors = take(&mut self.proofs, MAX_PROOFS_PER_FRAME);
            let proofs = authors.filter_map(|it| shared.readable(replica.proof(&network, &it))?);
            let frame = wire::encode_proofs(&proofs.collect::<Vec<_>>());
            outbox.send_frame(shared, frame);
        }
        while let Some(question) = self.questions.pop_front_if(|_| outbox.has_room()) {
            outbox.send(shared, &answer(frontier, question));
        }
        if let Some(probes) = self.probes.take_if(|_| outbox.has_room()) {
            let ids =
                probes.iter().map(|it| shared.readable(probe(replica, it)).unwrap_or_default());
            let answer = Control::Probed(ids.collect());
            outbox.send(shared, &answer);
        }

        while let Some(stream) = self.stream.as_mut().filter(|_| outbox.has_room()) {
            match stream.step(shared, replica) {
                Step::Send(frame) => outbox.send_frame(shared, frame),
                Step::Prove(authors) => {
                    self.proofs.extend(authors);
                    return true;
                }
                Step::Pause => return true,
                Step::AwaitCredit => break,
                Step::End => {
                    self.stream = None;
                    outbox.send(shared, &Control::End);
                }
            }
        }
        false
    }
}

fn require_idle(idle: bool) -> Result<(), Violation> {
    if idle { Ok(()) } else { Err(Violation::Impatient) }
}

fn take(authors: &mut BTreeSet<Author>, most: usize) -> impl Iterator<Item = Author> {
    std::iter::from_fn(|| authors.pop_first()).take(most)
}

fn answer(frontier: &Frontier, Question { prefix, list }: Question) -> Control {
    let most = if list { MAX_CLAIMS_PER_FRAME } else { Prefix::LEAF_LOGS };
    let logs = || frontier.range(prefix.authors());
    match prefix.children().filter(|_| logs().nth(most).is_some()) {
        Some(children) => Control::Children(children.map(|it| frontier.subtree_digest(it)).into()),
        None => Control::Logs(logs().take(MAX_CLAIMS_PER_FRAME).map(Log::state).collect()),
    }
}

fn probe<J: Journal>(replica: &Replica<J>, probe: &Probe) -> Result<Vec<MessageId>, Damage> {
    let Some(tip) = replica.locate(&probe.tip)? else { return Ok(Vec::new()) };
    let id = |seq: &u64| Ok(chain::ancestor(replica.journal(), tip, *seq)?.map(|link| link.id));
    let ids: Option<Vec<_>> = probe.seqs.iter().map(id).collect::<Result<_, Damage>>()?;
    Ok(ids.unwrap_or_default())
}
