//! Damage is harmless or reported, and a repair keeps what is sound.

use std::{fs, path::Path, sync::mpsc, thread, time::Duration};

use bftlog_core::{Authentic, Journal, Network, Reference, limits::VOLUME_BYTES};
use bftlog_store::{OwnLogs, Store, StoreError};
use rand::{RngExt, rngs::StdRng};

use crate::support::*;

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

/// The new store, and the messages that were seen on the way.
fn salvage(damaged: &Site, own: &OwnLogs) -> (Site, Vec<Reference>) {
    let (site, mut seen) = (Site::new(VOLUME_BYTES), Vec::new());
    let (mut store, see) = (site.open(), |it: &Authentic| seen.push(it.reference()));
    bftlog_store::salvage(&damaged.path(), &mut store, &verifier(), own, see).unwrap();
    assert_sound(&store);
    (site, seen)
}

/// Flips a bit or cuts the file short, among the bytes that are not padding, or removes it.
fn harm(rng: &mut StdRng, path: &Path, round: usize) -> String {
    let bytes = fs::read(path).unwrap();
    let used = bytes.iter().rposition(|byte| *byte != 0).map_or(1, |last| last + 1);
    // sled's own records are at the start, and are few among the payloads.
    let at = rng.random_range(0..if round % 4 == 2 { used.min(300) } else { used });
    match round {
        1 => fs::remove_file(path).unwrap(),
        _ if round % 4 == 3 => edit(path, |bytes| bytes.truncate(at)),
        _ => edit(path, |bytes| bytes[at] ^= 1 << rng.random_range(0..8)),
    }
    format!("round {round}, at {at} of {}", path.display())
}

/// `BFTLOG_DAMAGE_ROUNDS` sets how many times each volume is harmed.
fn sweep(seed: u64, is_closed: bool) {
    let rounds = std::env::var("BFTLOG_DAMAGE_ROUNDS").map_or(8, |it| it.parse().unwrap());
    for_seeds(seed..seed + 1, |rng| {
        let (original, messages) = (Site::new(250_000), entangled(rng, 150));
        let (mut store, memory) = (original.open(), memory_of(&messages));
        fill(&mut store, &messages, 15);
        // Only to wait for the sealing of the older volume.
        store.compact(&[0, 1, 2, 3, 4].map(|it| key(it).author()), |_| false).unwrap();
        let original =
            if is_closed { (store.close().unwrap(), original).1 } else { original.copy() };
        assert!(original.volumes().len() > 1);

        let (mut harmless, mut reported) = (0, 0);
        for file in original.files() {
            for round in 0..if file.ends_with("db") { rounds } else { rounds / 2 } {
                let site = original.copy();
                eprintln!("{}", harm(rng, &site.path().join(&file), round));
                if !is_reported(&site, &memory) {
                    harmless += 1;
                    continue;
                }
                reported += 1;
                if round % 2 == 0 {
                    let (repaired, _) = salvage(&site, &OwnLogs::default());
                    let mut store = repaired.open();
                    let kept = store.replica().message_count();
                    assert!(file.ends_with("db") || kept == memory.message_count());
                    fill(&mut store, &messages, messages.len());
                    assert_eq!(store.replica().frontier().digest(), memory.frontier().digest());
                }
            }
        }
        eprintln!("{harmless} harmless, {reported} reported");
        assert!(harmless > 0 && reported > 0);
    });
}

/// Fails a sweep that hangs.
fn with_deadline(test: fn()) {
    let (done, finished) = mpsc::channel();
    thread::spawn(move || {
        test();
        done.send(())
    });
    finished.recv_timeout(Duration::from_secs(900)).expect("the sweep failed or hangs");
}

#[test]
fn damage_to_any_file_of_a_closed_store_is_harmless_or_reported() {
    with_deadline(|| sweep(1, true));
}

#[test]
fn damage_to_any_file_of_a_store_that_was_not_closed_is_harmless_or_reported() {
    with_deadline(|| sweep(2, false));
}

/// Two logs of 30 messages in turn, as a kill leaves them, with a flipped bit in every copy of
/// message 10 of author 1.
fn with_a_flipped_payload() -> (Site, Vec<Authentic>) {
    let (site, logs) = (Site::new(VOLUME_BYTES), [log_of(0, 30, 0), log_of(1, 30, 0)]);
    let mut store = site.open();
    (0..30).for_each(|seq| fill(&mut store, &[logs[0][seq].clone(), logs[1][seq].clone()], 2));
    let site = site.copy();
    edit(&site.volumes()[0], |bytes| {
        while let Some(at) = bytes.windows(6).position(|it| it == b"<1:10>") {
            bytes[at] ^= 1;
        }
    });
    let [own, _] = logs;
    (site, own)
}

#[test]
fn neither_opening_a_damaged_store_nor_salvaging_it_changes_a_byte() {
    let (site, _) = with_a_flipped_payload();
    let read = || site.files().into_iter().map(|it| (fs::read(site.path().join(&it)).unwrap(), it));
    let before: Vec<_> = read().collect();
    let error = Store::open(&site.path(), &Network::default()).unwrap_err();
    assert!(error.to_string().contains("newest commits are lost"), "{error}");
    salvage(&site, &OwnLogs::default());
    assert!(read().eq(before));
}

#[test]
fn a_salvage_keeps_what_lies_past_the_damage_but_own_messages_only_if_they_are_vouched_for() {
    let (site, log) = with_a_flipped_payload();
    let lengths = |own: &OwnLogs| {
        let (repaired, seen) = salvage(&site, own);
        assert!(seen.contains(&log[29].reference()));
        let store = repaired.open();
        [0, 1].map(|it| store.replica().frontier().get(&key(it).author()).unwrap().seq())
    };
    let mut own = OwnLogs::default();
    assert_eq!(lengths(&own), [30, 9]);
    own.authors.push(key(0).author());
    assert_eq!(lengths(&own), [9, 9]);
    own.committed = Some(log[19].id());
    assert_eq!(lengths(&own), [20, 9]);
}
