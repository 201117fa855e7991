//! The index by id: from the first four bytes of a message's id to its position.
//!
//! The keys of the active segment are in memory. Those of sealed segments are in sorted *runs*, each
//! for a stretch of whole segments. Runs are merged until each is several times as large as all
//! newer ones together, so a look-up reads one page each of a few files. The index is derived: a
//! run that is lost or damaged is made again from its segments.

mod buckets;
mod run;

use std::{
    fs,
    ops::{Range, RangeInclusive},
    path::{Path, PathBuf},
    sync::Arc,
    thread,
    time::Duration,
};

use bftlog_core::{Damage, Entry, MessageId};
use parking_lot::{Mutex, RwLock};

use self::{
    buckets::{Buckets, Key},
    run::Run,
};
use crate::{
    StoreError,
    descriptors::Descriptors,
    files,
    segment::{Scan, Segment},
};

pub(crate) const DIRECTORY: &str = "ids";
/// A higher ratio makes fewer runs, and more merging. At this one, ten million messages have three.
const RUN_RATIO: u64 = 4;

#[derive(Debug)]
pub(crate) struct Ids {
    /// `None` if the store is only read. New runs then stay in memory.
    directory: Option<PathBuf>,
    descriptors: Arc<Descriptors>,
    state: RwLock<State>,
    /// Held while runs are made, so that only one thread does so. Look-ups go on meanwhile.
    upkeep: Mutex<()>,
}

#[derive(Debug)]
struct State {
    /// Ascending. A stretch that no run covers is waiting to be indexed again.
    runs: Vec<Arc<Run>>,
    /// The keys of the active segment.
    active: Buckets,
}

impl Ids {
    /// Finds the runs of a store with these segments.
    pub(crate) fn open(
        store: &Path,
        descriptors: &Arc<Descriptors>,
        segments: &[Arc<Segment>],
        is_writable: bool,
    ) -> Result<Self, Damage> {
        let directory = store.join(DIRECTORY);
        let is_boundary = |it: &u64| segments.binary_search_by_key(it, |it| it.name.first).is_ok();
        let mut found: Vec<_> = (files::names_in(&directory).unwrap_or_default().into_iter())
            .map(|name| (Run::positions_in(&name), directory.join(name)))
            .collect();
        // A merge that was cut short leaves its parts beside the whole.
        found.sort_by_key(|(it, _)| it.as_ref().map(|it| (it.start, std::cmp::Reverse(it.end))));
        let mut runs: Vec<Arc<Run>> = Vec::new();
        for (positions, path) in found {
            let covered = runs.last().map_or(0, |run| run.positions.end);
            let fits =
                |it: &Range<u64>| it.start >= covered && [it.start, it.end].iter().all(is_boundary);
            match positions.filter(fits).map(|it| Run::open(descriptors.file(path.clone()), it)) {
                Some(Ok(run)) => runs.push(Arc::new(run)),
                Some(Err(cause)) if cause.is_passing() => return Err(cause),
                _ if is_writable => _ = fs::remove_file(path),
                _ => {}
            }
        }
        let active = Buckets::new(segments.last().map_or(1, |segment| segment.name.first));
        Ok(Self {
            directory: is_writable.then_some(directory),
            descriptors: Arc::clone(descriptors),
            state: State { runs, active }.into(),
            upkeep: Mutex::default(),
        })
    }

    /// Indexes entries of the active segment.
    pub(crate) fn insert<'a>(&self, entries: impl Iterator<Item = &'a Entry>) {
        self.state.write().active.extend(entries.filter_map(key_of));
    }

    /// The active segment is sealed, and the next one starts at `end`.
    pub(crate) fn seal(&self, end: u64) {
        let mut state = self.state.write();
        let keys = std::mem::replace(&mut state.active, Buckets::new(end));
        state.runs.push(Arc::new(Run::in_memory(keys, end)));
    }

    /// Shows `visit` the positions of the messages whose ids may lie in a range, until it returns
    /// false. Compaction may have dropped some of them.
    pub(crate) fn search(
        &self,
        ids: &RangeInclusive<MessageId>,
        mut visit: impl FnMut(u64) -> Result<bool, Damage>,
    ) -> Result<(), Damage> {
        let prefixes = prefix_of(ids.start())..=prefix_of(ids.end());
        let rebuilding = || Damage::passing("its index by id is being made again; try once more");
        let state = self.state.read();
        if state.first_gap().is_some() {
            return Err(rebuilding());
        }
        let (runs, active) = (state.runs.clone(), state.active.find(&prefixes));
        drop(state);
        // The oldest run is the largest, and so the likeliest to have it.
        let sealed = runs.iter().map(|run| {
            let found = self.heed(run, run.find(&prefixes));
            found.map_err(|damage| if damage.is_passing() { damage } else { rebuilding() })
        });
        for positions in [Ok(active)].into_iter().chain(sealed) {
            for position in positions? {
                if !visit(position)? {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    pub(crate) fn has_gap(&self) -> bool {
        self.state.read().first_gap().is_some()
    }

    /// Reads every run whole, so that a damaged one is noticed and given up.
    pub(crate) fn verify(&self) {
        for run in self.runs() {
            _ = self.heed(&run, run.keys().try_for_each(|key| key.map(drop)));
        }
    }

    /// Indexes the segments that no run covers.
    pub(crate) fn fill(&self, segments: &[Arc<Segment>]) -> Result<(), Damage> {
        let _upkeep = self.upkeep.lock();
        for segment in segments {
            let (first, gap) = (segment.name.first, self.state.read().first_gap());
            let Some(end) = segment.end().filter(|_| gap == Some(first)) else { continue };
            let (mut scan, mut keys) = (Scan::new(segment.records()?), Buckets::new(first));
            while let Some(found) = scan.next_past_damage()? {
                keys.extend(found.head.entry.as_ref().and_then(key_of));
            }
            let run = Arc::new(Run::in_memory(keys, end));
            self.replace(&[], Arc::clone(&run));
            // If it cannot be written, it stays in memory until the next upkeep.
            _ = self.rewrite(&[run], |_| true);
        }
        Ok(())
    }

    /// Writes the runs that are only in memory, and merges those that have grown too many.
    pub(crate) fn settle(&self) -> Result<(), StoreError> {
        let _upkeep = self.upkeep.lock();
        let runs = self.runs();
        let newer = |index: usize| runs[index + 1..].iter().map(|run| run.count()).sum::<u64>();
        let outgrown = (0..runs.len().saturating_sub(1))
            .find(|it| runs[*it].count() <= RUN_RATIO * newer(*it));
        let is_whole = runs.windows(2).all(|two| two[0].positions.end == two[1].positions.start);
        let (kept, merged) = runs.split_at(outgrown.filter(|_| is_whole).unwrap_or(runs.len()));
        let unwritten = kept.chunks(1).filter(|one| one[0].file().is_none());
        unwritten.chain([merged]).try_for_each(|runs| self.rewrite(runs, |_| true))?;
        self.let_go_last(runs);
        Ok(())
    }

    /// Takes the positions that compaction has dropped out of the runs.
    pub(crate) fn purge(
        &self,
        dropped: &bftlog_core::history::PositionSet,
    ) -> Result<(), StoreError> {
        let _upkeep = self.upkeep.lock();
        let runs = self.runs();
        let affected = runs.chunks(1).filter(|one| dropped.any_in(one[0].positions.clone()));
        affected
            .into_iter()
            .try_for_each(|one| self.rewrite(one, |it| !dropped.any_in(it..it + 1)))?;
        self.let_go_last(runs);
        Ok(())
    }

    /// Whoever lets go of a replaced run last deletes its file, which takes too long for a look-up.
    fn let_go_last(&self, runs: Vec<Arc<Run>>) {
        for run in runs {
            let is_replaced = !self.state.read().runs.iter().any(|it| Arc::ptr_eq(it, &run));
            while is_replaced && Arc::strong_count(&run) > 1 {
                thread::sleep(Duration::from_millis(1));
            }
        }
    }

    /// Replaces neighbouring runs by one file, which holds the positions that are wanted.
    fn rewrite(&self, runs: &[Arc<Run>], wanted: impl Fn(u64) -> bool) -> Result<(), StoreError> {
        let (Some(directory), Some(first), Some(last)) =
            (&self.directory, runs.first(), runs.last())
        else {
            return Ok(());
        };
        let sources = runs.iter().map(|run| run.keys().map(|key| self.heed(run, key)));
        let keys = run::merge(sources).filter(|key| key.as_ref().map_or(true, |key| wanted(key.1)));
        let positions = first.positions.start..last.positions.end;
        files::create_directory(directory)?;
        let path = Run::write(directory, &positions, keys)?;
        self.replace(runs, Arc::new(Run::open(self.descriptors.file(path), positions)?));
        Ok(())
    }

    fn replace(&self, old: &[Arc<Run>], new: Arc<Run>) {
        old.iter().filter_map(|run| run.file()).for_each(|file| file.discard());
        let runs = &mut self.state.write().runs;
        runs.retain(|run| !new.positions.contains(&run.positions.start));
        runs.insert(runs.partition_point(|run| run.positions.start < new.positions.start), new);
    }

    /// Gives a run up if reading it has shown damage.
    fn heed<T>(&self, run: &Arc<Run>, read: Result<T, Damage>) -> Result<T, Damage> {
        if let Some(damage) = read.as_ref().err().filter(|damage| !damage.is_passing()) {
            tracing::debug!(%damage, "a part of the index by id will be made again");
            run.file().filter(|_| self.directory.is_some()).inspect(|file| file.discard());
            self.state.write().runs.retain(|other| !Arc::ptr_eq(other, run));
        }
        read
    }

    fn runs(&self) -> Vec<Arc<Run>> {
        self.state.read().runs.clone()
    }
}

impl State {
    /// The first position of a sealed segment that no run covers.
    fn first_gap(&self) -> Option<u64> {
        let ends = [1].into_iter().chain(self.runs.iter().map(|run| run.positions.end));
        let starts = self.runs.iter().map(|run| run.positions.start).chain([self.active.first]);
        ends.zip(starts).find(|(end, start)| end != start).map(|(end, _)| end)
    }
}

fn prefix_of(id: &MessageId) -> u32 {
    u32::from_be_bytes(id.leading())
}

fn key_of(entry: &Entry) -> Option<Key> {
    (!entry.kind.is_note()).then(|| (prefix_of(&entry.id), entry.position.get()))
}
