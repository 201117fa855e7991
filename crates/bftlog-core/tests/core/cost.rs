//! On a log of a million messages, a question costs a logarithmic number of reads and little stack.

use std::{cell::Cell, sync::Arc};

use bftlog_core::{
    Admission, Authentic, BrokenRule, Damage, Dependencies, Entry, EntryKind, Journal, JournalMut,
    Link, Log, MessageId, Position, Reference, Replica, Verdict,
    chain::{self, Range},
    history::{self, Impact, Relation},
};
use bytes::Bytes;
use rand::RngExt;

use crate::story::{for_seeds, key, link, log_of, replica_of, sign, sign_fields};

const MILLION: u64 = 1_000_000;
/// One descent along the jumps takes at most three reads for each bit of the log's length.
const DESCENT: u64 = 3 * 20;
/// The author of the long log, and the author of the two messages that are stored before it.
const LONG: u32 = 0;
const SHORT: u32 = 1;

/// A journal that counts reads, and computes the long log's entries so that nobody signs them.
///
/// That log's only dependency is in its first message, as far from its end as can be.
struct Synthetic {
    short: Vec<Entry>,
    /// For each seq, the seq that it jumps to.
    jumps: Vec<u64>,
    pushed: Vec<Entry>,
    reads: Cell<u64>,
}

fn position(seq: u64) -> Option<Position> {
    (seq > 0).then(|| Position::new(seq + 2).unwrap())
}

fn long(seq: u64) -> Link {
    let mut id = [0xaa; 32];
    id[..8].copy_from_slice(&seq.to_le_bytes());
    Link { position: position(seq).unwrap(), seq, id: MessageId::from_bytes(id) }
}

/// A signed successor of the long log's message `seq`.
fn after(seq: u64, deps: &[&Authentic], payload: &str) -> Authentic {
    let deps = deps.iter().map(|it| it.reference()).collect();
    sign_fields(LONG, seq + 1, Some(long(seq).id), deps, payload)
}

impl Synthetic {
    fn computed(&self, seq: u64) -> Entry {
        let (Link { position: at, id, .. }, jump) = (long(seq), self.jumps[seq as usize]);
        let Entry { author, position: dep, .. } = self.short[1];
        let deps = Dependencies { direct: vec![dep], latest: vec![(author, dep)] };
        Entry {
            position: at,
            kind: EntryKind::Trunk,
            author: long(1).position,
            seq,
            id,
            prev: position(seq - 1),
            jump: position(jump),
            depth: seq + 2,
            earlier: position(1).filter(|_| seq > 1),
            deps: (seq == 1).then(|| Arc::new(deps)),
        }
    }
}

impl Journal for Synthetic {
    fn entry(&self, position: Position) -> Result<Entry, Damage> {
        self.reads.set(self.reads.get() + 1);
        let index = position.get() as usize - 1;
        Ok(match index.checked_sub(self.jumps.len() + 1) {
            Some(index) => self.pushed[index].clone(),
            None if index < 2 => self.short[index].clone(),
            None => self.computed(position.get() - 2),
        })
    }

    fn body(&self, _: Position) -> Result<Bytes, Damage> {
        Err(Damage::new("a query on the graph has read a message's bytes"))
    }

    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage> {
        let next = position.map_or(Position::MIN, |it| it.saturating_add(1));
        (next < self.next_position()).then(|| self.entry(next)).transpose()
    }

    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage> {
        self.reads.set(self.reads.get() + 1);
        let found = self.pushed.iter().find(|it| it.kind == EntryKind::Branch && it.id == *id);
        Ok(found.map(|entry| entry.position))
    }
}

impl JournalMut for Synthetic {
    fn next_position(&self) -> Position {
        position((self.jumps.len() + self.pushed.len()) as u64).unwrap()
    }

    fn push(&mut self, entry: Entry, _: Bytes) {
        self.pushed.push(entry);
    }
}

/// The messages that the synthetic journal stands for, really signed.
fn real_messages(length: u64) -> Vec<Authentic> {
    let mut messages = log_of(SHORT, 2);
    messages.push(sign(LONG, None, &[&messages[1]], ""));
    for _ in 1..length {
        messages.push(sign(LONG, messages.last(), &[], ""));
    }
    messages
}

fn synthetic(length: u64) -> Replica<Synthetic> {
    // Myers' recurrence: two equal jumps in a row are covered by one.
    let mut jumps = vec![0];
    for prev in 0..length {
        let once = jumps[prev as usize];
        let twice = jumps[once as usize];
        jumps.push(if prev - once == once - twice { twice } else { prev });
    }
    let seed = replica_of(&real_messages(1));
    let short = seed.journal().entries_after(None).take(2).map(Result::unwrap).collect();
    let journal = Synthetic { short, jumps, pushed: vec![], reads: Cell::new(0) };
    let mut authors: Vec<_> = seed.authors().collect();
    let (log, holding) = authors.iter_mut().find(|it| it.0.author() == key(LONG).author()).unwrap();
    *log = Log::new(log.author()).append(&journal, long(length)).unwrap();
    holding.trunk = Some(long(length));
    Replica::restore(journal, authors, [])
}

/// Runs a test on the long log, with a stack that recursion over it would overflow.
fn on_a_million(test: fn(&mut Replica<Synthetic>)) {
    let thread = std::thread::Builder::new().stack_size(256 * 1024);
    thread.spawn(move || test(&mut synthetic(MILLION))).unwrap().join().unwrap();
}

#[track_caller]
fn within<T>(
    limit: u64,
    replica: &mut Replica<Synthetic>,
    action: impl FnOnce(&mut Replica<Synthetic>) -> Result<T, Damage>,
) -> T {
    replica.journal().reads.set(0);
    let result = action(replica).unwrap();
    let reads = replica.journal().reads.get();
    assert!(reads <= limit, "{reads} reads, where {limit} should do");
    result
}

#[test]
fn the_synthetic_journal_has_the_entries_of_a_real_one() {
    let (real, synthetic) = (replica_of(&real_messages(2100)), synthetic(2100));
    let shapes = |entries: Vec<Result<Entry, Damage>>| -> Vec<_> {
        entries.into_iter().map(|it| Entry { id: MessageId::default(), ..it.unwrap() }).collect()
    };
    let real = shapes(real.journal().entries_after(None).collect());
    assert_eq!(real, shapes(synthetic.journal().entries_after(None).collect()));
}

#[test]
fn an_ancestor_check_does_not_walk_the_log() {
    on_a_million(|replica| {
        for_seeds(0..2000, |rng| {
            let tip = rng.random_range(1..=MILLION);
            for seq in [1, rng.random_range(1..=tip), tip] {
                let (a, b) = (Some(long(seq)), Some(long(tip)));
                assert!(within(DESCENT, replica, |it| chain::leq(it.journal(), a, b)));
            }
        });
    });
}

#[test]
fn log_prefix_and_a_fork_anywhere_do_not_walk_the_log() {
    on_a_million(|replica| {
        for point in [MILLION - 1, 786_431, 524_287, 524_286, 300_001, 2, 1] {
            let mut branch = after(point, &[], "branch");
            within(8 * DESCENT, replica, |it| it.admit(&branch));
            assert_eq!(replica.frontier().get(&key(LONG).author()).unwrap().seq(), point);
            let first = link(replica, &branch);
            for _ in 0..300 {
                branch = sign(LONG, Some(&branch), &[], "");
                within(8 * DESCENT, replica, |it| it.admit(&branch));
            }
            let (a, b) = (long(MILLION), link(replica, &branch));
            let prefix = within(3 * DESCENT, replica, |it| {
                chain::log_prefix(it.journal(), Some(a), Some(b))
            });
            assert_eq!(prefix, Some(long(point)));
            let proof = within(5 * DESCENT, replica, |it| chain::fork_proof(it.journal(), a, b));
            assert_eq!(proof, Some([long(point + 1), first]));
        }
    });
}

#[test]
fn log_prefix_does_not_walk_two_long_branches() {
    let mut replica = synthetic(30_000);
    let mut branch = after(7, &[], "branch");
    for _ in 0..4000 {
        replica.admit(&branch).unwrap();
        branch = sign(LONG, Some(&branch), &[], "");
    }
    replica.admit(&branch).unwrap();
    let (a, b) = (Some(long(30_000)), Some(link(&replica, &branch)));
    let prefix = within(3 * DESCENT, &mut replica, |it| chain::log_prefix(it.journal(), a, b));
    assert_eq!(prefix, Some(long(7)));
}

#[test]
fn m7_on_many_branches_does_not_walk_the_log() {
    on_a_million(|replica| {
        let short = log_of(SHORT, 2);
        for_seeds(0..300, |rng| {
            let point = rng.random_range(1..=MILLION);
            let [back, same] = [0, 1].map(|index| after(point, &[&short[index]], ""));
            let admission = within(4 * DESCENT, replica, |it| it.admit(&back));
            assert!(matches!(admission, Admission::Invalid(BrokenRule::DepMovesBack(_), _)));
            let admission = within(8 * DESCENT, replica, |it| it.admit(&same));
            assert!(matches!(admission, Admission::Added(..)));
        });
    });
}

#[test]
fn m7_reads_nothing_for_a_dependency_on_the_newest_message_of_an_unforked_log() {
    on_a_million(|replica| {
        let short = log_of(SHORT, 2);
        let verdict = within(0, replica, |it| it.judge(after(MILLION, &[&short[1]], "").header()));
        assert_eq!(verdict, Verdict::Valid);
    });
}

#[test]
fn queries_about_recent_messages_read_only_recent_ones() {
    on_a_million(|replica| {
        let Link { seq, id, .. } = long(MILLION - 10);
        let reply =
            sign_fields(2, 1, None, vec![Reference { author: key(LONG).author(), seq, id }], "");
        within(DESCENT, replica, |it| it.admit(&reply));
        let reply = link(replica, &reply);
        for (other, relation) in [(MILLION - 20, Relation::Before), (MILLION, Relation::Concurrent)]
        {
            let found =
                within(DESCENT, replica, |it| history::relate(it.journal(), long(other), reply));
            assert_eq!(found, relation);
        }

        let newest = within(100, replica, |it| {
            let entries = history::causal_history(it.journal(), [reply.position]);
            entries.take(100).collect::<Result<Vec<_>, _>>()
        });
        assert_eq!(newest[99].seq, MILLION - 108);

        let tail = within(DESCENT + 2 * 100, replica, |it| {
            let mut range = Range::after(it.journal(), MILLION - 100, long(MILLION))?;
            std::iter::from_fn(|| range.next(it.journal()).transpose())
                .collect::<Result<Vec<_>, _>>()
        });
        assert!(tail.into_iter().eq((MILLION - 99..=MILLION).filter_map(position)));

        replica.admit(&after(MILLION - 30, &[], "branch")).unwrap();
        let mut impact = Impact::new(long(1).position, Some(long(MILLION - 30)));
        let (entry, branches) = within(40, replica, |it| impact.next(it.journal())).unwrap();
        assert_eq!((entry.link(), branches), (reply, vec![long(MILLION - 29).id]));
        assert_eq!(within(5, replica, |it| impact.next(it.journal())), None);
    });
}

#[test]
fn a_whole_log_and_a_whole_history_are_read_about_once_without_recursion() {
    on_a_million(|replica| {
        within(MILLION + DESCENT, replica, |it| {
            let mut range = Range::after(it.journal(), 0, long(MILLION))?;
            let read = std::iter::from_fn(|| range.next(it.journal()).unwrap());
            assert!(read.eq((1..=MILLION).filter_map(position)));
            Ok(())
        });
        let all = within(MILLION + 2, replica, |it| it.frontier().messages(it.journal()));
        assert_eq!(all.count(), MILLION + 2);
    });
}
