//! What a store refuses to open, and how it tells itself from a copy.

use std::{
    fs::{self, File},
    time::{Duration, SystemTime},
};

use bftlog_core::{Network, limits::VOLUME_BYTES};
use bftlog_store::{Store, StoreError};

use crate::support::*;

fn site_with(messages: usize) -> Site {
    let site = Site::new(VOLUME_BYTES);
    let mut store = site.open();
    fill(&mut store, &log_of(0, messages, 0), 1);
    store.close().unwrap();
    site
}

fn refusal(site: &Site) -> StoreError {
    Store::open(&site.path(), &Network::default()).unwrap_err()
}

#[test]
fn a_store_of_another_network_is_refused_with_both_names() {
    let error = Store::open(&site_with(1).path(), &Network::new("staging")).unwrap_err();
    assert!(error.to_string().contains(r#"network "default", not "staging""#), "{error}");
}

#[test]
fn a_later_format_is_refused_by_its_number_and_a_damaged_digit_is_not_taken_for_one() {
    let site = site_with(1);
    let path = site.path().join("manifest.json");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, text.replace(r#""format": 1"#, r#""format": 3"#)).unwrap();
    assert!(matches!(refusal(&site), StoreError::Damaged(_)));

    fs::write(&path, r#"{"format": 2, "shelves": []}"#).unwrap();
    let text = refusal(&site).to_string();
    assert!(text.contains("format version 2") && text.contains("upgrade"), "{text}");
}

#[test]
fn a_store_that_has_lost_its_manifest_is_damaged_and_is_not_made_anew() {
    let site = site_with(3);
    // As after a kill at the end of its creation.
    fs::write(site.path().join("unfinished"), "").unwrap();
    drop(site.open());
    fs::remove_file(site.path().join("manifest.json")).unwrap();
    assert!(refusal(&site).to_string().contains("manifest.json: it is missing"));
}

#[test]
fn a_volume_or_a_manifest_that_is_put_back_from_a_backup_is_reported() {
    let (site, log) = (Site::new(2000), log_of(0, 40, 0));
    let mut store = site.open();
    fill(&mut store, &log[..2], 2);
    store.close().unwrap();
    let backup = site.copy();
    let mut store = site.open();
    fill(&mut store, &log[2..], 19);
    store.close().unwrap();

    let volumes = site.volumes();
    fs::copy(backup.path().join("manifest.json"), site.path().join("manifest.json")).unwrap();
    fs::copy(&backup.volumes()[0], &volumes[0]).unwrap();
    assert!(matches!(refusal(&site), StoreError::Damaged(_)));
    assert_eq!(site.volumes(), volumes, "later volumes are kept for a repair");
}

#[test]
fn a_snapshot_that_sled_did_not_finish_is_no_damage() {
    let site = site_with(3);
    fs::write(site.volumes()[0].with_file_name("snap.00000000000FFFFF.generating"), "to").unwrap();
    assert_eq!(check(&site.open()).messages, 3);
}

#[test]
fn the_fingerprint_survives_reopening_and_renaming() {
    let site = site_with(3);
    let fingerprint = site.open().fingerprint().unwrap();
    let moved = site.path().with_file_name("moved");
    fs::rename(site.path(), &moved).unwrap();
    let store = Store::open(&moved, &Network::default()).unwrap();
    assert_eq!(store.fingerprint().unwrap(), fingerprint);
}

#[test]
fn the_fingerprint_changes_for_good_when_the_store_may_have_gone_back() {
    let changes: [fn(&Site); 4] = [
        |site| fs::remove_file(site.path().join("watermark")).unwrap(),
        |site| edit(&site.path().join("watermark"), |bytes| bytes[3] ^= 1),
        |site| {
            let file = File::options().write(true).open(site.path().join("watermark")).unwrap();
            file.set_modified(SystemTime::now() - Duration::from_secs(5)).unwrap();
        },
        |site| {
            fs::remove_dir_all(site.volumes()[0].parent().unwrap()).unwrap();
            fs::remove_file(site.path().join("manifest.json")).unwrap();
        },
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let site = site_with(3);
        let before = site.open().fingerprint().unwrap();
        change(&site);
        // As `check` does, which tells no guard.
        drop(site.open());
        assert_ne!(site.open().fingerprint().unwrap(), before, "change {index}");
    }
}

#[test]
fn a_commit_larger_than_the_free_space_is_refused_as_a_full_disk() {
    let site = site_with(1);
    let (mut store, free) = (site.open(), bftlog_store::files::free_space(&site.path()).unwrap());
    assert!(matches!(store.resume(free), Err(StoreError::DiskFull)));
    store.resume(0).unwrap();
}
