//! A journal with its frontier: the one road by which messages change state.

mod retain;

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::{
    Authentic, Author, AuthorNumber, BrokenRule, Damage, Dependencies, Entry, EntryKind, Frontier,
    Header, Journal, JournalMut, Link, Log, MessageId, Network, Proof, Reference, Verdict, chain,
    codec,
    rules::{self, Parents},
};

/// What a replica stores of one author, whether or not the log still covers it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Holding {
    /// The author's short name in the journal.
    pub number: AuthorNumber,
    /// The end of the first chain that was stored. For a growing log this is `last`.
    pub trunk: Option<Link>,
    /// Whether any valid message lies off that chain.
    pub has_branches: bool,
    /// How many messages are stored, evidence included.
    pub messages: u64,
    /// Their encoded size.
    pub bytes: u64,
}

/// What became of an authentic message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Admission {
    /// It is valid, and now stored.
    Added(Link, Change),
    /// It was stored already.
    Known(Link),
    /// It is evidence. It is stored only if it changes the log.
    Invalid(BrokenRule, Change),
    /// Nothing happened, for lack of these parents.
    Unresolved(Vec<Reference>),
}

/// How a message changed its author's log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    /// Not at all.
    None,
    /// The log is one longer.
    Grew,
    /// The log forked, or shrank to an earlier fork.
    Forked,
    /// Only the witnesses or the evidence changed.
    Refined,
}

/// The messages that one node holds, and the frontier that follows from them.
#[derive(Debug, Clone)]
pub struct Replica<J> {
    journal: J,
    frontier: Frontier,
    holdings: HashMap<Author, Holding>,
    offline_proofs: BTreeMap<Author, Proof>,
    messages: u64,
    bytes: u64,
    forked: u64,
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
            messages: 0,
            bytes: 0,
            forked: 0,
        };
        for (log, holding) in authors {
            replica.messages += holding.messages;
            replica.bytes += holding.bytes;
            replica.forked += u64::from(log.is_forked());
            replica.holdings.insert(log.author(), holding);
            replica.frontier.replace(log);
        }
        offline_proofs.into_iter().for_each(|proof| _ = replica.keep_offline_proof(proof));
        replica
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

    /// Their encoded size.
    pub fn message_bytes(&self) -> u64 {
        self.bytes
    }

    /// How many logs are forked.
    pub fn forked_count(&self) -> u64 {
        self.forked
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
            && let Some(link) = chain::ancestor(&self.journal, trunk, reference.seq)?
            && link.id == reference.id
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

    /// The verdict that a message with this header would get. Ask before signing it.
    pub fn judge(&self, header: &Header) -> Result<Verdict, Damage> {
        Ok(rules::judge(self, header)?.0)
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

    /// Proofs against authors whose logs do not show the fork here, for lack of its ancestry.
    pub fn offline_proofs(&self) -> &BTreeMap<Author, Proof> {
        &self.offline_proofs
    }

    /// Keeps a proof, unless its author is known to have forked already. Returns whether it did.
    pub fn keep_offline_proof(&mut self, proof: Proof) -> bool {
        let news = !self.has_forked(&proof.author());
        if news {
            self.offline_proofs.insert(proof.author(), proof);
        }
        news
    }

    /// Whether the author's log is forked, or there is an offline proof against the author.
    pub fn has_forked(&self, author: &Author) -> bool {
        self.frontier.get(author).is_some_and(Log::is_forked)
            || self.offline_proofs.contains_key(author)
    }
}

impl<J: JournalMut> Replica<J> {
    /// Resolves a message's parents, checks the rules, stores it and merges it into its log.
    ///
    /// After an error the journal may hold an entry that the frontier does not reflect.
    pub fn admit(&mut self, message: &Authentic) -> Result<Admission, Damage> {
        if let Some(link) = self.locate(&message.reference())? {
            return Ok(Admission::Known(link));
        }
        match rules::judge(self, message.header())? {
            (Verdict::Valid, parents) => self.add_valid(message, &parents),
            (Verdict::Invalid(rule), parents) => {
                Ok(Admission::Invalid(rule, self.add_evidence(message, &parents)))
            }
            (Verdict::Unresolved(missing), _) => Ok(Admission::Unresolved(missing)),
        }
    }

    fn add_valid(&mut self, message: &Authentic, parents: &Parents) -> Result<Admission, Damage> {
        let (jump, deps) = chain::extend(&self.journal, parents.prev, &parents.deps)?;
        let before = self.log(message.header().author);
        let (mut entry, holding) = self.account_for(message, parents);
        if holding.trunk == parents.prev {
            holding.trunk = Some(entry.link());
        } else {
            holding.has_branches = true;
            entry.kind = EntryKind::Branch;
        }
        let (link, number) = (entry.link(), entry.author);
        self.journal.push(Entry { jump, deps, ..entry }, message.as_bytes().clone());

        let after = if !before.is_forked() && before.last() == parents.prev {
            Log::growing(before.author(), Some(link), before.evidence())
        } else {
            before.append(&self.journal, link)?
        };
        self.frontier.replace(after);
        let change = if !after.is_forked() {
            Change::Grew
        } else if !before.is_forked() || before.last() != after.last() {
            self.forked += u64::from(!before.is_forked());
            self.note_fork(number, &after);
            Change::Forked
        } else if before != after {
            Change::Refined
        } else {
            Change::None
        };
        Ok(Admission::Added(link, change))
    }

    fn add_evidence(&mut self, message: &Authentic, parents: &Parents) -> Change {
        let log = self.log(message.header().author);
        if log.is_forked() || log.evidence().is_some_and(|kept| kept.id <= message.id()) {
            return Change::None;
        }
        let direct: Vec<_> = parents.deps.iter().map(|(_, dep)| dep.position).collect();
        let deps = (!direct.is_empty()).then(|| Arc::new(Dependencies { direct, latest: vec![] }));
        let entry =
            Entry { kind: EntryKind::Evidence, deps, ..self.account_for(message, parents).0 };
        self.frontier.replace(log.with_evidence(Some(entry.link())));
        self.journal.push(entry, message.as_bytes().clone());
        Change::Refined
    }

    /// Counts a message that is about to be stored, and drafts its entry.
    fn account_for(&mut self, message: &Authentic, parents: &Parents) -> (Entry, &mut Holding) {
        let position = self.journal.next_position();
        let fresh =
            Holding { number: position, trunk: None, has_branches: false, messages: 0, bytes: 0 };
        let holding = self.holdings.entry(message.header().author).or_insert(fresh);
        let bytes = message.as_bytes().len() as u64;
        (holding.messages, holding.bytes) = (holding.messages + 1, holding.bytes + bytes);
        (self.messages, self.bytes) = (self.messages + 1, self.bytes + bytes);
        let entry = Entry {
            position,
            kind: EntryKind::Trunk,
            author: holding.number,
            seq: message.header().seq,
            id: message.id(),
            prev: parents.prev.map(|prev| prev.position),
            jump: None,
            deps: None,
        };
        (entry, holding)
    }

    fn note_fork(&mut self, author: AuthorNumber, log: &Log) {
        self.offline_proofs.remove(&log.author());
        let state = log.state();
        let note = Entry {
            position: self.journal.next_position(),
            kind: EntryKind::Fork,
            author,
            seq: state.seq,
            id: state.last.unwrap_or(MessageId::NONE),
            prev: None,
            jump: None,
            deps: None,
        };
        self.journal.push(note, Bytes::from(codec::encode(&state)));
    }

    fn log(&self, author: Author) -> Log {
        self.frontier.get(&author).copied().unwrap_or_else(|| Log::new(author))
    }
}
