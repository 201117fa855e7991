//! Which directories are taken for a repository.

use std::{fs, os::unix::fs::PermissionsExt};

use bftlog_core::Network;
use bftlog_git::{Error, Exporter, Fault, Found, Importer};

use crate::support::{Repo, export, ids, log_of};

#[test]
fn a_missing_directory_becomes_a_bare_repository_even_inside_another() {
    let (outer, log) = (Repo::init(&[]), log_of(1, 2));
    let inner = outer.join("-new/with späce");
    export(&inner, &log).unwrap();
    assert_eq!(
        outer.git(&["-C", inner.to_str().unwrap(), "rev-parse", "--is-bare-repository"]),
        "true"
    );
    assert_eq!(outer.references(), [""; 0]);
    assert_eq!(Importer::open(&inner, &Network::default()).unwrap().count(), 2);
}

#[test]
fn a_directory_that_holds_something_else_is_refused_and_left_alone() {
    let outer = Repo::init(&[]);
    let (directory, file) = (outer.join("notes"), outer.join("notes/todo.txt"));
    fs::create_dir(&directory).unwrap();
    fs::write(&file, "text").unwrap();
    let import = |path| Importer::open(path, &Network::default());

    assert!(matches!(export(&directory, &log_of(1, 1)), Err(Error::NotEmpty(_))));
    assert!(matches!(import(&directory), Err(Error::NotARepository(_))));
    assert!(matches!(export(&file, &log_of(1, 1)), Err(Error::Directory(..))));
    let missing = outer.join("missing");
    assert!(matches!(import(&missing), Err(Error::Directory(..))));
    assert_eq!((fs::read_dir(&directory).unwrap().count(), missing.exists()), (1, false));
    assert_eq!(outer.references(), [""; 0]);
}

#[test]
fn a_repository_with_a_work_tree_gets_the_same_commits_whatever_its_settings_and_hooks() {
    let (repo, log) = (Repo::init(&[]), log_of(1, 2));
    let hook = repo.join("hooks/reference-transaction");
    fs::create_dir(repo.join("hooks")).unwrap();
    fs::write(&hook, "#!/bin/sh\nexit 1\n").unwrap();
    fs::set_permissions(&hook, fs::Permissions::from_mode(0o755)).unwrap();
    for (name, value) in [
        ("core.hooksPath", repo.join("hooks").to_str().unwrap()),
        ("commit.gpgSign", "true"),
        ("i18n.commitEncoding", "ISO-8859-1"),
        ("i18n.logOutputEncoding", "UTF-16"),
        ("core.abbrev", "7"),
    ] {
        repo.git(&["config", name, value]);
    }
    export(repo.path(), &log).unwrap();
    assert_eq!(repo.references(), Repo::of(&log).references());
    assert_eq!(repo.import().ids(), ids(&log));
}

#[test]
fn a_sha256_repository_is_refused() {
    let repo = Repo::init(&["--object-format=sha256"]);
    assert!(matches!(export(repo.path(), &log_of(1, 1)), Err(Error::ObjectFormat(_))));
}

#[test]
fn another_networks_repository_is_refused_by_name_both_ways() {
    let (repo, staging) = (Repo::of(&log_of(1, 5)), Network::new("staging"));
    let error = Exporter::open(repo.path(), &staging).unwrap_err();
    assert!(matches!(&error, Error::OtherNetwork(_, name) if name == "default"), "{error}");

    let found: Vec<_> =
        Importer::open(repo.path(), &staging).unwrap().map(Result::unwrap).collect();
    let expected = Fault::OtherNetwork("default".into());
    assert!(matches!(&found[..], [Found::Refused(_, fault)] if *fault == expected), "{found:?}");
}

#[test]
fn an_empty_frontier_makes_an_empty_repository() {
    let repo = Repo::of([]);
    repo.git(&["fsck", "--strict"]);
    let importer = Importer::open(repo.path(), &Network::default()).unwrap();
    assert_eq!((importer.branches(), importer.count()), (0, 0));
}
