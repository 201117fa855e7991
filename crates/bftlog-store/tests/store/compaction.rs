//! Compaction drops what the replica does not retain, and nothing else.

use bftlog_core::{Admission, Log, limits::VOLUME_BYTES};

use crate::support::*;

fn states(
    replica: impl Iterator<Item = (Log, bftlog_core::Holding)>,
) -> Vec<bftlog_core::LogState> {
    replica.map(|(log, _)| log.state()).collect()
}

#[test]
fn compaction_keeps_positions_spares_old_readers_and_lets_what_it_dropped_come_back() {
    let mut total_dropped = 0;
    for_seeds(0..5, |rng| {
        let mut messages = entangled(rng, 300);
        // A blocked author, with a stretch that fills whole volumes.
        messages.splice(150..150, log_of(9, 60, 8000));
        let (site, memory) = (Site::new(200_000), memory_of(&messages));
        let mut store = site.open();
        fill(&mut store, &messages, 20);
        store.add_receipt(receipt(1));
        store.replica_mut().keep_offline_proof(proof_against(20));
        store.commit().unwrap();

        let (own, blocked) = ([key(4).author()], |log: &Log| log.author() == key(9).author());
        let (kept, authors) = memory.retain(&own, blocked).unwrap();
        let mut expected = contents(memory.journal());
        expected.retain(|(entry, _)| kept.contains(entry.position));
        let old = store.reader_from_disk();
        let dropped = store.compact(&own, blocked).unwrap();
        assert_eq!(dropped, memory.message_count() - store.replica().message_count());
        total_dropped += dropped - 60;
        assert!(contents(&old) == contents(memory.journal()), "an old reader is disturbed");
        drop(old);

        for _ in 0..2 {
            assert!(contents(&store.reader()) == expected, "other entries are kept");
            assert_eq!(store.replica().authors().collect::<Vec<_>>(), authors);
            assert_eq!(store.receipt(&receipt(1).key), Some(receipt(1)));
            assert!(store.replica().has_forked(&key(20).author()));
            assert_sound(&store);
            drop(store);
            store = site.open();
        }
        assert_eq!(store.compact(&own, blocked).unwrap(), 0);

        let end = store.reader().last_position();
        for message in &messages {
            if let Admission::Added(link, _) = store.replica_mut().admit(message).unwrap() {
                assert!(Some(link.position) > end, "a position is used twice");
            }
        }
        store.commit().unwrap();
        assert_eq!(states(store.replica().authors()), states(memory.authors()));
        store.close().unwrap();
        assert_sound(&site.open());
        site.assert_no_blobs();
    });
    assert!(total_dropped > 0, "no dead branch was dropped");
}

#[test]
fn compaction_gives_the_disk_back_once_the_last_reader_is_gone() {
    for volume_bytes in [2 << 20, VOLUME_BYTES] {
        let site = Site::new(volume_bytes);
        let mut store = site.open();
        fill(&mut store, &log_of(0, 3, 0), 3);
        fill(&mut store, &log_of(1, 16, 500_000), 2);
        let reader = store.reader();
        assert_eq!(store.compact(&[key(0).author()], |_| true).unwrap(), 16);
        assert!(store.disk_bytes().unwrap() > 8_000_000);
        drop(reader);
        assert!(store.disk_bytes().unwrap() < 2_000_000);
        assert_eq!(store.replica().message_count(), 3);
    }
}

#[test]
fn a_store_that_compaction_has_emptied_reopens_and_grows() {
    let (site, log) = (Site::new(1), log_of(1, 3, 0));
    let mut store = site.open();
    fill(&mut store, &log, 1);
    assert_eq!(store.compact(&[], |_| true).unwrap(), 3);
    drop(store);
    let mut store = site.open();
    assert_eq!((contents(&store.reader()).len(), site.volumes().len()), (0, 1));
    fill(&mut store, &log, 3);
    assert_eq!(check(&store).messages, 3);
}
