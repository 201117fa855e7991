//! A bad commit or branch is refused by name, and the rest is kept.

use std::fs;

use bftlog_core::{Authentic, Rejection};
use bftlog_git::Fault;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use crate::support::{Repo, author, branch, export, ids, log_of, sign};

/// A message, and another author's log of three whose second depends on it.
fn entangled() -> [Authentic; 4] {
    let (first, other) = (sign(1, None, &[], "one"), sign(2, None, &[], "other"));
    let second = sign(1, Some(&first), &[&other], "two");
    let third = sign(1, Some(&second), &[], "three");
    [other, first, second, third]
}

/// A first message, and two successors of it.
fn forked() -> [Authentic; 3] {
    let first = sign(1, None, &[], "");
    let [left, right] = ["left", "right"].map(|payload| sign(1, Some(&first), &[], payload));
    [first, left, right]
}

#[test]
fn each_way_of_tampering_with_a_commit_is_named_and_costs_that_commit_alone() {
    let messages = entangled();
    let repo = Repo::of(&messages);
    let [other, first, second, third] = messages.each_ref().map(|it| repo.commit_of(it));
    let (original, child) = (repo.read(&second), repo.read(&third));
    let parents = |ids: &[&str]| ids.iter().map(|id| format!("parent {id}\n")).collect::<String>();
    let (both, signature) = (parents(&[&first, &other]), messages[2].signature().to_string());
    let cases: [(&str, &str, Fault); _] = [
        ("payload dHdv", "payload dGVu", Fault::Rejected(Rejection::PayloadMismatch)),
        ("payload dHdv", "payload !", Fault::Malformed),
        ("header 01", "header 02", Fault::Rejected(Rejection::Version(2))),
        (
            &signature,
            &messages[0].signature().to_string(),
            Fault::Rejected(Rejection::BadSignature),
        ),
        ("network default", "network staging", Fault::OtherNetwork("staging".into())),
        ("network default", "network \x1b[2J", Fault::Altered),
        (&format!("author {}", author(1)), &format!("author {}", author(2)), Fault::AuthorLine),
        (&format!("author {}", author(1)), "author Mallory", Fault::AuthorLine),
        (&both, &parents(&[&first]), Fault::Parents),
        (&both, &parents(&[&other, &first]), Fault::Parents),
        (&both, &parents(&[&first, &other, &other]), Fault::Parents),
        (" <> 2 ", " <> 3 ", Fault::Altered),
        ("tree 4b", "tree 5b", Fault::Altered),
        ("+0000\n\n", "+0000\nencoding latin1\n\n", Fault::Altered),
        ("message 2", "message 9", Fault::Altered),
        ("\nid ", "\nid 0", Fault::Altered),
        ("payload dHdv\n", "payload dHdv\nSigned-off-by: Mallory\n", Fault::Altered),
    ];
    for (from, to, fault) in cases {
        assert!(original.contains(from), "{from}");
        let tampered = repo.write(original.replace(from, to));
        repo.point(&branch(1, "last"), &repo.write(child.replace(&second, &tampered)));
        let found = repo.import();
        assert_eq!(found.refused, [(format!("commit {tampered}"), fault)], "{to}");
        assert_eq!(found.ids(), ids([&messages[0], &messages[1], &messages[3]]), "{to}");
    }
}

#[test]
fn no_mutation_of_a_commit_is_taken() {
    let messages = entangled();
    let repo = Repo::of(&messages);
    let original = repo.read(&repo.commit_of(&messages[2]));
    let mut rng = StdRng::seed_from_u64(1);
    let mut mutants = std::collections::BTreeSet::new();
    for number in 0..150 {
        let (mut bytes, at) = (original.clone().into_bytes(), rng.random_range(0..original.len()));
        match number % 4 {
            0 => bytes.truncate(at),
            1 => bytes.insert(at, rng.random()),
            _ => bytes[at] ^= 1 << rng.random_range(0..8),
        }
        mutants.insert(repo.write(bytes));
    }
    let name = |commit: &String| format!("refs/remotes/{commit}/locals/{}/last", author(1));
    mutants.iter().for_each(|commit| repo.point(&name(commit), commit));

    let found = repo.import();
    assert_eq!(found.ids(), ids(&messages));
    for commit in mutants {
        assert!(found.refused.iter().any(|(place, _)| place.contains(&commit)), "{commit}");
    }
}

#[test]
fn a_branch_named_for_another_author_or_for_none_is_not_followed() {
    let (honest, moved) = (log_of(1, 2), log_of(2, 2));
    let repo = Repo::of(honest.iter().chain(&moved));
    let mut name = branch(2, "last");
    for (renamed, fault) in [
        (branch(3, "last"), Fault::OtherAuthor(author(2))),
        (branch(1, "invalid"), Fault::OtherAuthor(author(2))),
        (branch(2, "forks/root"), Fault::NotAFork),
        (branch(2, "forks/nonsense"), Fault::NotAFork),
        ("refs/heads/locals/mallory/last".into(), Fault::Name),
    ] {
        repo.point(&renamed, &repo.commit_of(&moved[1]));
        fs::remove_file(repo.join(&name)).unwrap();
        name = renamed;
        let found = repo.import();
        assert_eq!(found.refused, [(format!("branch {name}"), fault)]);
        assert_eq!(found.ids(), ids(&honest));
    }
}

#[test]
fn a_fork_is_held_to_the_author_and_the_commit_in_its_name() {
    let messages = forked();
    let repo = Repo::of(&messages);
    let leaf = format!("forks/{}", repo.commit_of(&messages[0]));
    let fork = repo.git(&["rev-parse", &branch(1, &leaf)]);
    fs::remove_file(repo.join(&branch(1, &leaf))).unwrap();
    for (name, fault) in [
        (branch(2, &leaf), Fault::OtherAuthor(author(1))),
        (branch(1, "forks/root"), Fault::NotAFork),
        (branch(1, &format!("forks/{fork}")), Fault::NotAFork),
    ] {
        repo.point(&name, &fork);
        let found = repo.import();
        assert_eq!(found.refused, [(format!("branch {name}"), fault)]);
        assert_eq!(found.ids(), ids(&messages[..1]));
        fs::remove_file(repo.join(&name)).unwrap();
    }
}

#[test]
fn a_tampered_fork_commit_is_named_and_its_witnesses_are_kept() {
    let messages = forked();
    let repo = Repo::of(&messages);
    let name = branch(1, &format!("forks/{}", repo.commit_of(&messages[0])));
    let original = repo.read(&name);
    let mut lines: Vec<_> = original.split_inclusive('\n').collect();
    lines.swap(1, 2);
    for (bytes, fault) in [
        (original.replace(&author(1).to_string(), &author(2).to_string()), Fault::AuthorLine),
        (lines.concat(), Fault::Parents),
        (original.clone() + "more\n", Fault::Altered),
    ] {
        let tampered = repo.write(bytes);
        repo.point(&name, &tampered);
        let found = repo.import();
        assert_eq!(found.refused, [(format!("commit {tampered}"), fault)]);
        assert_eq!(found.ids(), ids(&messages));
    }
}

#[test]
fn a_commit_that_is_oversized_missing_or_corrupt_costs_only_what_lies_behind_it() {
    let logs = [1, 2, 3, 4, 5].map(|author| log_of(author, 2));
    let repo = Repo::of(logs.iter().flatten());
    let [huge, missing, corrupt, _, _] = logs.each_ref().map(|log| repo.commit_of(&log[0]));
    let orphan = repo.commit_of(&logs[1][1]);
    let missing_id = repo.id_of(&logs[1][0]);
    let bytes = repo.read(&huge) + &"padding\n".repeat(1 << 20);
    let huge = repo.write(&bytes);
    repo.point(&branch(1, "last"), &huge);
    let file = |commit: &str| repo.join(&format!("objects/{}/{}", &commit[..2], &commit[2..]));
    fs::remove_file(file(&missing)).unwrap();
    let packed = fs::read(file(&corrupt)).unwrap();
    fs::remove_file(file(&corrupt)).unwrap();
    fs::write(file(&corrupt), &packed[..packed.len() - 20]).unwrap();
    repo.point(&branch(6, "last"), &missing);
    repo.point(&branch(7, "last"), &huge);
    fs::write(repo.join(&branch(7, "last")), "").unwrap();

    let found = repo.import();
    let expected = [
        (format!("commit {huge}"), Fault::TooLarge(bytes.len() as u64)),
        (format!("commit {orphan}"), Fault::NoParent(missing_id)),
        (format!("commit {corrupt}"), Fault::Unreadable),
        (format!("branch {}", branch(6, "last")), Fault::Missing),
        (format!("branch {}", branch(7, "last")), Fault::Missing),
    ];
    assert!(expected.iter().all(|it| found.refused.contains(it)), "{:?}", found.refused);
    assert_eq!(found.refused.len(), expected.len());
    assert_eq!(found.ids(), ids(logs[3..].iter().flatten().chain([&logs[2][1]])));
}

#[test]
fn an_export_mends_a_branch_that_points_at_an_oversized_or_missing_commit() {
    let log = log_of(1, 2);
    let repo = Repo::of(&log);
    let sound = repo.references();
    for tip in [repo.write("padding\n".repeat(1 << 20)), "ab".repeat(20)] {
        repo.point(&branch(1, "last"), &tip);
        assert_eq!(export(repo.path(), &log).unwrap().updated, 1);
        assert_eq!(repo.references(), sound);
    }
}
