//! A journal with its frontier.

mod admit;
mod audit;
mod judge;
mod replay;
mod retain;

pub use admit::{Admission, Change, Tally};
pub use audit::Audit;
pub use replay::Replay;
pub use retain::Retention;

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeBounds,
};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{
    Authentic, Author, AuthorNumber, Damage, Frontier, Journal, Link, Log, Network, Proof,
    Reference, Verifier, chain,
};

/// What a replica stores of one author, whether or not the log still covers it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Holding {
    /// The author's short name in the journal.
    pub number: AuthorNumber,
    /// The end of the first chain that was stored. For a growing log without branches this is `last`.
    pub trunk: Option<Link>,
    /// Whether any valid message lies off that chain.
    pub has_branches: bool,
    /// How many messages are stored, evidence included.
    pub messages: u64,
    /// Their encoded size, as they were stored. [`Replica::bytes_of`] leaves erased payloads out.
    pub bytes: u64,
}

impl Holding {
    fn empty(number: AuthorNumber) -> Self {
        Self { number, trunk: None, has_branches: false, messages: 0, bytes: 0 }
    }

    fn count(&mut self, message_bytes: usize) {
        self.messages += 1;
        self.bytes += message_bytes as u64;
    }
}

/// The messages that one node holds, and the frontier that follows from them.
#[derive(Debug, Clone)]
pub struct Replica<J> {
    journal: J,
    frontier: Frontier,
    holdings: HashMap<Author, Holding>,
    offline_proofs: BTreeMap<Author, Proof>,
    /// The state that each changed author had when the changes were last taken.
    undo: HashMap<Author, Saved>,
    tally: Tally,
    messages: u64,
    bytes: u64,
    /// The authors whose logs are forked.
    forked: BTreeSet<Author>,
    /// The size of the payloads that were stored and then erased, by author and in all.
    discounts: HashMap<Author, u64>,
    discount: u64,
    salt: u64,
}

#[derive(Debug, Clone)]
struct Saved {
    state: Option<(Log, Holding)>,
    /// Boxed, because it is large and rare.
    offline_proof: Option<Box<Proof>>,
}

/// How one author's state has changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Update {
    /// Whose state.
    pub author: Author,
    /// The log before, if there was one.
    pub before: Option<Log>,
    /// Whether an offline proof against the author is new.
    pub new_offline_proof: bool,
    /// The encoded size of the author's messages that were stored.
    pub added_bytes: u64,
}

impl<J: Journal> Replica<J> {
    /// A replica over an empty journal.
    pub fn new(journal: J) -> Self {
        Self::restore(journal, [], [])
    }

    /// A replica over a journal, with the state that was saved beside it.
    pub fn restore(
        journal: J,
        authors: impl IntoIterator<Item = (Log, Holding)>,
        offline_proofs: impl IntoIterator<Item = Proof>,
    ) -> Self {
        let mut replica = Self {
            journal,
            frontier: Frontier::default(),
            holdings: HashMap::default(),
            offline_proofs: BTreeMap::new(),
            undo: HashMap::default(),
            tally: Tally::default(),
            messages: 0,
            bytes: 0,
            forked: BTreeSet::new(),
            discounts: HashMap::default(),
            discount: 0,
            salt: 0,
        };
        authors
            .into_iter()
            .for_each(|(log, holding)| replica.set(log.author(), Some((log, holding))));
        offline_proofs.into_iter().for_each(|proof| _ = replica.keep_offline_proof(proof));
        replica.undo.clear();
        replica
    }

    /// Sets the secret by which [`chain::link`] draws lots. Without one, an author who forks can make
    /// its messages take more room than their size warrants.
    pub fn set_salt(&mut self, salt: u64) {
        self.salt = salt;
    }

    /// The authors whose state has changed since [`settle`](Self::settle), in no order.
    pub fn updates(&self) -> impl ExactSizeIterator<Item = Update> {
        self.undo.iter().map(|(author, saved)| Update {
            author: *author,
            before: saved.state.map(|(log, _)| log),
            new_offline_proof: saved.offline_proof.is_none()
                && self.offline_proofs.contains_key(author),
            added_bytes: (self.holdings.get(author).map_or(0, |holding| holding.bytes))
                .saturating_sub(saved.state.map_or(0, |(_, holding)| holding.bytes)),
        })
    }

    /// Makes the changes so far final, once they are persisted.
    pub fn settle(&mut self) {
        self.undo.clear();
    }

    /// Undoes the changes since [`settle`](Self::settle). The journal's owner drops their entries.
    pub fn roll_back(&mut self) {
        for (author, saved) in std::mem::take(&mut self.undo) {
            self.set(author, saved.state);
            self.offline_proofs.remove(&author);
            self.offline_proofs.extend(saved.offline_proof.map(|proof| (author, *proof)));
        }
    }

    fn save(&mut self, author: Author) {
        if !self.undo.contains_key(&author) {
            let offline_proof = self.offline_proofs.get(&author).cloned().map(Box::new);
            self.undo.insert(author, Saved { state: self.state(&author), offline_proof });
        }
    }

    fn set(&mut self, author: Author, state: Option<(Log, Holding)>) {
        let (old_log, old_holding) = match state {
            Some((log, holding)) => {
                (self.frontier.replace(log), self.holdings.insert(author, holding))
            }
            None => (self.frontier.remove(&author), self.holdings.remove(&author)),
        };
        let totals =
            |holding: Option<Holding>| holding.map_or((0, 0), |it| (it.messages, it.bytes));
        let (old, new) = (totals(old_holding), totals(state.map(|(_, holding)| holding)));
        self.messages = self.messages - old.0 + new.0;
        self.bytes = self.bytes - old.1 + new.1;
        if state.is_some_and(|(log, _)| log.is_forked()) {
            self.forked.insert(author);
        } else if old_log.is_some_and(|log| log.is_forked()) {
            self.forked.remove(&author);
        }
    }

    /// An author's log, and what is stored of it.
    pub fn state(&self, author: &Author) -> Option<(Log, Holding)> {
        Some((*self.frontier.get(author)?, *self.holdings.get(author)?))
    }

    /// The journal.
    pub fn journal(&self) -> &J {
        &self.journal
    }

    /// The journal, for its owner to persist. Entries are added through [`admit`](Self::admit) alone.
    pub fn journal_mut(&mut self) -> &mut J {
        &mut self.journal
    }

    /// Gives the journal back.
    pub fn into_journal(self) -> J {
        self.journal
    }

    /// The state of every log of which anything is stored.
    pub fn frontier(&self) -> &Frontier {
        &self.frontier
    }

    /// What is stored of an author.
    pub fn holding(&self, author: &Author) -> Option<&Holding> {
        self.holdings.get(author)
    }

    /// Every log with its holding, ascending by author: what [`restore`](Self::restore) takes.
    pub fn authors(&self) -> impl Iterator<Item = (Log, Holding)> {
        self.frontier.logs().map(|log| (*log, self.holdings[&log.author()]))
    }

    /// How many messages are stored.
    pub fn message_count(&self) -> u64 {
        self.messages
    }

    /// Their encoded size without the payloads that have been erased, which is what quotas count.
    pub fn message_bytes(&self) -> u64 {
        self.bytes.saturating_sub(self.discount)
    }

    /// The same for one author.
    pub fn bytes_of(&self, author: &Author) -> u64 {
        let stored = self.holdings.get(author).map_or(0, |holding| holding.bytes);
        stored.saturating_sub(self.discounts.get(author).copied().unwrap_or(0))
    }

    /// The authors of whom at least this much is stored, as quotas count it, in no order.
    pub fn authors_holding(&self, bytes: u64) -> impl Iterator<Item = &Author> {
        let large = self.holdings.iter().filter(move |(_, holding)| holding.bytes >= bytes);
        large.map(|(author, _)| author).filter(move |author| self.bytes_of(author) >= bytes)
    }

    /// The journal's owner has erased this much of an author's stored payloads.
    pub fn discount(&mut self, author: Author, bytes: u64) {
        if bytes > 0 {
            *self.discounts.entry(author).or_default() += bytes;
            self.discount += bytes;
        }
    }

    /// Forgets all discounts, so that the journal's owner can give them anew.
    pub fn clear_discounts(&mut self) {
        (self.discounts, self.discount) = Default::default();
    }

    /// How many logs are forked.
    pub fn forked_count(&self) -> u64 {
        self.forked.len() as u64
    }

    /// The forked logs of a range of authors, ascending. It looks at no other log.
    pub fn forked_logs(&self, authors: impl RangeBounds<Author>) -> impl Iterator<Item = &Log> {
        self.forked.range(authors).filter_map(|author| self.frontier.get(author))
    }

    /// Finds a valid message, on any branch.
    pub fn locate(&self, reference: &Reference) -> Result<Option<Link>, Damage> {
        Ok(self.locate_numbered(reference)?.map(|(_, link)| link))
    }

    pub(crate) fn locate_numbered(
        &self,
        reference: &Reference,
    ) -> Result<Option<(AuthorNumber, Link)>, Damage> {
        let Some(holding) = self.holdings.get(&reference.author) else { return Ok(None) };
        if let Some(trunk) = holding.trunk
            && let Some(link) = chain::on_trunk(
                &self.journal,
                (holding.number, trunk),
                (reference.seq, reference.id),
            )?
        {
            return Ok(Some((holding.number, link)));
        }
        if holding.has_branches
            && let Some(position) = self.journal.branch(&reference.id)?
        {
            let entry = self.journal.entry(position)?;
            let matches = entry.author == holding.number && entry.seq == reference.seq;
            return Ok(matches.then(|| (holding.number, entry.link())));
        }
        Ok(None)
    }

    /// The proof against an author: from the witnesses of its log, or else an offline one.
    pub fn proof(&self, network: &Network, author: &Author) -> Result<Option<Proof>, Damage> {
        let Some([first, second]) = self.frontier.get(author).and_then(Log::witnesses) else {
            return Ok(self.offline_proofs.get(author).cloned());
        };
        let header =
            |link: Link| Ok::<_, Damage>(self.journal.message(link.position)?.signed_header());
        Ok(Some(Proof::trusted(network.clone(), [header(first)?, header(second)?])))
    }

    /// The proof that a message makes with the one of the same number in its author's log, if they
    /// are rivals and no fork of that author is known yet. It needs only their headers, so it serves
    /// where the message may not be stored.
    pub fn prove_rivalry(
        &self,
        network: &Network,
        message: &Authentic,
    ) -> Result<Option<Proof>, Damage> {
        let header = message.header();
        let last = self.frontier.get(&header.author).and_then(Log::last);
        let Some(last) = last.filter(|_| !self.has_forked(&header.author)) else { return Ok(None) };
        let Some(ours) = chain::ancestor(&self.journal, last, header.seq)? else { return Ok(None) };
        let headers =
            [self.journal.message(ours.position)?.signed_header(), message.signed_header()];
        Ok(Proof::new(&Verifier::new(network.clone()), headers).ok())
    }

    /// Proofs against authors whose logs do not show the fork here, for lack of its ancestry.
    pub fn offline_proofs(&self) -> &BTreeMap<Author, Proof> {
        &self.offline_proofs
    }

    /// Keeps a proof, unless its author is known to have forked already. Returns whether it did.
    pub fn keep_offline_proof(&mut self, proof: Proof) -> bool {
        let news = !self.has_forked(&proof.author());
        if news {
            self.save(proof.author());
            self.offline_proofs.insert(proof.author(), proof);
        }
        news
    }

    /// Whether the author's log is forked, or there is an offline proof against the author.
    pub fn has_forked(&self, author: &Author) -> bool {
        self.forked.contains(author) || self.offline_proofs.contains_key(author)
    }
}
