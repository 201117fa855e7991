//! What other programs and file systems really do: Git after a power cut, newer Gits, and NFS.

#![cfg(target_os = "linux")]

mod git;

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    sync::LazyLock,
};

use crate::harness::*;

/// `preload.c`, compiled.
static PRELOAD: LazyLock<PathBuf> = LazyLock::new(|| {
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/systems/preload.c");
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("preload.so");
    let draft = library.with_extension(std::process::id().to_string());
    Invocation::of("cc").args(["-shared", "-fPIC", "-Wall", "-o"]).args([&draft, &source]).ok();
    fs::rename(draft, &library).unwrap();
    library
});

#[test]
fn a_node_works_where_locks_follow_the_rules_of_nfs() {
    let on_nfs = |command: Invocation| command.env("LD_PRELOAD", &*PRELOAD);
    let mut node = Daemon::prepare(&[]);
    // `flock` opens a file for reading, so this shows that the rules are in force.
    on_nfs(Invocation::of("flock").arg(node.scratch("")).arg("true")).run().expect(65);

    for seq in 1..=2 {
        node.launch_as(on_nfs(node.run_command()));
        assert_eq!(node.append("on NFS").seq, seq);
        on_nfs(node.run_command()).fails(&["already running"]);
        node.cli(["compact"]).ok();
        node.stop();
    }
    for command in [&["check"][..], &["check", "--repair"], &["key", "new"]] {
        on_nfs(node.cli(command)).ok();
    }
}

#[test]
fn a_start_first_syncs_the_home_in_which_a_kill_may_have_left_a_rename_unsynced() {
    let mut node = Daemon::start();
    node.kill();
    let log = node.file("syncs", "");
    node.launch_as(node.run_command().env("LD_PRELOAD", &*PRELOAD).env("SYNC_LOG", &log));
    let home = format!("{} ", node.home.metadata().unwrap().ino());
    assert!(fs::read_to_string(log).unwrap().starts_with(&home));
}
