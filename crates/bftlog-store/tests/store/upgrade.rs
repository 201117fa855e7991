//! Stores of format 1, as the first release left them. See `tests/fixtures/README.md`.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use bftlog_core::{Journal, Network, Position};
use bftlog_store::{OwnLogs, Store, StoreError};

use crate::support::*;

/// The store of a home that was killed after a compaction, which left gaps among its positions and at
/// their end. It has 40 own messages, and 60 of another author who has forked.
fn killed() -> Site {
    let site = Site::new(ONE_SEGMENT);
    let archive =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures/v1-killed/home.tar.gz");
    let mut tar = Command::new("tar");
    tar.arg("-C").arg(site.path().parent().unwrap()).arg("--strip-components=1").arg("-xzf");
    assert!(tar.arg(archive).status().unwrap().success());
    site
}

fn volume_of(site: &Site) -> PathBuf {
    site.path().join(site.files().into_iter().find(|file| file.ends_with("db")).unwrap())
}

#[test]
fn an_upgrade_keeps_the_gaps_that_compaction_left_and_removes_the_volumes() {
    let site = killed();
    let (bytes, checked) = (site.bytes(), site.check_files());
    assert_eq!((checked.messages, checked.logs, checked.problems), (100, 2, vec![]));
    assert!(site.bytes() == bytes, "a check has changed the store");

    let volume = volume_of(&site);
    let mut store = site.open();
    assert!(!volume.parent().unwrap().exists());
    assert_sound(&store);
    let reader = store.reader();
    let positions: Vec<_> =
        reader.entries_after(None).map(|it| it.unwrap().position.get()).collect();
    assert!(positions.iter().copied().eq((1..=20).chain(51..=131)), "{positions:?}");
    assert_eq!(reader.last_position(), Position::new(161));
    assert_eq!(reader.received_at(Position::MIN).unwrap(), None);

    fill(&mut store, &log_of(0, 1, 0), 1);
    drop(store);
    let reader = site.open().reader();
    let newest = reader.entry_after(Position::new(131)).unwrap().unwrap().position;
    assert!(newest.get() == 162 && reader.received_at(newest).unwrap().is_some());
}

#[test]
fn an_upgrade_that_meets_damage_changes_nothing_and_a_repair_keeps_what_lies_past_it() {
    let site = killed();
    flip(&volume_of(&site), "<own 30>");
    let before = site.bytes();
    let error = Store::open(&site.path(), &Network::default()).unwrap_err();
    assert!(matches!(error, StoreError::Damaged(_)), "{error}");
    let forecast = site.check_files();
    let (repaired, report) = site.salvage(&OwnLogs::default());
    assert!(before.iter().all(|file| site.bytes().contains(file)));
    assert_eq!((forecast.messages, report.messages, report.waiting), (99, 99, 10));
    assert_eq!(repaired.open().replica().message_count(), 89);
}

#[test]
fn past_damage_own_messages_are_kept_only_if_their_commit_is_known_to_have_completed() {
    let (site, sound) = (killed(), killed());
    let newest = sound.open().reader().message(Position::new(131).unwrap()).unwrap();
    // sled takes the damaged commit for a torn one, and only a search finds what follows it.
    let mut bytes = fs::read(volume_of(&site)).unwrap();
    let half = bytes.windows(8).position(|it| it == b"<own 21>").unwrap();
    bytes[..half].fill(0);
    fs::write(volume_of(&site), bytes).unwrap();

    let kept = |own: &OwnLogs| site.salvage(own).1.messages;
    let mut own = OwnLogs::default();
    let all = kept(&own);
    own.authors.push(newest.header().author);
    let doubtful = all - kept(&own);
    own.committed = Some(newest.id(&Network::default()));
    assert!(doubtful >= 19 && kept(&own) >= all - doubtful + 19, "{doubtful} of {all}");
}
