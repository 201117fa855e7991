//! Power cuts in the midst of each kind of writing. `BFTLOG_POWER_CUTS` sets how many.
//!
//! A real node dies just before a random `fsync` or `rename`, and a share of the pages that it had
//! not synced is lost. It must then start unaided, ready to sign, with all that anyone was told.

use std::{collections::BTreeMap, sync::LazyLock, thread};

use bftlog_client::{Author, Client, Error, LogRecord};
use bftlog_core::{Authentic, Network};
use bftlog_store::Store;
use bftlog_workload::Live;
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::{disk::Disk, *};

/// The shares of unsynced pages that reach the disk.
const LUCK: [f64; 5] = [0.0, 0.1, 0.5, 0.9, 1.0];
const WORKS: [Work; 7] = {
    use Work::*;
    [SmallAppends, BulkAppends, Import, FirstSync, NewSegments, Compaction, Upgrade]
};
/// About how many steps a start in an existing home takes.
const START_STEPS: u64 = 8;

static HISTORY: LazyLock<Vec<Authentic>> = LazyLock::new(|| Live::new(50, 1).take(3000).collect());

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Work {
    SmallAppends,
    BulkAppends,
    Import,
    FirstSync,
    NewSegments,
    Compaction,
    Upgrade,
}

impl Work {
    /// A stopped node that is ready for this work.
    fn prepare(self, seed: &Daemon) -> Daemon {
        if self == Self::Upgrade {
            return upgrade::original_home("v1");
        }
        let mut node = Daemon::prepare(&[]);
        let mut store = Store::open(&node.home.join("store"), &Network::default()).unwrap();
        match self {
            Self::NewSegments => store.set_segment_bytes(20_000).unwrap(),
            Self::FirstSync => node.flags = vec!["--bootstrap".into(), seed.address()],
            Self::Compaction => {
                store.set_segment_bytes(60_000).unwrap();
                let mut junk = Forger::new(1);
                for batch in HISTORY[..400].chunks(40) {
                    for message in batch.iter().chain(&junk.write_many("junk", 20)) {
                        store.replica_mut().admit(message).unwrap();
                    }
                    store.commit().unwrap();
                }
                node.configure(format!("block = [\"{}\"]", junk.author()));
            }
            _ => {}
        }
        drop(store);
        node.cli(["key", "new"]).ok();
        node
    }

    /// The step at which to die. Each range ends within what its work takes.
    fn fatal_step(self, rng: &mut StdRng) -> u64 {
        match self {
            Self::Upgrade => rng.random_range(1..70),
            Self::NewSegments | Self::Compaction => START_STEPS + rng.random_range(0..70),
            Self::SmallAppends => START_STEPS + rng.random_range(0..30),
            Self::BulkAppends | Self::Import | Self::FirstSync => {
                START_STEPS + rng.random_range(0..16)
            }
        }
    }

    /// Does the work, and then small appends, until the node dies.
    fn run(self, home: &Path, told: &mut Told) -> Result<(), Error> {
        let client = &mut Client::connect(home)?;
        let append = |client: &mut Client, told: &mut Told, count| {
            let appended = client.call(&api::Append::new(vec![vec![b'.'; 256]; count]))?;
            let last = appended.messages.last().unwrap();
            told.insert(last.author, (last.seq, last.id.to_string()));
            Ok::<_, Error>(())
        };
        match self {
            Self::SmallAppends | Self::Upgrade => {}
            Self::BulkAppends => loop {
                append(client, told, 4096)?;
            },
            Self::NewSegments => loop {
                append(client, told, 30)?;
            },
            Self::Import => {
                for batch in HISTORY.chunks(300) {
                    let mut request = api::Import::default();
                    let raw = |it| serde_json::value::to_raw_value(&record(it)).unwrap();
                    request.messages = batch.iter().map(raw).collect();
                    client.call(&request)?;
                    look(client, told)?;
                }
            }
            Self::FirstSync => {
                while client.status()?.messages < HISTORY.len() as u64 {
                    look(client, told)?;
                }
            }
            Self::Compaction => {
                look(client, told)?;
                told.remove(&Forger::new(1).author());
                let mut other = Client::connect(home)?;
                thread::spawn(move || other.call(&api::Compact::default()));
                for _ in 0..10 {
                    append(client, told, 1)?;
                    thread::sleep(std::time::Duration::from_millis(20));
                }
            }
        }
        loop {
            append(client, told, 1)?;
        }
    }
}

/// The newest message of each log that a client has been told of: its seq and its id.
type Told = BTreeMap<Author, (u64, String)>;

fn look(client: &mut Client, told: &mut Told) -> Result<(), Error> {
    let logs: Vec<LogRecord> = client.collect(&api::Frontier::default())?;
    told.extend(logs.iter().filter_map(|it| Some((it.author, (it.seq, it.last?.to_string())))));
    Ok(())
}

fn cut(number: u64, seed: &Daemon) {
    let (work, luck) = (WORKS[number as usize % WORKS.len()], LUCK[number as usize % LUCK.len()]);
    let rng = &mut StdRng::seed_from_u64(number);
    let (mut node, step, mut told) = (work.prepare(seed), work.fatal_step(rng), Told::new());
    eprintln!("cut {number}: {work:?}, before step {step}, with {luck} of the pages");
    let disk = Disk::under(&node);
    let mut process = disk.carry_until(step, node.run_command()).spawn();
    wait_until("the node dies", || {
        let refusal = work.run(&node.home, &mut told).err().and_then(|error| error.code());
        assert_eq!(refusal, None);
        process.has_ended()
    });
    let finished = process.wait();
    assert_eq!(finished.status.code(), None, "{}", finished.stderr);
    disk.cut_power(rng, luck);

    node.flags.clear();
    node.launch();
    let mut client = node.client();
    for (author, (seq, id)) in told {
        client.call(&api::Show::new(format!("{author}:{seq}:{id}"))).unwrap();
    }
    let status = client.status().unwrap();
    assert!(matches!(status.signing, Signing::Ready | Signing::Starting), "{status:?}");
    assert_eq!((&status.store[..], &status.warnings[..]), ("ok", &[][..]));
    if work == Work::Upgrade {
        let recorded = fixtures::recorded("v1");
        assert_eq!(status.messages - (status.seq - recorded.receipt.seq), recorded.messages);
    }
    assert_eq!(client.call(&api::Check::default()).unwrap().problems, [""; 0]);
}

#[test]
fn after_a_power_cut_during_any_writing_a_node_starts_with_all_that_anyone_was_told() {
    let every_pair = (WORKS.len() * LUCK.len()) as u64;
    let cuts = std::env::var("BFTLOG_POWER_CUTS").map_or(every_pair, |it| it.parse().unwrap());
    let seed = &Daemon::start();
    seed.import(HISTORY.iter());
    thread::scope(|scope| {
        for first in 0..2 {
            scope.spawn(move || (first..cuts).step_by(2).for_each(|number| cut(number, seed)));
        }
    });
}

#[test]
fn a_node_whose_sled_directory_is_deleted_or_garbled_starts_with_all_that_it_had() {
    let mut node = Work::NewSegments.prepare(&Daemon::prepare(&[]));
    node.launch();
    HISTORY[..1200].chunks(300).for_each(|batch| _ = node.import(batch));
    let mut request = api::Append::new(["once"]);
    request.idempotency_key = Some("kept".into());
    let (answer, digest) = (node.client().call(&request).unwrap(), node.status().digest);

    let (sled, rng) = (node.home.join("store/checkpoint"), &mut StdRng::seed_from_u64(0));
    for garbled in [None, Some("db"), Some("conf"), Some("")] {
        node.stop();
        match garbled {
            None => fs::remove_dir_all(&sled).unwrap(),
            Some(name) => files_under(&sled.join(name)).iter().for_each(|file| {
                let mut bytes = fs::read(file).unwrap();
                rng.fill(&mut bytes[..]);
                fs::write(file, bytes).unwrap();
            }),
        }
        node.launch();
        assert_eq!(node.client().call(&request).unwrap(), answer);
        assert_eq!((node.status().digest, node.status().signing), (digest, Signing::Ready));
    }
    node.stop();
    assert_eq!(node.logged().matches("checkpoint again").count(), 4);
}
