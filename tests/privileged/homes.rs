//! Homes that belong to others, are mounted read-only, or are on a system without `/proc`.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{PermissionsExt, chown, symlink},
};

use crate::{
    harness::{BINARY, Daemon, Invocation, assert_mentions},
    lab::Host,
};

const SERVICE: u32 = 61_000;

/// A node whose empty home belongs to an account without privileges.
fn service() -> Daemon {
    let node = Daemon::prepare(&[]);
    // The checkout may be closed to other users.
    Invocation::of("install").args(["-m", "755", BINARY]).arg(node.scratch("bftlog")).ok();
    fs::set_permissions(node.scratch("."), Permissions::from_mode(0o755)).unwrap();
    node.configure(format!("listen = [{:?}]\ndiscovery = false", node.listen));
    for path in [node.home.join("config.toml"), node.home.clone()] {
        chown(path, Some(SERVICE), Some(SERVICE)).unwrap();
    }
    node
}

fn as_service(node: &Daemon, command: &str) -> Invocation {
    let ids = [format!("--reuid={SERVICE}"), format!("--regid={SERVICE}")];
    let setpriv = Invocation::of("setpriv").args(ids).arg("--clear-groups");
    setpriv.arg(node.scratch("bftlog")).arg(command).env("BFTLOG_HOME", &node.home)
}

fn owned_by_root(node: &Daemon) -> String {
    Invocation::of("find").arg(&node.home).args(["-uid", "0", "-printf", "%P\n"]).ok()
}

#[test]
fn whatever_root_does_in_a_services_home_the_service_still_starts_and_signs() {
    let mut node = service();
    for command in ["key new", "key new", "check", "run"] {
        if command == "run" {
            node.launch();
            node.append("as root");
            node.stop();
        } else {
            node.cli(command.split(' ')).ok();
        }
        assert_eq!(owned_by_root(&node), "", "after `{command}`");
        node.launch_as(as_service(&node, "run"));
        node.append("as the service");
        node.stop();
    }
    let key = node.file("key", Daemon::start().cli(["key", "export"]).ok());
    node.cli(["key", "import", "--replace"]).arg(key).ok();
    node.cli(["check", "--repair"]).ok();
    assert_eq!(owned_by_root(&node), "");
}

#[test]
fn root_gives_away_nothing_that_it_did_not_just_make() {
    let node = service();
    let outside = node.scratch("outside");
    fs::create_dir(&outside).unwrap();
    symlink(&outside, node.home.join("link")).unwrap();
    fs::write(node.home.join("notes"), "root's own").unwrap();
    node.cli(["key", "new"]).ok();
    let mut kept: Vec<_> = owned_by_root(&node).lines().map(String::from).collect();
    kept.sort();
    assert_eq!(kept, ["link", "notes"]);
    assert_eq!(Invocation::of("stat").args(["-c", "%u"]).arg(outside).ok(), "0\n");
}

#[test]
fn a_file_or_a_directory_that_is_closed_to_the_service_is_named_with_its_owner() {
    let mut node = service();
    node.launch_as(as_service(&node, "run"));
    node.stop();
    for name in ["author.key", "lock", "store"] {
        chown(node.home.join(name), Some(0), None).unwrap();
        let cause = [name, "belongs to user 0"];
        as_service(&node, "run").fails(&cause);
        as_service(&node, "status").fails(&cause);
        assert_mentions(&as_service(&node, "doctor").run().expect(1).text(), &cause);
        chown(node.home.join(name), Some(SERVICE), None).unwrap();
    }
    node.home = node.scratch("beside");
    let cause = ["cannot be reached or made", "belongs to user 0"];
    as_service(&node, "run").fails(&cause);
    assert_mentions(&as_service(&node, "doctor").run().expect(1).text(), &cause);
}

#[test]
fn a_read_only_mount_is_named() {
    let (host, mut node) = (Host::new(), Daemon::start());
    node.stop();
    host.command("mount").args(["--no-mtab", "--bind", "-o", "ro"]).args([&node.home; 2]).ok();
    let bftlog = |command| host.command(BINARY).arg(command).env("BFTLOG_HOME", &node.home);
    bftlog("run").fails(&["read-only file system"]);
    bftlog("status").fails(&["read-only file system"]);
    assert_mentions(&bftlog("doctor").run().expect(1).text(), &["read-only file system"]);
}

/// macOS is such a system.
#[test]
fn a_home_with_a_long_path_works_without_proc() {
    let (host, mut node) = (Host::new(), Daemon::prepare(&[]));
    host.run("mount --no-mtab -t tmpfs nothing /proc");
    node.home = node.scratch(&"long".repeat(50));
    node.launch_as(host.run_command(&node));
    host.command(BINARY).args(["append", "hello"]).env("BFTLOG_HOME", &node.home).ok();
    assert_eq!(node.status().seq, 1);
}
