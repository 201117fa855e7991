//! The ways in which a home can be wrong. `run`, `status` and `doctor` each name the cause.

use std::{
    fs,
    os::unix::fs::symlink,
    path::{Path, PathBuf},
};

use super::{assert_one_problem, findings, stopped};
use crate::harness::*;

#[track_caller]
fn assert_all_name(node: &Daemon, cause: &[&str]) {
    node.run_command().fails(cause);
    node.cli(["status"]).fails(cause);
    assert_one_problem(node, &[], cause);
}

#[test]
fn a_path_that_cannot_be_a_home_is_explained() {
    let mut node = Daemon::prepare(&[]);
    let link = |name: &str, target: &str| {
        symlink(target, node.scratch(name)).unwrap();
        node.scratch(name)
    };
    let (file, dead) = (node.file("plain", ""), link("dead", "unmounted/home"));
    let cases: [(PathBuf, &[&str]); 7] = [
        (file.clone(), &["plain: it is not a directory"]),
        (file.join("a/b"), &["cannot be reached or made", "plain: it is not a directory"]),
        (dead.clone(), &["a link to unmounted/home, which does not exist"]),
        (dead.join("home"), &["dead: it is a link to unmounted/home"]),
        (link("circle", "circle"), &["a link to circle", "symbolic links"]),
        (node.scratch(&"x".repeat(300)), &["too long"]),
        ("~/bftlog".into(), &["expanded the `~`"]),
    ];
    for (home, cause) in cases {
        node.home = home;
        assert_all_name(&node, cause);
        node.cli(["key", "new"]).fails(cause);
    }
}

#[test]
fn a_file_of_the_wrong_kind_is_named_and_is_never_taken_for_a_missing_one() {
    let mut node = stopped();
    type Spoil = fn(&Path);
    let dead_link: Spoil = |path| symlink("unmounted", path).unwrap();
    let directory: Spoil = |path| fs::create_dir(path).unwrap();
    let pipe: Spoil = |path| _ = Invocation::of("mkfifo").arg(path).ok();
    let file: Spoil = |path| fs::write(path, "").unwrap();

    let mut cases = vec![
        ("store", dead_link, "which does not exist"),
        ("store", file, "not a directory"),
        ("control.sock", directory, "is a directory"),
    ];
    for name in ["author.key", "node.key", "guard.json", "policy.json", "names.json", "lock"] {
        let plain = "not a plain file";
        cases.extend([
            (name, dead_link, "does not exist"),
            (name, directory, plain),
            (name, pipe, plain),
        ]);
    }
    for (name, spoil, cause) in cases {
        let (path, aside) = (node.home.join(name), node.scratch("aside"));
        let was_there = fs::rename(&path, &aside).is_ok();
        spoil(&path);
        assert_all_name(&node, &[name, cause]);
        fs::remove_file(&path).or_else(|_| fs::remove_dir(&path)).unwrap();
        if was_there {
            fs::rename(aside, path).unwrap();
        }
    }
    node.launch();
    node.append("nothing was harmed");
}

#[test]
fn a_policy_that_cannot_be_read_is_a_problem() {
    let node = stopped();
    fs::write(node.home.join("policy.json"), "{").unwrap();
    node.run_command().fails(&["policy.json", "remove it"]);
    assert_one_problem(&node, &[], &["policy.json", "remove it"]);
}

#[test]
fn a_first_start_that_ended_before_it_wrote_a_key_has_lost_none() {
    let mut node = Daemon::start();
    node.kill();
    fs::remove_file(node.home.join("author.key")).unwrap();
    assert_one_problem(&node, &[], &["author.key", "missing"]);
    // The node's own key is written after the author's.
    fs::remove_file(node.home.join("node.key")).unwrap();
    assert_eq!(findings(&node, &[], "problem"), [""; 0]);
    node.launch();
}
