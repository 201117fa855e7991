use std::{cell::RefCell, time::Duration};

use bftlog_core::{
    Admission, Damage, Entry, MemoryJournal, MessageId, Network, Policy, Reference, Replica,
    SecretKey,
};

use super::*;
use crate::{Config, Effect};

/// Logs whose messages were stored in a given order of authors.
struct History {
    replica: Replica<MemoryJournal>,
    logs: [Vec<Link>; 3],
}

/// A journal that notes which entries are read, and may be damaged.
struct Watched<'a> {
    sound: &'a MemoryJournal,
    reads: RefCell<Vec<u64>>,
    bad_entry: Option<Position>,
    bad_body: Option<Position>,
}

fn key(author: usize) -> SecretKey {
    SecretKey::from_bytes([author as u8; 32])
}

impl History {
    fn of(authors: impl IntoIterator<Item = usize>) -> Self {
        let replica = Replica::new(MemoryJournal::default());
        let (mut history, keys) = (Self { replica, logs: Default::default() }, [0, 1, 2].map(key));
        for author in authors {
            let link = history.add(&keys[author], history.logs[author].last().copied(), b"");
            history.logs[author].push(link);
        }
        history
    }

    fn add(&mut self, key: &SecretKey, prev: Option<Link>, payload: &[u8]) -> Link {
        let prev = prev.map(|Link { seq, id, .. }| Reference { author: key.author(), seq, id });
        let message = key.sign(&Network::default(), prev, vec![], payload).unwrap();
        let Ok(Admission::Added(link, _)) = self.replica.admit(&message) else { panic!() };
        link
    }

    fn run(&self, author: usize, after: usize, end: Link) -> Run {
        let number = self.replica.holding(&key(author).author()).unwrap().number;
        Run::new(number, self.logs[author][after], end, self.logs[author].contains(&end))
    }

    fn whole(&self, author: usize) -> Run {
        self.run(author, 0, *self.logs[author].last().unwrap())
    }

    fn watched(&self) -> Watched<'_> {
        let sound = self.replica.journal();
        Watched { sound, reads: RefCell::default(), bad_entry: None, bad_body: None }
    }
}

impl Watched<'_> {
    /// Asserts that the runs yield exactly these messages, in the journal's order. Returns whether
    /// any damage was reported.
    #[track_caller]
    fn assert_merges(&self, runs: Vec<Run>, expected: &[&[Link]]) -> bool {
        let config = Config::new(Network::default(), Duration::from_secs(1), 0);
        let context = &mut Context::new(Duration::ZERO, config, Policy::default());
        let (mut merge, mut sent) = (Merge::default(), Vec::new());
        runs.into_iter().for_each(|run| merge.add(run));
        while !merge.is_done() {
            context.begin_slice(Duration::ZERO);
            sent.extend(merge.next_if(context, self, |_| true));
        }
        let mut expected: Vec<_> = expected.concat().iter().map(|link| link.position).collect();
        expected.sort();
        assert!(expected.into_iter().map(|it| self.sound.body(it).unwrap()).eq(sent));
        context.effects.iter().any(|effect| matches!(effect, Effect::Damaged(_)))
    }
}

impl Journal for Watched<'_> {
    fn entry(&self, position: Position) -> Result<Entry, Damage> {
        self.reads.borrow_mut().push(position.get());
        if self.bad_entry == Some(position) {
            Err(Damage::new(""))
        } else {
            self.sound.entry(position)
        }
    }

    fn body(&self, position: Position) -> Result<Bytes, Damage> {
        if self.bad_body == Some(position) {
            Err(Damage::new(""))
        } else {
            self.sound.body(position)
        }
    }

    fn entry_after(&self, position: Option<Position>) -> Result<Option<Entry>, Damage> {
        self.sound.entry_after(position)?.map(|entry| self.entry(entry.position)).transpose()
    }

    fn branch(&self, id: &MessageId) -> Result<Option<Position>, Damage> {
        self.sound.branch(id)
    }
}

#[test]
fn a_first_sync_reads_each_entry_once_and_in_order() {
    let history = History::of((0..300).map(|index| index % 3));
    let (journal, [a, b, c]) = (history.watched(), &history.logs);
    journal.assert_merges((0..3).map(|author| history.whole(author)).collect(), &[a, b, c]);
    assert!(journal.reads.take().into_iter().eq(1..=300));
}

#[test]
fn parts_of_logs_and_a_branch_merge_into_one_order() {
    let mut history = History::of((0..300).map(|index| index % 3));
    let branch = history.add(&key(2), Some(history.logs[2][49]), b"another");
    let [a, b, c] = &history.logs;
    let runs = vec![history.run(0, 10, a[59]), history.whole(1), history.run(2, 20, branch)];
    history.watched().assert_merges(runs, &[&a[10..60], b, &c[20..50], &[branch]]);
}

#[test]
fn a_few_messages_far_apart_are_not_swept_for() {
    let history = History::of((0..1000).map(|index| usize::from(index % 100 != 0)));
    let journal = history.watched();
    journal.assert_merges(vec![history.whole(0)], &[&history.logs[0]]);
    assert!(journal.reads.take().len() <= 20 + OPENING_READS as usize);
}

#[test]
fn a_long_stretch_of_other_logs_is_crossed_along_the_chains_and_then_the_sweep_goes_on() {
    let turns = (0..2000).map(|index| 2 * (index % 2));
    let history = History::of([0, 2].into_iter().chain([1; 500]).chain(turns));
    let (journal, [a, _, c]) = (history.watched(), &history.logs);
    journal.assert_merges(vec![history.whole(0), history.whole(2)], &[a, c]);
    let reads = journal.reads.take();
    assert!(!reads.iter().any(|position| (100..500).contains(position)));
    assert!(reads.ends_with(&Vec::from_iter(1000..=2502)));
}

#[test]
fn spans_that_overlap_yield_each_message_once() {
    let history = History::of((0..300).map(|index| index % 3));
    let [a, ..] = &history.logs;
    let runs = vec![history.run(0, 10, a[59]), history.run(0, 0, a[29]), history.run(0, 20, a[79])];
    history.watched().assert_merges(runs, &[&a[..80]]);
}

#[test]
fn damage_ends_only_the_run_that_it_lies_in() {
    let history = History::of((0..300).map(|index| index % 3));
    let (runs, [a, b, c]) = (vec![history.whole(0), history.whole(1)], &history.logs);
    let in_another_log = Watched { bad_entry: Some(c[40].position), ..history.watched() };
    assert!(in_another_log.assert_merges(runs.clone(), &[a, b]));
    let in_a_body = Watched { bad_body: Some(a[40].position), ..history.watched() };
    assert!(in_a_body.assert_merges(runs, &[&a[..40], b]));
}
