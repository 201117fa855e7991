//! A torn commit is told from damage, damage is harmless or reported, and it costs what it hits.

use std::{fs, path::Path};

use bftlog_core::{Admission, Authentic, Journal, Network};
use bftlog_store::{
    OwnLogs, Store, StoreError,
    waiting::{Item, Waiting},
};
use rand::{RngExt, rngs::StdRng};

use crate::support::*;

const PAGE_BYTES: usize = 4096;

/// Opens a damaged store, and asserts that all it gives is true. Returns whether it is reported.
fn is_reported(site: &Site, memory: &Memory) -> bool {
    let store = match Store::open(&site.path(), &Network::default()) {
        Err(StoreError::Damaged(_)) => return true,
        other => other.unwrap(),
    };
    assert!(store.replica().authors().eq(memory.authors()), "the frontier is wrong");
    let reader = store.reader();
    for (entry, body) in contents(memory.journal()) {
        assert!(reader.entry(entry.position).ok().is_none_or(|it| it == entry));
        assert!(reader.body(entry.position).ok().is_none_or(|it| it == body));
    }
    let is_sound = check(&store).problems.is_empty();
    if is_sound {
        assert_equal(&store, memory);
    }
    !is_sound
}

/// Brings a repaired store back as a node does, and returns how many messages had to be fetched.
fn refill(site: &Site, messages: &[Authentic]) -> (Store, usize) {
    fn fetch(store: &mut Store, messages: &[Authentic], id: bftlog_core::MessageId) -> usize {
        let message = messages.iter().find(|it| it.id() == id).unwrap();
        match store.replica_mut().admit(message).unwrap() {
            Admission::Known(_) => 0,
            Admission::Unresolved(missing) => missing
                .iter()
                .map(|it| it.id)
                .chain([id])
                .map(|it| fetch(store, messages, it))
                .sum(),
            _ => 1,
        }
    }
    let (mut store, mut fetched) = (site.open(), 0);
    for item in Waiting::open(&site.path(), 0).unwrap().into_iter().flatten() {
        match item {
            Item::Lost(lost) => fetched += fetch(&mut store, messages, lost.id),
            Item::Message(message) => {
                let admission = store.replica_mut().admit(&verifier().verify(message).unwrap());
                assert!(!matches!(admission.unwrap(), Admission::Unresolved(_)));
            }
        }
    }
    store.commit().unwrap();
    _ = Waiting::remove(&site.path());
    (store, fetched)
}

/// Flips a bit, zeroes a page or cuts the file short, or removes it. Returns whether it was one bit.
fn harm(rng: &mut StdRng, path: &Path, round: usize) -> bool {
    let length = fs::metadata(path).unwrap().len() as usize;
    // A segment's table and footer are at its end, and are few among the payloads.
    let from = if round % 8 == 4 { length.saturating_sub(100) } else { 0 };
    let at = rng.random_range(from..length.max(1));
    eprintln!("round {round}, at {at} of {}", path.display());
    match round % 4 {
        _ if round == 1 || length == 0 => fs::remove_file(path).unwrap(),
        1 => edit(path, |bytes| bytes[at..length.min(at + PAGE_BYTES)].fill(0)),
        3 => edit(path, |bytes| bytes.truncate(at)),
        _ => edit(path, |bytes| bytes[at] ^= 1 << rng.random_range(0..8)),
    }
    round.is_multiple_of(2)
}

/// `BFTLOG_DAMAGE_ROUNDS` sets how many times each file is harmed.
#[test]
fn damage_to_any_file_is_harmless_or_reported_and_a_repair_keeps_what_the_check_foretold() {
    let rounds = std::env::var("BFTLOG_DAMAGE_ROUNDS").map_or(8, |it| it.parse().unwrap());
    for_seeds(0..2, |rng| {
        let (original, messages) = (Site::new(150_000), entangled(rng, 150));
        fill(&mut original.open(), &messages, 14);
        let memory = memory_of(&messages);
        assert!(original.segments().len() > 2);

        for (file, round) in
            original.files().iter().flat_map(|it| (0..rounds).map(move |n| (it, n)))
        {
            let site = original.copy();
            let is_one_bit = harm(rng, &site.path().join(file), round);
            let (bytes, forecast) = (site.bytes(), site.check_files());
            let repaired =
                (!forecast.problems.is_empty()).then(|| site.salvage(&OwnLogs::default()));
            assert!(site.bytes() == bytes, "a check or a repair has changed the store");
            assert_eq!(is_reported(&site, &memory), repaired.is_some());

            let is_segment = file.extension().is_some_and(|it| it == "segment");
            let is_vital =
                is_segment || ["manifest.json", "dropped"].iter().any(|it| file.ends_with(it));
            assert!(is_vital || repaired.is_none(), "what is derived must be made again");
            let Some((repaired, report)) = repaired else { continue };
            let counts = |it: &bftlog_store::Report| (it.messages, it.logs, it.lost, it.waiting);
            assert_eq!(counts(&report), counts(&forecast));
            let lost = memory.message_count() - report.messages;
            assert!(lost <= report.lost && (is_segment || lost == 0) && (!is_one_bit || lost <= 1));

            let (mut store, fetched) = refill(&repaired, &messages);
            assert!(fetched as u64 <= lost, "{fetched} were fetched for {lost} lost");
            assert_sound(&store);
            fill(&mut store, &messages, messages.len());
            assert_eq!(store.replica().frontier().digest(), memory.frontier().digest());
        }
    });
}

#[test]
fn a_flipped_byte_in_a_long_log_costs_one_message() {
    for segment_bytes in [ONE_SEGMENT, 300_000] {
        let (site, log) = (Site::new(segment_bytes), log_of(0, 3001, 0));
        fill(&mut site.open(), &log, 100);
        let holds_it = |it: &&std::path::PathBuf| {
            fs::read(it).unwrap().windows(8).any(|bytes| bytes == b"<0:1500>")
        };
        flip(site.segments().iter().find(holds_it).unwrap(), "<0:1500>");
        let (repaired, report) = site.salvage(&OwnLogs::default());
        for it in [&site.check_files(), &report] {
            assert_eq!((it.messages, it.lost, it.waiting), (3000, 1, 1501));
        }
        assert_eq!(repaired.check_files().messages, 3000);
        let (store, fetched) = refill(&repaired, &log);
        assert_eq!((store.replica().message_count(), fetched), (3001, 1));
    }
}

#[test]
fn the_messages_past_damage_to_the_waiting_file_are_counted_as_lost() {
    let (site, log) = (Site::new(ONE_SEGMENT), log_of(0, 102, 1000));
    fill(&mut site.open(), &log, 100);
    flip(&site.segments()[0], "<0:2>");
    let (site, _) = site.salvage(&OwnLogs::default());
    let mut file = Waiting::open(&site.path(), 0).unwrap().unwrap();
    file.nth(40).unwrap();
    // The high byte of the next item's length.
    edit(&Waiting::path(&site.path()), |bytes| bytes[file.offset() as usize + 4] ^= 1);
    for report in [site.check_files(), site.salvage(&OwnLogs::default()).1] {
        assert!(report.waiting == 40 && (60..=62).contains(&report.lost), "{report:?}");
    }
}

/// A store with two commits, the size of its segment after the first, and its watermark then.
fn with_two_commits(second: &[Authentic]) -> (Site, usize, Vec<u8>) {
    let site = Site::new(ONE_SEGMENT);
    let mut store = site.open();
    fill(&mut store, &log_of(0, 10, 0), 10);
    let length = fs::metadata(&site.segments()[0]).unwrap().len() as usize;
    let watermark = fs::read(site.path().join("watermark")).unwrap();
    fill(&mut store, second, second.len());
    drop(store);
    (site, length, watermark)
}

#[test]
fn a_commit_that_lacks_any_of_its_pages_is_left_out_unless_it_is_known_to_have_completed() {
    // One payload is a whole segment of another store, which must not pass for later commits.
    let (other, ..) = with_two_commits(&log_of(1, 1, 0));
    let mut second = log_of(1, 30, 1000);
    second.push(sign(2, None, &[], fs::read(&other.segments()[0]).unwrap()));
    let (original, length, watermark) = with_two_commits(&second);
    for_seeds(0..40, |rng| {
        let site = original.copy();
        edit(&site.segments()[0], |bytes| {
            let lost = rng.random_range(length..bytes.len()) / PAGE_BYTES;
            for (page, start) in (0..bytes.len()).step_by(PAGE_BYTES).enumerate() {
                let end = bytes.len().min(start + PAGE_BYTES);
                if end > length && (page == lost || rng.random_bool(0.2)) {
                    bytes[start.max(length)..end].fill(0);
                }
            }
        });
        let error = Store::open(&site.path(), &Network::default()).unwrap_err();
        assert!(error.to_string().contains("newest commits are lost"), "{error}");

        fs::write(site.path().join("watermark"), &watermark).unwrap();
        assert_eq!(site.check_files().problems, []);
        let mut store = site.open();
        assert_eq!(store.replica().message_count(), 10);
        fill(&mut store, &second[..1], 1);
        drop(store);
        assert_eq!(check(&site.open()).messages, 11);
    });
}

#[test]
fn a_damaged_commit_that_another_follows_is_not_taken_for_a_torn_one_without_a_watermark() {
    let (site, ..) = with_two_commits(&log_of(1, 1, 0));
    fs::remove_file(site.path().join("watermark")).unwrap();
    flip(&site.segments()[0], "<0:4>");
    let before = fs::read(&site.segments()[0]).unwrap();
    assert!(matches!(Store::open(&site.path(), &Network::default()), Err(StoreError::Damaged(_))));
    assert!(fs::read(&site.segments()[0]).unwrap() == before);
}

#[test]
fn a_checkpoint_and_an_index_that_are_noise_or_out_of_date_are_made_again() {
    for_seeds(0..4, |rng| {
        let (site, messages) = (Site::new(50_000), entangled(rng, 200));
        fill(&mut site.open(), &messages[..100], 10);
        let earlier = site.copy();
        fill(&mut site.open(), &messages[100..], 10);
        let is_derived =
            |it: &std::path::PathBuf| it.starts_with("checkpoint") || it.starts_with("ids");
        for file in site.files().into_iter().filter(is_derived) {
            edit(&site.path().join(file), |bytes| rng.fill(&mut bytes[..]));
        }
        assert_equal(&site.open(), &memory_of(&messages));
        ["checkpoint", "ids"]
            .iter()
            .for_each(|it| fs::remove_dir_all(site.path().join(it)).unwrap());
        for name in ["checkpoint", "ids"] {
            fs::rename(earlier.path().join(name), site.path().join(name)).unwrap();
        }
        assert_equal(&site.open(), &memory_of(&messages));
    });
}

#[test]
fn damage_to_the_index_that_is_met_while_running_passes() {
    let (site, log) = (Site::new(20_000), log_of(0, 100, 0));
    let mut store = site.open();
    fill(&mut store, &log, 100);
    store.finish_upkeep();
    let run = site.files().into_iter().find(|it| it.starts_with("ids")).unwrap();
    edit(&site.path().join(run), |bytes| bytes[0] ^= 1);
    let id = log[7].id();
    assert!(store.reader().find(id..=id).unwrap_err().is_passing());
    store.commit().unwrap();
    store.finish_upkeep();
    assert_eq!(store.reader().find(id..=id).unwrap()[0].seq, 8);
}
