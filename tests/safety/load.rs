//! Large histories and many clients cost a node what they should, by the kernel's counts.

use std::{process::Stdio, thread};

use bftlog_client::{Client, ErrorCode};
use bftlog_core::Network;
use bftlog_store::Store;
use bftlog_workload::{Live, sign};

use super::*;

#[test]
fn serving_a_live_shaped_history_of_many_segments_reads_it_about_once() {
    for (authors, count) in [(100, 3000), (100, 30_000), (1000, 30_000)] {
        let mut seed = Daemon::prepare(&[]);
        let mut store = Store::open(&seed.home.join("store"), &Network::default()).unwrap();
        store.set_segment_bytes(500_000).unwrap();
        for batch in Vec::from_iter(Live::new(authors, 1).take(count)).chunks(500) {
            batch.iter().for_each(|message| _ = store.replica_mut().admit(message).unwrap());
            store.commit().unwrap();
        }
        drop(store);
        seed.launch();

        let (before, node) = (reads(&mut seed), Daemon::start());
        node.connect(&seed);
        converge(&[&node, &seed]);
        let ([calls, bytes], size) = (reads(&mut seed), seed.status().bytes);
        let (calls, bytes) = (calls - before[0], bytes - before[1]);
        // The start of each log is found from its tip, in a logarithmic number of small reads.
        // Following the logs' chains would then take two reads or more for each message.
        let look_ups = 40 * authors as u64;
        eprintln!("{calls} reads of {bytes} bytes, for {count} messages of {size}");
        assert!(calls <= look_ups + count as u64 / 2, "{calls} reads for {count} messages");
        assert!(bytes <= 1000 * look_ups + 2 * size, "{bytes} bytes read for {size}");
        assert_eq!(node.status().messages, count as u64);
    }
}

#[test]
fn the_impact_of_a_fork_with_a_thread_over_all_its_branches_takes_little_memory() {
    impact_of_a_thread_over(1500);
}

#[test]
#[ignore = "it prints eight million ids"]
fn it_takes_as_little_with_four_thousand_branches() {
    impact_of_a_thread_over(4000);
}

fn impact_of_a_thread_over(branches: usize) {
    let (mut node, forker) = (Daemon::start(), Forger::new(1));
    let siblings: Vec<_> = (0..branches).map(|it| forker.clone().write(it.to_string())).collect();
    let mut thread = Vec::new();
    for (number, sibling) in (0u32..).zip(&siblings) {
        let mut seed = [9; 32];
        seed[..4].copy_from_slice(&number.to_le_bytes());
        let mut author = Forger { key: bftlog_core::SecretKey::from_bytes(seed), last: None };
        let deps: Vec<_> = thread.last().into_iter().chain([sibling]).collect();
        thread.push(author.write_on(&deps, ""));
    }
    node.import(siblings.iter().chain(&thread));
    node.restart();

    let before = node.process().peak_memory_bytes();
    node.cli(["impact", "--json", &forker.author().to_string()]).stdout(Stdio::null()).ok();
    let grown = node.process().peak_memory_bytes() - before;
    // With 1,500 branches it prints 1.1 million ids, which are 36 MB.
    assert!(grown < 8 << 20, "the node grew by {grown} bytes");
}

#[test]
fn rivals_of_a_message_whose_log_names_many_authors_take_little_memory() {
    let firsts: Vec<_> = (1..=15_000).map(|author| sign(author, None, &[], "")).collect();
    let mut log = Vec::new();
    for deps in firsts.chunks(firsts.len().div_ceil(62)) {
        log.push(sign(0, log.last(), &Vec::from_iter(deps), ""));
    }
    let rivals: Vec<_> = (0..4000).map(|it| sign(0, log.last(), &[], it.to_string())).collect();
    let mut node = Daemon::start();
    node.import(firsts.iter().chain(&log));
    node.restart();

    let before = node.process().peak_memory_bytes();
    assert_eq!(node.import(&rivals).added, 4000);
    let grown = node.process().peak_memory_bytes() - before;
    assert!(grown < 24 << 20, "the node grew by {grown} bytes");
}

#[test]
fn twenty_imports_at_once_wait_their_turn() {
    let node = &Daemon::start();
    thread::scope(|scope| {
        for seed in 1..=20 {
            scope.spawn(move || assert_eq!(node.import([&Forger::new(seed).write("")]).added, 1));
        }
    });
    assert_eq!(node.status().messages, 20);
}

#[test]
fn a_want_of_descriptors_is_named_and_passes() {
    let mut node = Daemon::prepare(&[]);
    fixtures::write_store(&node.home.join("store"));
    let script = r#"ulimit -n 256; exec "$0" run --no-discovery --listen "$1""#;
    let run = Invocation::of("sh").args(["-c", script, BINARY, &node.listen]);
    node.launch_as(run.env("BFTLOG_HOME", &node.home));

    let (mut clients, mut refusals) = (vec![node.client()], Vec::new());
    for _ in 0..120 {
        let mut client = Client::connect(&node.home).unwrap();
        match client.status() {
            Ok(_) => clients.push(client),
            Err(error) => refusals.push(error),
        }
    }
    assert!(clients.len() >= 80 && !refusals.is_empty(), "{} were served", clients.len());
    for refusal in refusals {
        assert_eq!(refusal.code(), Some(ErrorCode::LIMIT));
        assert_mentions(&refusal.to_string(), &["256 open files", "ulimit -n"]);
    }
    assert_eq!(clients[0].call(&api::Check::default()).unwrap().problems, [""; 0]);
    clients[0].append("with every place taken").unwrap();

    clients.clear();
    let status = wait_for("a place is free", || Client::connect(&node.home).ok()?.status().ok());
    assert_eq!((&status.store[..], status.warnings), ("ok", vec![]));
}

#[test]
fn a_read_that_finds_no_descriptor_is_not_taken_for_damage() {
    use rustix::process::{Pid, Resource, Rlimit, prlimit};
    let mut node = Daemon::prepare(&[]);
    let mut store = Store::open(&node.home.join("store"), &Network::default()).unwrap();
    store.set_segment_bytes(1).unwrap();
    drop(store);
    node.launch();
    node.append(&".".repeat(2000));
    // The checkpoint is past that message's segment, so the next start does not open it.
    node.restart();
    let (mut client, pid) = (node.client(), Pid::from_raw(node.process().id() as i32));
    let messages = client.status().unwrap().messages;

    let maximum = rustix::process::getrlimit(Resource::Nofile).maximum;
    let usual = prlimit(pid, Resource::Nofile, Rlimit { current: Some(3), maximum }).unwrap();
    let error = client.collect(&api::Export::default()).unwrap_err();
    assert_mentions(&error.to_string(), &["just now", "limit of 3 open files"]);
    prlimit(pid, Resource::Nofile, usual).unwrap();
    assert_eq!(client.call(&api::Check::default()).unwrap().messages, messages);
    assert_eq!(node.status().store, "ok");
}
