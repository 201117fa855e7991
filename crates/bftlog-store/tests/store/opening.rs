//! What a store refuses to open, and how it tells itself from a copy.

use std::{
    fs::{self, Permissions},
    os::unix::fs::PermissionsExt,
};

use bftlog_core::Network;
use bftlog_store::{Store, StoreError, is_same_identity};

use crate::support::*;

fn site_with(messages: usize) -> Site {
    let site = Site::new(ONE_SEGMENT);
    let mut store = site.open();
    fill(&mut store, &log_of(0, messages, 0), 1);
    drop(store);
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
    fs::write(&path, text.replace(r#""format": 2"#, r#""format": 3"#)).unwrap();
    assert!(matches!(refusal(&site), StoreError::Damaged(_)));

    fs::write(&path, r#"{"format": 3, "shelves": []}"#).unwrap();
    let text = refusal(&site).to_string();
    assert!(text.contains("format version 3") && text.contains("upgrade"), "{text}");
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
fn a_store_that_holds_nothing_takes_on_another_network() {
    let (site, staging) = (site_with(0), Network::new("staging"));
    drop(Store::open(&site.path(), &staging).unwrap());
    assert_eq!(Store::network_of(&site.path()).unwrap(), staging);
}

#[test]
fn a_segment_that_is_lost_or_put_back_from_a_backup_is_reported() {
    let (site, log) = (Site::new(2000), log_of(0, 40, 0));
    let mut store = site.open();
    fill(&mut store, &log[..2], 2);
    store.finish_upkeep();
    let backup = site.copy();
    fill(&mut store, &log[2..39], 9);
    fill(&mut store, &log[39..], 1);
    drop(store);

    for index in 0..site.segments().len() {
        let copy = site.copy();
        fs::remove_file(&copy.segments()[index]).unwrap();
        let report = copy.check_files();
        assert!(!report.problems.is_empty() && report.messages + report.lost == 40, "{report:?}");
    }
    fs::copy(&backup.segments()[0], &site.segments()[0]).unwrap();
    let report = site.check_files();
    assert_eq!((report.problems.is_empty(), report.messages, report.lost), (false, 31, 9));
}

#[test]
fn the_fingerprint_survives_reopening_renaming_and_a_change_of_permissions() {
    let site = site_with(3);
    let fingerprint = site.open().fingerprint().unwrap();
    for file in site.files() {
        fs::set_permissions(site.path().join(file), Permissions::from_mode(0o640)).unwrap();
    }
    let moved = site.path().with_file_name("moved");
    fs::rename(site.path(), &moved).unwrap();
    let store = Store::open(&moved, &Network::default()).unwrap();
    assert!(is_same_identity(&store.fingerprint().unwrap(), &fingerprint));
}

#[test]
fn the_fingerprint_changes_for_good_when_the_store_may_have_gone_back() {
    let changes: [fn(&Site); 4] = [
        |site| fs::remove_file(site.path().join("watermark")).unwrap(),
        |site| edit(&site.path().join("watermark"), |bytes| bytes[3] ^= 1),
        |site| {
            let stamp = site.files().into_iter().find(|it| it.starts_with("stamps")).unwrap();
            fs::write(site.path().join("restored"), "").unwrap();
            fs::rename(site.path().join("restored"), site.path().join(stamp)).unwrap();
        },
        |site| {
            fs::remove_file(&site.segments()[0]).unwrap();
            fs::remove_file(site.path().join("manifest.json")).unwrap();
        },
    ];
    for (index, change) in changes.into_iter().enumerate() {
        let site = site_with(3);
        let before = site.open().fingerprint().unwrap();
        change(&site);
        // As a start does that fails before it has told the guard.
        drop(site.open());
        assert!(!is_same_identity(&site.open().fingerprint().unwrap(), &before), "change {index}");
    }
}

#[test]
fn a_commit_larger_than_the_free_space_is_refused_as_a_full_disk() {
    let site = site_with(1);
    let (mut store, free) = (site.open(), bftlog_store::files::free_space(&site.path()).unwrap());
    assert!(matches!(store.resume(free), Err(StoreError::DiskFull)));
    store.resume(0).unwrap();
}
