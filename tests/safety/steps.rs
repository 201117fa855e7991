//! A kill or a power cut before each `fsync` and each `rename` of the operations that have many.

use std::{fs, path::Path};

use bftlog_client::{
    Client,
    api::{self, Signing},
};
use rand::{SeedableRng, rngs::StdRng};

use super::{disk::Disk, *};

/// Runs `attempt` with later and later steps as the fatal one, until it says that it got through.
///
/// Every third step gets a kill or a power cut. With `BFTLOG_CRASH_ROUNDS` set, each gets both.
fn at_each_step(mut attempt: impl FnMut(u64, &mut dyn FnMut(Disk)) -> bool) {
    let is_thorough = std::env::var_os("BFTLOG_CRASH_ROUNDS").is_some();
    for turn in 1.. {
        let (step, loses_power) =
            (if is_thorough { turn / 2 + 1 } else { 3 * turn }, turn % 2 == 0);
        eprintln!("step {step}, losing power: {loses_power}");
        let mut crash = |disk: Disk| {
            if loses_power {
                disk.cut_power(&mut StdRng::seed_from_u64(step), 0.0);
            }
        };
        if attempt(step, &mut crash) && loses_power {
            return assert!(step > 6, "the disk was not in use");
        }
    }
}

/// Runs a node until it dies, or `work` succeeds on it. Returns whether it did.
fn run_node(command: Invocation, home: &Path, work: impl Fn(Client) -> bool) -> bool {
    let mut process = command.spawn();
    let got_through = wait_for("the node works or dies", || match process.has_ended() {
        true => Some(false),
        false => Client::connect(home).is_ok_and(&work).then_some(true),
    });
    let finished = process.end_with(Signal::KILL);
    assert_eq!(finished.status.code(), None, "{}", finished.stderr);
    got_through
}

#[test]
fn a_first_start_that_is_cut_short_anywhere_leaves_a_home_that_signs() {
    at_each_step(|step, crash| {
        let mut node = Daemon::prepare(&[]);
        let disk = Disk::under(&node);
        let command = disk.carry_until(step, node.run_command());
        let acknowledged = run_node(command, &node.home, |mut it| it.append("first").is_ok());
        crash(disk);
        node.launch();
        assert!(node.client().append("next").unwrap().seq > u64::from(acknowledged));
        acknowledged
    });
}

#[test]
fn a_change_of_key_that_is_cut_short_anywhere_loses_no_key() {
    at_each_step(|step, crash| {
        let node = Daemon::prepare(&[]);
        let old = node.cli(["key", "new"]).json::<api::Key>().author;
        let disk = Disk::under(&node);
        let got_through = disk.carry_until(step, node.cli(["key", "new"])).run().status.success();
        crash(disk);
        let key: api::Key = node.cli(["key", "show"]).json();
        assert!(key.author != old || !got_through);
        assert!(key.author == old || (key.retired == [old] && key.signing == Signing::Ready));
        got_through
    });
}

#[test]
fn a_repair_that_is_cut_short_anywhere_is_finished_by_the_next() {
    let mut original = Daemon::start();
    append_numbers(&original, 1..=10);
    original.stop();
    flip(&newest_segment(&original.home), "<8>");
    let damaged = fs::read(newest_segment(&original.home)).unwrap();
    at_each_step(|step, crash| {
        let node = Daemon::prepare(&[]);
        tool("cp", &[&"-R", &original.home, &node.home]);
        let (disk, repair) = (Disk::under(&node), || node.cli(["check", "--repair"]));
        let got_through = disk.carry_until(step, repair()).run().status.success();
        crash(disk);
        assert_eq!(repair().json::<api::Checked>().messages, 9);
        assert_mentions(&node.cli(["key", "show"]).ok(), &["repaired"]);
        let [aside] = &set_aside(&node.home)[..] else { panic!("not one store is set aside") };
        assert!(fs::read(newest_segment(aside)).unwrap() == damaged);
        got_through
    });
}

#[test]
fn a_repair_that_is_cut_short_between_its_renames_is_finished_by_the_next_start() {
    let mut node = Daemon::start();
    append_numbers(&node, 1..=10);
    node.stop();
    flip(&newest_segment(&node.home), "<8>");
    node.cli(["check", "--repair"]).ok();
    fs::rename(node.home.join("store"), node.home.join("store.repairing")).unwrap();
    node.launch();
    assert_eq!(node.payloads("me"), numbers(7));
    assert_held(&node, Signing::Recovering, "repaired");
}
