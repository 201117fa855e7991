//! The ledger itself: what payloads mean, and the accounts that follow from the logs.

use std::collections::{BTreeMap, BTreeSet};

use bftlog_client::{Author, Client, Error, MessageId, MessageRecord, api};
use serde::{Deserialize, Serialize};

/// What a payload can say. Any other payload means nothing.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Operation {
    /// Makes tokens, if the issuer says so.
    Issue(u32),
    /// Gives tokens away.
    Pay { to: Author, amount: u32 },
    /// Takes the payments that this message depends on.
    Accept,
}

impl Operation {
    pub(crate) fn encode(self) -> Vec<u8> {
        serde_json::to_vec(&self).expect("operations always encode")
    }

    fn of(message: &MessageRecord) -> Option<Self> {
        serde_json::from_slice(&message.payload).ok()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Payment {
    from: Author,
    to: Author,
    amount: u32,
    accepted: bool,
}

/// The accounts, as one node's logs give them.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Books {
    pub(crate) balances: BTreeMap<Author, i64>,
    /// For each forked author, the damage done.
    pub(crate) forks: BTreeMap<Author, Damage>,
    payments: BTreeMap<MessageId, Payment>,
}

/// What a fork has cost.
#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Damage {
    /// How much more the author paid, on all branches together, than it had.
    pub(crate) overspent: i64,
    /// Who accepted tokens from a dead branch, and how many.
    pub(crate) receivers: BTreeMap<Author, i64>,
    /// Everyone whose log rests on a dead branch, also at second hand.
    pub(crate) affected: BTreeSet<Author>,
}

impl Books {
    /// Reads the books from a node. Nodes with one digest get one result.
    ///
    /// A node may store more of a dead branch than its neighbours do, for it keeps what it saw before
    /// it knew of the fork. So this reads the export, which holds just what every node must have.
    pub(crate) fn read(node: &mut Client, issuer: Author) -> Result<Self, Error> {
        let mut request = api::Export::default();
        request.logs = true;
        let mut export = node.stream(&request)?;
        let messages = export.by_ref().collect::<Result<Vec<_>, _>>()?;
        let logs = export.output().expect("the export has ended").logs.clone();

        let mut books = Self::default();
        let evidence: BTreeSet<_> = logs.iter().filter_map(|log| log.invalid).collect();
        for message in messages.iter().filter(|it| !evidence.contains(&it.id)) {
            books.enter(message, issuer);
        }
        for log in logs.iter().filter(|log| !log.forks.is_empty()) {
            let dead = messages.iter().filter(|it| it.author == log.author && it.seq > log.seq);
            let mut damage = books.damage(log.author, dead);
            for impacted in node.stream(&api::Impact::new(log.author))? {
                damage.affected.insert(impacted?.message.author);
            }
            books.forks.insert(log.author, damage);
        }
        Ok(books)
    }

    /// Whether a careful receiver takes this payment: it is theirs, open, and covered.
    pub(crate) fn is_acceptable(&self, payment: MessageId, receiver: Author) -> bool {
        self.payments.get(&payment).is_some_and(|it| {
            let covered = self.balances[&it.from] >= 0 && !self.forks.contains_key(&it.from);
            it.to == receiver && !it.accepted && covered
        })
    }

    /// Enters one message. Parents come first, and among concurrent messages order has no effect.
    fn enter(&mut self, message: &MessageRecord, issuer: Author) {
        let Some(operation) = Operation::of(message) else { return };
        let author = message.author;
        let balance = self.balances.entry(author).or_default();
        match operation {
            Operation::Issue(amount) if author == issuer => *balance += i64::from(amount),
            Operation::Issue(_) => {}
            Operation::Pay { to, amount } => {
                *balance -= i64::from(amount);
                let payment = Payment { from: author, to, amount, accepted: false };
                self.payments.insert(message.id, payment);
            }
            Operation::Accept => {
                for dep in &message.deps {
                    let payment = self.payments.get_mut(&dep.id);
                    if let Some(payment) = payment.filter(|it| it.to == author && !it.accepted) {
                        payment.accepted = true;
                        *balance += i64::from(payment.amount);
                    }
                }
            }
        }
    }

    fn damage<'a>(&self, author: Author, dead: impl Iterator<Item = &'a MessageRecord>) -> Damage {
        let overspent = self.balances.get(&author).map_or(0, |balance| -balance).max(0);
        let mut damage = Damage { overspent, ..Damage::default() };
        for payment in dead.filter_map(|it| self.payments.get(&it.id)).filter(|it| it.accepted) {
            *damage.receivers.entry(payment.to).or_default() += i64::from(payment.amount);
        }
        damage
    }
}
