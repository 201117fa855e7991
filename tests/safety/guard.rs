//! The guard against forking one's own log.

use std::{
    thread,
    time::{Duration, Instant},
};

use bftlog_client::{ErrorCode, MessageRecord};
use bftlog_core::{Authentic, limits::STARTUP_HOLD};
use bftlog_sync::wire::{Control, Frame};
use tokio::runtime::Runtime;

use super::*;

/// A node that was backed up at message 5 and has shown its neighbour 10. It is down.
///
/// It was killed each time, so that no record of a clean shutdown helps the guard.
fn backed_up_at_five(back_up: impl FnOnce(&Path, &Path)) -> (Daemon, Daemon, PathBuf) {
    let (mut node, neighbour) = (Daemon::start(), Daemon::start());
    let backup = node.scratch("backup");
    append_numbers(&node, 1..=5);
    node.kill();
    fs::remove_file(node.home.join("control.sock")).unwrap();
    back_up(&node.home, &backup);
    node.launch();
    node.connect(&neighbour);
    append_numbers(&node, 6..=10);
    converge(&[&node, &neighbour]);
    node.kill();
    (node, neighbour, backup)
}

fn copy(from: &Path, to: &Path) {
    tool("cp", &[&"-a", &from.join("."), &to]);
}

fn replace(from: &Path, to: &Path) {
    fs::remove_dir_all(to).unwrap();
    copy(from, to);
}

/// Restores only the files that differ, with their times, as `rsync -a --delete` does.
fn restore_differences(backup: &Path, home: &Path, in_place: bool) {
    let twin = |file: &Path, from, to: &Path| to.join(file.strip_prefix(from).unwrap());
    for file in files_under(home).iter().filter(|it| !twin(it, home, backup).exists()) {
        fs::remove_file(file).unwrap();
    }
    for file in files_under(backup) {
        let (target, bytes) = (twin(&file, backup, home), fs::read(&file).unwrap());
        if fs::read(&target).is_ok_and(|it| it == bytes) {
            continue;
        }
        let modified = file.metadata().unwrap().modified().unwrap();
        wait_until("the backup has aged", || modified.elapsed().unwrap().as_millis() > 200);
        let draft = if in_place { target.clone() } else { target.with_extension("part") };
        fs::create_dir_all(target.parent().unwrap()).unwrap();
        fs::write(&draft, bytes).unwrap();
        fs::File::open(&draft).unwrap().set_modified(modified).unwrap();
        fs::rename(draft, target).unwrap();
    }
}

#[test]
fn a_restored_home_signs_only_after_a_neighbour_was_heard_and_the_key_confirmed() {
    let (mut node, mut neighbour, backup) = backed_up_at_five(copy);
    neighbour.stop();
    replace(&backup, &node.home);
    node.launch();
    assert_eq!(node.payloads("me"), numbers(5));
    assert_held(&node, Signing::Recovering, "restored backup");
    node.cli(["key", "confirm"]).fails(&["number 5", "no neighbour was heard", "--force"]);
    node.kill();
    node.launch();
    assert_held(&node, Signing::Recovering, "restored backup");

    neighbour.launch();
    recover(&node, &neighbour, 10);
    node.kill();
    node.launch();
    append_numbers(&node, 12..=12);
}

#[test]
fn a_restore_is_noticed_however_it_was_made() {
    type Step = fn(&Path, &Path);
    let ways: [(&str, Step, Step); 8] = [
        ("copied over the home", copy, copy),
        ("moved into place", copy, |backup, home| {
            fs::remove_dir_all(home).unwrap();
            fs::rename(backup, home).unwrap();
        }),
        (
            "unpacked over the home",
            |home, backup| tool("tar", &[&"-C", &home, &"-cf", &backup, &"."]),
            |backup, home| tool("tar", &[&"-C", &home, &"-xpf", &backup]),
        ),
        ("the differences", copy, |backup, home| restore_differences(backup, home, false)),
        ("the differences, in place", copy, |backup, home| restore_differences(backup, home, true)),
        ("the store alone", copy, |from, to| replace(&from.join("store"), &to.join("store"))),
        ("the store's differences, in place", copy, |backup, home| {
            restore_differences(&backup.join("store"), &home.join("store"), true);
        }),
        ("all but the guard", copy, |backup, home| {
            replace(backup, home);
            fs::remove_file(home.join("guard.json")).unwrap();
        }),
    ];
    for (way, back_up, restore) in ways {
        eprintln!("{way}");
        let (mut node, neighbour, backup) = backed_up_at_five(back_up);
        restore(&backup, &node.home);
        // Files of both ages side by side may be damage, which is as safe.
        node.cli(["check", "--repair"]).ok();
        node.launch();
        assert_held(&node, Signing::Recovering, "could fork its log");
        recover(&node, &neighbour, 10);
    }
}

#[test]
fn a_node_that_has_only_its_key_fetches_its_log_and_goes_on_after_a_confirmation() {
    type Loss = fn(&Daemon);
    let ways: [(&str, Loss); 3] = [
        ("store was missing", |node| fs::remove_dir_all(node.home.join("store")).unwrap()),
        ("imported", |node| {
            let key = fs::read(node.home.join("author.key")).unwrap();
            fs::remove_dir_all(&node.home).unwrap();
            node.configure("");
            fs::write(node.home.join("author.key"), key).unwrap();
        }),
        ("imported", |node| {
            let key = node.cli(["key", "export"]).ok();
            fs::remove_dir_all(&node.home).unwrap();
            node.cli(["key", "import", "-"]).input(key).ok();
        }),
    ];
    for (cause, lose) in ways {
        let (mut node, neighbour, _) = backed_up_at_five(|_, _| {});
        lose(&node);
        node.launch();
        assert_held(&node, Signing::Recovering, cause);
        node.cli(["key", "confirm"]).fails(&["no neighbour was heard"]);
        recover(&node, &neighbour, 10);
    }
}

/// A held node with a neighbour that agrees with it, and another that claims this log and delivers
/// nothing.
fn held_beside_a_slow_neighbour(
    log: impl FnOnce(&Daemon) -> Vec<Authentic>,
) -> (Daemon, Daemon, Runtime, Impostor) {
    let (mut node, stale, runtime) = (Daemon::start(), Daemon::start(), runtime());
    node.stop();
    node.cli(["key", "import", "-"]).input(node.cli(["key", "export"]).ok()).ok();
    node.launch();
    node.connect(&stale);
    let mut slow = runtime.block_on(Impostor::join(&node.address())).unwrap();
    runtime.block_on(slow.offer(claim(log(&node).last().unwrap()))).unwrap();
    (node, stale, runtime, slow)
}

/// The impostor's part once the node asks what it holds.
async fn await_question(impostor: &mut Impostor) {
    while !matches!(impostor.hear().await.unwrap(), Frame::Control(Control::Ask(_))) {}
}

#[test]
fn a_claim_of_a_later_own_message_counts_though_its_neighbour_leaves_before_delivering() {
    let (node, _stale, runtime, mut slow) =
        held_beside_a_slow_neighbour(|node| Forger::with_key_of(node).write_many("m", 10));
    runtime.spawn(async move { await_question(&mut slow).await });
    node.cli(["key", "confirm"]).fails(&["is number 0", "claims to hold number 10", "--force"]);
    assert_held(&node, Signing::Recovering, "imported");
}

#[test]
fn a_key_is_not_confirmed_while_a_neighbour_is_still_delivering() {
    let (node, _stale, runtime, mut slow) =
        held_beside_a_slow_neighbour(|_| Forger::new(1).write_many("m", 10));
    let answering = runtime.spawn(async move {
        await_question(&mut slow).await;
        slow.say(Control::Logs(Vec::new())).await.unwrap();
        slow
    });
    node.cli(["key", "confirm"]).fails(&["still answering or delivering", "bftlog sync"]);
    drop(runtime.block_on(answering));
    wait_until("the slow neighbour has left", || node.status().peers == 1);
    node.cli(["key", "confirm"]).ok();
}

#[test]
fn a_key_is_not_confirmed_while_a_neighbour_has_yet_to_say_what_it_holds() {
    let (node, _stale, _runtime, _silent) =
        held_beside_a_slow_neighbour(|_| Forger::new(1).write_many("m", 10));
    node.cli(["key", "confirm"]).fails(&["still answering or delivering"]);
}

#[test]
fn a_key_that_replaces_its_lost_file_is_still_known_to_have_signed() {
    let (mut node, stale) = (Daemon::start(), Daemon::start());
    append_numbers(&node, 1..=3);
    let key = node.cli(["key", "export"]).ok();
    node.stop();
    fs::remove_file(node.home.join("author.key")).unwrap();
    fs::remove_dir_all(node.home.join("store")).unwrap();
    node.cli(["key", "import", "-"]).input(key).ok();
    node.launch();
    node.connect(&stale);
    node.cli(["key", "confirm"]).fails(&["is number 0", "signed number 3"]);
}

#[test]
fn a_home_that_has_lost_its_key_does_not_quietly_become_another_author() {
    let mut node = Daemon::start();
    append_numbers(&node, 1..=1);
    let (author, key) = (node.author(), node.cli(["key", "export", "--json"]).ok());
    node.kill();
    fs::remove_file(node.home.join("author.key")).unwrap();
    let explanation = ["author.key", "missing", &format!("{author:.8}"), "key import", "key new"];
    node.run_command().fails(&explanation);
    assert_mentions(&node.cli(["doctor"]).run().expect(1).text(), &explanation);
    fs::remove_dir_all(node.home.join("store")).unwrap();
    node.run_command().fails(&explanation);
    node.cli(["key", "import", "-"]).input(key).ok();
    node.launch();
    assert_eq!((node.author(), node.status().signing), (author, Signing::Recovering));
}

#[test]
fn a_stopped_node_shows_the_hold_that_a_replaced_or_missing_store_will_bring() {
    let mut node = Daemon::start();
    node.stop();
    let reason = || node.cli(["key", "show"]).json::<api::Key>().reason;
    assert_eq!(reason(), None);
    let (store, backup) = (node.home.join("store"), node.scratch("backup"));
    fs::rename(&store, &backup).unwrap();
    assert_mentions(&reason().unwrap(), &["store was missing"]);
    copy(&backup, &store);
    assert_mentions(&reason().unwrap(), &["restored backup"]);
}

#[test]
fn a_key_that_comes_back_to_its_old_home_is_held_like_any_import() {
    let mut node = Daemon::start();
    node.stop();
    node.cli(["key", "import", "-"]).input(node.cli(["key", "export"]).ok()).ok();
    node.launch();
    assert_held(&node, Signing::Recovering, "imported");
}

#[test]
fn a_home_that_is_renamed_backed_up_or_checked_signs_with_no_ceremony() {
    let mut node = Daemon::start();
    append_numbers(&node, 1..=1);
    node.stop();
    copy(&node.home, &node.scratch("backup"));
    node.cli(["check", "--repair"]).ok();
    let moved = node.scratch("elsewhere");
    fs::rename(&node.home, &moved).unwrap();
    node.home = moved;
    node.launch();
    append_numbers(&node, 2..=2);
}

#[test]
fn a_home_whose_files_are_only_touched_is_no_copy() {
    let mut node = Daemon::start();
    let (home, archive) = (node.home.clone(), node.scratch("backup.tar"));
    let owner = rustix::process::getuid().as_raw().to_string();
    let touches: [(&str, &[&dyn AsRef<OsStr>]); 3] = [
        ("chown", &[&"-R", &owner, &home]),
        ("chmod", &[&"-R", &"go-rwx", &home]),
        ("tar", &[&"--atime-preserve", &"-C", &home, &"-cf", &archive, &"."]),
    ];
    for (seq, (program, args)) in (1..).zip(touches) {
        node.kill();
        let aged = Instant::now() + Duration::from_millis(150);
        wait_until("the files have aged", || Instant::now() > aged);
        tool(program, args);
        assert_eq!(node.cli(["key", "show"]).json::<api::Key>().signing, Signing::Ready);
        node.launch();
        append_numbers(&node, seq..=seq);
    }
}

#[test]
fn a_backup_of_a_running_node_that_is_put_back_in_place_is_noticed() {
    for deletes in [false, true] {
        let mut node = Daemon::start();
        append_numbers(&node, 1..=5);
        let (store, backup) = (node.home.join("store"), node.scratch("backup"));
        wait_until("the checkpoint is written", || store.join("checkpoint").exists());
        copy(&store, &backup);
        append_numbers(&node, 6..=10);
        node.kill();
        if deletes {
            restore_differences(&backup, &store, true)
        } else {
            copy(&backup, &store)
        }
        node.launch();
        assert_eq!(node.status().seq, 5);
        assert_held(&node, Signing::Recovering, "restored backup");
    }
}

/// Runs `attempt` until it has been quick enough to fall within the wait after a start.
pub(super) fn within_the_hold(mut attempt: impl FnMut() -> bool) {
    assert!((0..10).any(|_| attempt()), "no attempt ended before the hold could");
}

#[test]
fn after_a_snapshot_is_rolled_back_appends_wait_for_the_first_round_and_are_then_refused() {
    within_the_hold(|| {
        // A snapshot keeps every file's identity, which hard links do for the stamps.
        let (mut node, mut neighbour, backup) = backed_up_at_five(|home, backup| {
            copy(home, backup);
            tool("cp", &[&"-al", &home.join("store/stamps"), &backup.with_file_name("stamps")]);
        });
        restore_differences(&backup, &node.home, true);
        fs::remove_dir_all(node.home.join("store/stamps")).unwrap();
        fs::rename(backup.with_file_name("stamps"), node.home.join("store/stamps")).unwrap();

        node.flags = vec!["--bootstrap".into(), neighbour.address()];
        neighbour.process().signal(Signal::STOP);
        let started = Instant::now();
        node.launch();
        let (mut client, status) = (node.client(), node.status());
        let append = thread::spawn(move || client.append("a fork"));
        neighbour.process().signal(Signal::CONT);
        let outcome = append.join().unwrap();
        if started.elapsed() >= STARTUP_HOLD {
            return false;
        }
        assert_eq!((status.seq, status.signing), (5, Signing::Starting));
        assert_eq!(outcome.unwrap_err().code(), Some(ErrorCode::GUARDED));
        assert_held(&node, Signing::KeyInUse, "rolled back");
        recover(&node, &neighbour, 10);
        true
    });
}

#[test]
fn a_node_whose_peers_are_all_down_signs_after_the_wait_but_not_for_a_client_that_gave_up() {
    within_the_hold(|| {
        let node = Daemon::start_with(&["--bootstrap", &unused_address()]);
        let mut impatient = node.client();
        impatient.set_timeout(Some(Duration::from_millis(50))).unwrap();
        let outcome = impatient.append("abandoned");
        drop(impatient);
        if node.status().signing != Signing::Starting {
            return false;
        }
        outcome.unwrap_err();
        append_numbers(&node, 1..=2);
        true
    });
}

#[test]
fn an_own_header_that_cannot_be_stored_keeps_the_node_from_signing_short_of_force() {
    let unresolved = |log: &[_]| bundle(&log[2..]);
    let with_a_damaged_payload = |log: &[_]| bundle(&log[2..]).replace("\"bSAz\"", "\"bSA0\"");
    for spoil in [unresolved, with_a_damaged_payload] {
        let (mut node, neighbour) = (Daemon::start(), Daemon::start());
        let log = Forger::with_key_of(&node).write_many("m", 3);
        node.cli(["import", "-"]).input(spoil(&log)).run().expect(1);
        node.kill();
        node.launch();
        assert_held(&node, Signing::KeyInUse, "in use elsewhere");

        neighbour.import(&log[..1]);
        node.connect(&neighbour);
        node.cli(["key", "confirm"]).fails(&["is number 1", "signed number 3", "--force"]);
        node.cli(["key", "confirm", "--force"]).ok();
        node.restart();
        append_numbers(&node, 2..=2);
    }
}

#[test]
fn an_unresolved_own_header_needs_no_force_once_its_parents_have_come() {
    let (node, neighbour) = (Daemon::start(), Daemon::start());
    let mut elsewhere = Forger::with_key_of(&node);
    let log: Vec<_> = numbers(3).iter().map(|text| elsewhere.write(text)).collect();
    node.cli(["import", "-"]).input(bundle(&log[2..])).run().expect(1);
    neighbour.import(&log);
    recover(&node, &neighbour, 3);
}

#[test]
fn importing_ones_own_export_is_no_sign_of_another_signer() {
    let node = Daemon::start();
    append_numbers(&node, 1..=3);
    node.cli(["import", "-"]).input(node.cli(["export"]).ok()).ok();
    append_numbers(&node, 4..=4);
}

/// A second node that was forced to sign with the first one's key, and has its log.
fn twin_of(node: &Daemon) -> Daemon {
    let mut twin = Daemon::prepare(&[]);
    twin.cli(["key", "import", "-"]).input(node.cli(["key", "export"]).ok()).ok();
    twin.launch();
    twin.cli(["import", "-"]).input(node.cli(["export"]).ok()).ok();
    twin.cli(["key", "confirm", "--force"]).ok();
    twin
}

#[test]
fn a_message_under_the_key_that_the_node_did_not_sign_stops_it_until_a_confirmation() {
    let mut node = Daemon::start();
    append_numbers(&node, 1..=2);
    let (twin, neighbour) = (twin_of(&node), Daemon::start());
    append_numbers(&twin, 3..=3);
    twin.connect(&neighbour);
    node.connect(&neighbour);
    converge(&[&node, &twin, &neighbour]);
    drop(twin);
    assert_mentions(&node.cli(["status"]).ok(), &["in use elsewhere"]);
    node.kill();
    node.launch();
    assert_held(&node, Signing::KeyInUse, "in use elsewhere");
    recover(&node, &neighbour, 3);
}

#[test]
fn two_nodes_that_share_a_key_explain_the_same_fork_and_a_new_key_starts_afresh() {
    let mut node = Daemon::start();
    append_numbers(&node, 1..=2);
    let (mut twin, author) = (twin_of(&node), node.author());
    let old_key = node.cli(["key", "export"]).ok();
    let mut witnesses = [node.append("here").id, twin.append("there").id];
    witnesses.sort();
    node.connect(&twin);
    converge(&[&node, &twin]);
    assert_eq!(node.cli(["proof", "me"]).ok(), twin.cli(["proof", "me"]).ok());
    let explanation = ["forked", "two messages numbered 3", "two places", "bftlog key new"];
    for node in [&node, &twin] {
        let log = node.state(author).unwrap();
        assert_eq!((log.seq, &log.forks[..]), (2, &witnesses[..]));
        assert_mentions(&node.status().warnings.join("\n"), &explanation);
        node.cli(["key", "confirm", "--force"]).fails(&explanation);
        node.cli(["append", "more"]).fails(&explanation);
        wait_until("it logs the fork", || node.logged().contains("own log has forked"));
    }

    node.cli(["key", "new"]).ok();
    assert_eq!(node.cli(["append", "<1>"]).json::<MessageRecord>().seq, 1);
    twin.stop();
    twin.cli(["key", "new"]).ok();
    node.kill();
    for (node, seq) in [(&mut node, 2), (&mut twin, 1)] {
        node.launch();
        append_numbers(node, seq..=seq);
        let retired = node.home.join(format!("retired-keys/{author}.key"));
        assert_eq!(fs::read_to_string(retired).unwrap(), old_key);
    }
}

#[test]
fn a_damaged_key_file_stops_the_node_and_is_kept_when_it_is_replaced() {
    let mut node = Daemon::start();
    let (key, path) = (node.cli(["key", "export"]).ok(), node.home.join("author.key"));
    node.stop();
    flip(&path, key.split(' ').nth(1).unwrap());
    let damaged = fs::read(&path).unwrap();
    node.run_command().fails(&["author.key", "damaged", "key import --replace"]);
    node.cli(["key", "import", "-"]).input(&*key).fails(&["--replace"]);
    node.cli(["key", "import", "-", "--replace"]).input(&*key).ok();
    assert_eq!(node.cli(["key", "export"]).ok(), key);
    assert_eq!(fs::read(&files_under(&node.home.join("retired-keys"))[0]).unwrap(), damaged);
}
