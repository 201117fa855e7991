//! The first start in a home of store format 1.

use std::os::unix::fs::MetadataExt;

use bftlog_client::MessageRecord;

use super::*;

/// A home of format 1 whose guard is ready. Unpacking made it a copy, so the guard is told the
/// identities of its files, in the form in which the first release wrote them.
pub(super) fn original_home(set: &str) -> Daemon {
    let node = fixtures::unpacked(set);
    let (watermark, path) = (node.home.join("store/watermark"), node.home.join("guard.json"));
    fs::write(&watermark, fs::read(&watermark).unwrap()).unwrap();
    let marker = |name: &str| {
        let about = node.home.join(name).metadata().unwrap();
        format!("{}-{}.{}", about.ino(), about.ctime(), about.ctime_nsec())
    };
    let mut guard: serde_json::Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
    guard["home"] = marker("marker").into();
    guard["store"] =
        format!("{}-{}", marker("store/marker"), watermark.metadata().unwrap().ino()).into();
    fs::write(path, guard.to_string()).unwrap();
    node
}

#[test]
fn a_home_that_was_killed_is_upgraded_unaided_and_goes_on_signing() {
    let mut node = original_home("v1-killed");
    node.launch();
    let status = node.status();
    assert_eq!(status.digest.to_string()[..16], *"adbf4a316847b72f");
    assert_eq!((status.messages, status.seq, status.signing), (100, 40, Signing::Ready));
    assert_eq!(node.cli(["policy"]).json::<api::Policy>().block.len(), 2);
    let retry = node.cli(["append", "<own 33>", "--idempotency-key", "k33"]);
    assert_eq!(retry.json::<MessageRecord>().seq, 33);
    append_numbers(&node, 41..=41);
    wait_until("it has said so", || node.logged().contains("the store is upgraded"));

    // The first release refuses a manifest that lacks its fields and names a later format.
    let manifest = fs::read(node.home.join("store/manifest.json")).unwrap();
    let manifest: serde_json::Value = serde_json::from_slice(&manifest).unwrap();
    assert!(manifest["format"] == 2 && manifest["volumes"].is_null());
    node.restart();
    append_numbers(&node, 42..=42);
    assert_eq!(node.logged().matches("upgrading the store to").count(), 1);
}

/// That command line is a program built against the release's client.
#[test]
#[ignore = "it needs the release's binary"]
fn with_release_its_commands_work_on_an_upgraded_node_and_its_node_refuses_the_store() {
    let mut node = original_home("v1-killed");
    let home = node.home.clone();
    let old = |args: &[&str]| first_release().env("BFTLOG_HOME", &home).args(args);
    let run = ["run", "--no-discovery", "--listen", "127.0.0.1:0"];
    let reads = [&["log", "--json"][..], &["frontier", "--json"], &["export"], &["graph"]];
    node.launch_as(old(&run));
    let before = reads.map(|args| old(args).ok());
    node.stop();

    node.launch();
    assert_eq!(reads.map(|args| old(args).ok()), before);
    assert_eq!(old(&["append", "new"]).json::<MessageRecord>().seq, 41);
    node.stop();
    old(&run).fails(&["format version 2"]);
}

#[test]
fn files_of_a_later_format_are_refused_by_name() {
    let mut node = Daemon::start();
    let (log, cursor) = (node.file("app.log", "one\n"), node.scratch("cursor"));
    let feed = node.cli(["append", "--lines", "--resume", "--file"]).arg(&log);
    feed.arg("--cursor-file").arg(&cursor).ok();
    node.cli(["key", "add", "second"]).ok();
    let make_later = |path: &Path| {
        let text = fs::read_to_string(path).unwrap();
        assert_mentions(&text, &[r#""format":1"#]);
        fs::write(path, text.replace(r#""format":1"#, r#""format":7"#)).unwrap();
    };

    make_later(&cursor);
    let feed = node.cli(["append", "--lines", "--resume", "--file"]).arg(&log);
    feed.arg("--cursor-file").arg(&cursor).fails(&["cursor", "format version 7", "upgrade"]);
    node.stop();
    make_later(&node.home.join("keyring-guards.jsonl"));
    node.run_command().fails(&["keyring-guards.jsonl", "format version 7", "upgrade"]);
}

#[test]
fn messages_of_format_1_have_no_time_of_arrival_and_count_as_older_than_any() {
    let mut node = original_home("v1-killed");
    node.launch();
    let old: serde_json::Value = node.cli(["show", "me"]).json();
    assert_eq!(old.get("received_at"), Some(&serde_json::Value::Null));
    assert_eq!(node.cli(["show", old["id"].as_str().unwrap()]).json::<serde_json::Value>(), old);
    let new = node.append("new");
    assert_eq!(node.cli(["timeline", "--since=1h"]).list::<MessageRecord>(), [new]);
    assert_eq!(node.cli(["log", "--until=1h"]).list::<MessageRecord>().len(), 40);
}

#[test]
fn a_backup_of_format_1_that_was_put_back_in_place_is_still_noticed_by_the_upgrade() {
    let mut node = original_home("v1-killed");
    let watermark =
        fs::File::options().write(true).open(node.home.join("store/watermark")).unwrap();
    watermark.set_modified(std::time::SystemTime::UNIX_EPOCH).unwrap();
    node.launch();
    assert_held(&node, Signing::Recovering, "restored backup");
}

#[test]
fn a_store_of_format_1_that_is_copied_over_its_upgraded_self_is_noticed() {
    let mut node = original_home("v1-killed");
    let (store, backup) = (node.home.join("store"), node.scratch("backup"));
    tool("cp", &[&"-R", &store, &backup]);
    node.launch();
    append_numbers(&node, 41..=41);
    node.kill();
    tool("cp", &[&"-R", &backup.join("."), &store]);
    node.launch();
    assert_eq!(node.status().seq, 40);
    assert_held(&node, Signing::Recovering, "restored backup");
}

#[test]
#[ignore = "needs the right to mount"]
fn too_little_room_for_an_upgrade_is_said_before_anything_changes() {
    let node = fixtures::unpacked("v1");
    let script = r#"set -e; mkdir "$2"; mount -t tmpfs -o size=8m none "$2"; cp -a "$1" "$2/home"
        "$0" --home "$2/home" run --no-discovery --listen 127.0.0.1:0 && exit 1
        diff -r "$1/store" "$2/home/store""#;
    let run =
        Invocation::of("unshare").args(["--mount", "--map-root-user", "sh", "-c", script, BINARY]);
    let finished = run.arg(&node.home).arg(node.scratch("small")).run().expect(0);
    assert_mentions(&finished.stderr, &["too little room", "MiB are free", "nothing was changed"]);
}
