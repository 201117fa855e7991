//! An erased payload leaves every file, and stays gone.

use std::fs;

use bftlog_core::{Authentic, Journal, Log, Network, Position, erasure::Request};
use bftlog_store::{Erasure, OwnLogs, Store, StoreError, Turns, waiting::Waiting};

use crate::support::*;

fn stage(store: &mut Store, message: &Authentic) {
    let link = store.replica().locate(&message.reference()).unwrap().unwrap();
    let held = store.replica().journal().message(link.position).unwrap();
    store.stage_erasure(Erasure::of(link, &held));
    store.commit().unwrap();
}

fn erase(store: &mut Store, message: &Authentic) {
    stage(store, message);
    assert!(store.wipe().unwrap());
}

fn holds(site: &Site, text: &str) -> bool {
    let has_it = |bytes: &[u8]| bytes.windows(text.len()).any(|it| it == text.as_bytes());
    // The upkeep thread may remove a file meanwhile.
    site.files().iter().any(|file| fs::read(site.path().join(file)).is_ok_and(|it| has_it(&it)))
}

fn is_erased(store: &Store, message: &Authentic) -> bool {
    let link = store.replica().locate(&message.reference()).unwrap().unwrap();
    store.reader().message(link.position).unwrap().is_erased()
}

fn block(store: &mut impl Turns<Error = StoreError>, author: u32) -> u64 {
    bftlog_store::compact(store, &[], |log: &Log| log.author() == key(author).author()).unwrap()
}

#[test]
fn an_erased_payload_is_in_no_file_and_no_snapshot_and_its_room_stays_free_after_any_start() {
    let (site, log) = (Site::new(40_000), log_of(1, 30, 10_000));
    let mut store = site.open();
    fill(&mut store, &log, 1);
    let (digest, bytes) = (store.replica().frontier().digest(), store.replica().message_bytes());
    let (snapshot, position) = (store.reader(), Position::new(3).unwrap());
    assert!(!snapshot.message(position).unwrap().is_erased());
    [2, 29].into_iter().for_each(|index| erase(&mut store, &log[index]));
    assert!(snapshot.message(position).unwrap().is_erased());

    for start in 0..4 {
        store.finish_upkeep();
        assert_eq!(["<1:3>", "<1:30>", "<1:4>"].map(|it| holds(&site, it)), [false, false, true]);
        assert!(
            is_erased(&store, &log[2])
                && is_erased(&store, &log[29])
                && !is_erased(&store, &log[3])
        );
        let replica = store.replica();
        assert_eq!(replica.bytes_of(&key(1).author()), bytes - 20_000);
        assert!(start > 1 || replica.frontier().digest() == digest);
        assert_sound(&store);
        if start == 1 {
            // The notes are then behind the checkpoint.
            fill(&mut store, &log_of(2, 10, 10_000), 1);
        }
        drop(store);
        assert_eq!(site.check_files().problems, []);
        if start == 2 {
            fs::remove_dir_all(site.path().join("checkpoint")).unwrap();
        }
        store = site.open();
    }
}

#[test]
fn a_start_finishes_a_wipe_that_was_cut_short_in_any_segment() {
    for (segment_bytes, is_begun) in [(ONE_SEGMENT, false), (ONE_SEGMENT, true), (1000, true)] {
        let (site, log) = (Site::new(segment_bytes), log_of(1, 5, 2000));
        let mut store = site.open();
        fill(&mut store, &log, 1);
        stage(&mut store, &log[1]);
        drop(store);
        let has_it = |bytes: &[u8]| bytes.windows(5).position(|it| it == b"<1:2>");
        for segment in site.segments().iter().filter(|_| is_begun) {
            edit(segment, |bytes| _ = has_it(bytes).map(|at| bytes[at + 500..at + 1000].fill(0)));
        }
        assert!(holds(&site, "<1:2>"));
        assert_eq!(site.check_files().problems, []);
        let store = site.open();
        assert!(!holds(&site, "<1:2>") && is_erased(&store, &log[1]));
        assert_sound(&store);
    }
}

#[test]
fn a_message_that_was_erased_and_compacted_away_comes_back_only_as_a_stub() {
    let (site, log) = (Site::new(5000), log_of(1, 10, 1000));
    let mut store = site.open();
    fill(&mut store, &log_of(2, 3, 1000), 1);
    let bytes = store.replica().message_bytes();
    fill(&mut store, &log, 2);
    erase(&mut store, &log[4]);
    assert_eq!(block(&mut store, 1), 10);
    assert_eq!(store.replica().message_bytes(), bytes);
    drop(store);
    let (repaired, _) = site.salvage(&OwnLogs::default());
    let without_checkpoint = site.copy();
    fs::remove_dir_all(without_checkpoint.path().join("checkpoint")).unwrap();

    for site in [site, without_checkpoint, repaired] {
        let mut store = site.open();
        assert_eq!(store.replica().message_bytes(), bytes);
        fill(&mut store, &log, 10);
        assert!(is_erased(&store, &log[4]) && !holds(&site, "<1:5>") && holds(&site, "<1:6>"));
        assert_sound(&store);
    }
}

/// Lends a store to a compaction, and erases a payload just before one of its turns.
struct Meddler<'a> {
    store: &'a mut Store,
    message: &'a Authentic,
    turns_left: usize,
}

impl Turns for Meddler<'_> {
    type Error = StoreError;

    fn take<T>(
        &mut self,
        job: impl FnOnce(&mut Store) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.turns_left = self.turns_left.wrapping_sub(1);
        if self.turns_left == 0 {
            stage(self.store, self.message);
            self.store.wipe()?;
        }
        job(self.store)
    }
}

#[test]
fn an_erasure_at_any_moment_of_a_compaction_reaches_the_copy_and_the_old_generation() {
    let (kept, junk) = (log_of(1, 6, 1000), log_of(2, 9, 1000));
    // The blocked log stays as far as this depends on it, so its size is worked out anew.
    let dependent = sign(3, None, &[&junk[1]], "x");
    for turn in 1.. {
        let site = Site::new(6000);
        let mut store = site.open();
        for (kept, junk) in kept.iter().zip(&junk) {
            fill(&mut store, &[kept.clone(), junk.clone()], 2);
        }
        fill(&mut store, std::slice::from_ref(&dependent), 1);
        let old_generation = store.reader();
        let mut meddler = Meddler { store: &mut store, message: &junk[1], turns_left: turn };
        assert_eq!(block(&mut meddler, 2), 4);
        if !is_erased(&store, &junk[1]) {
            return assert!(turn > 6);
        }
        assert!(!store.has_erasure_work(false) && !holds(&site, "<2:2>"), "turn {turn}");
        assert!(holds(&site, "<2:3>"), "the old generation is still there");
        assert_eq!(store.replica().bytes_of(&key(2).author()), 2 * 1181 - 1000);
        drop(old_generation);
        assert_sound(&store);
    }
}

#[test]
fn a_repair_keeps_erasures_and_the_file_of_waiting_messages_is_wiped_too() {
    let (site, log) = (Site::new(ONE_SEGMENT), log_of(1, 6, 100));
    let mut store = site.open();
    fill(&mut store, &log, 1);
    [0, 3].into_iter().for_each(|index| erase(&mut store, &log[index]));
    drop(store);
    flip(&site.segments()[0], "<1:2>");
    let (site, report) = site.salvage(&OwnLogs::default());
    assert_eq!((report.messages, report.lost, report.waiting), (5, 1, 4));

    let mut store = site.open();
    fill(&mut store, &log, 6);
    assert!(is_erased(&store, &log[0]) && is_erased(&store, &log[3]));
    erase(&mut store, &log[4]);
    assert_eq!(
        ["<1:1>", "<1:4>", "<1:5>", "<1:6>"].map(|it| holds(&site, it)),
        [false, false, false, true]
    );
    assert_eq!(Waiting::open(&site.path(), 0).unwrap().unwrap().count(), 5);
    assert_sound(&store);
}

#[test]
fn a_long_file_of_waiting_messages_is_wiped_a_stretch_at_a_time() {
    let (site, log) = (Site::new(ONE_SEGMENT), log_of(1, 100, 50_000));
    fill(&mut site.open(), &log, 100);
    flip(&site.segments()[0], "<1:2>");
    let (site, _) = site.salvage(&OwnLogs::default());
    let mut store = site.open();
    fill(&mut store, &log, 100);

    stage(&mut store, &log[99]);
    assert!(!store.wipe().unwrap() && holds(&site, "<1:100>"));
    // The search has passed this one already.
    stage(&mut store, &log[2]);
    let calls = std::iter::repeat_with(|| store.wipe().unwrap()).position(|is_done| is_done);
    assert_eq!(calls, Some(8), "two passes over five megabytes");
    assert_eq!(["<1:3>", "<1:99>", "<1:100>"].map(|it| holds(&site, it)), [false, true, false]);
}

#[test]
fn a_store_obeys_old_requests_when_it_begins_to_but_erases_no_request() {
    let (site, mut log) = (Site::new(3000), log_of(1, 300, 10));
    for targets in [0..256, 256..301] {
        let consent =
            |it: &Authentic| (it.reference(), key(1).consent(&Network::default(), &it.id()));
        let (author, seq) = (key(1).author(), log.len() as u64 + 1);
        let request = Request { author, seq, consents: log[targets].iter().map(consent).collect() };
        log.push(sign(1, log.last(), &[], request.encode()));
    }
    fill(&mut site.open(), &log, 50);
    let mut store = site.open();
    assert!(!store.has_erasure_work(false) && store.erasure_requests().len() == 2);
    while store.has_erasure_work(true) {
        store.obey(&verifier(), true).unwrap();
        store.wipe().unwrap();
    }
    assert_eq!(store.take_erasure_news().erased, 300);
    assert!(!holds(&site, "<1:") && !is_erased(&store, &log[300]));
    assert_sound(&store);
}

#[cfg(target_os = "linux")]
#[test]
fn the_blocks_of_a_large_payload_go_back_to_the_file_system_and_stay_there_through_a_compaction() {
    use std::os::unix::fs::MetadataExt;
    let (site, log) = (Site::new(ONE_SEGMENT), log_of(1, 1, 1 << 20));
    let used =
        || site.segments().iter().map(|it| it.metadata().unwrap().blocks() * 512).sum::<u64>();
    let mut store = site.open();
    fill(&mut store, &[log[0].clone(), sign(2, None, &[], "junk")], 2);
    assert!(used() > 1 << 20);
    erase(&mut store, &log[0]);
    assert!(used() < 1 << 17);
    assert_eq!(block(&mut store, 2), 1);
    store.finish_upkeep();
    assert!(used() < 1 << 17);
}
