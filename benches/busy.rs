//! How long requests wait while a node serves, syncs or compacts a live-shaped history.

use std::{thread, time::Duration};

use bftlog_client::{Client, api};

use crate::{
    cold::MILLION,
    harness::{Daemon, Forger, record, wait_until},
    history::{Histories, PAYLOAD_BYTES, Shape, node},
    measure::{heading, median, peak_mib, percentile, seconds},
    scale::TEN_MILLION,
};

const IDLE_APPENDS: usize = 500;
const PAUSE: Duration = Duration::from_millis(5);
/// Junk is imported after this many probes, so that compaction has to rewrite every segment.
const PROBES_PER_JUNK: usize = 4;

pub(crate) fn million(histories: &Histories) {
    table(histories, MILLION);
}

pub(crate) fn ten_million(histories: &Histories) {
    table(histories, TEN_MILLION);
}

/// A client, and how long its requests have taken.
struct Probe {
    client: Client,
    statuses: Vec<f64>,
    appends: Vec<f64>,
}

impl Probe {
    fn new(node: &Daemon) -> Self {
        Self { client: node.client(), statuses: Vec::new(), appends: Vec::new() }
    }

    fn ask(&mut self) {
        self.statuses.push(seconds(|| self.client.status().unwrap()));
        self.appends.push(seconds(|| self.client.append([0; PAYLOAD_BYTES]).unwrap()));
        thread::sleep(PAUSE);
    }

    fn print(&self, label: &str, idle: f64) {
        let [status, append] = [&self.statuses, &self.appends].map(|all| {
            let p99 = percentile(all.iter().copied(), 99);
            format!("{:.1} ms, {:.0}×", p99 * 1e3, p99 / idle)
        });
        println!("| {label} | {status} | {append} | {} |", self.appends.len());
    }
}

fn table(histories: &Histories, shape: Shape) {
    let (seed, mut replica) = (histories.serve(shape), node(&[]));
    replica.launch();
    let mut client = replica.client();
    let idle =
        median((0..IDLE_APPENDS).map(|_| seconds(|| client.append([0; PAYLOAD_BYTES]).unwrap())));

    let (mut serving, mut syncing, mut junk) =
        (Probe::new(&seed), Probe::new(&replica), Forger::new(1));
    replica.connect(&seed);
    wait_until("the sync has begun", || client.status().unwrap().logs > 1);
    while client.status().unwrap().messages < shape.count() as u64 {
        for _ in 0..PROBES_PER_JUNK {
            serving.ask();
            syncing.ask();
        }
        let mut import = api::Import::default();
        import.messages = vec![serde_json::value::to_raw_value(&record(&junk.write(""))).unwrap()];
        client.call(&import).unwrap();
    }
    replica.cli(["sync"]).ok();
    drop(seed);

    replica.cli(["block", &junk.author().to_string()]).ok();
    let mut compacting = Probe::new(&replica);
    client.set_timeout(None).unwrap();
    let compaction = thread::spawn(move || {
        seconds(|| assert!(client.call(&api::Compact::default()).unwrap().dropped > 0))
    });
    while !compaction.is_finished() {
        compacting.ask();
    }
    heading(&[&shape.to_string(), "p99 of `status`", "p99 of `append`", "Requests of each"]);
    serving.print("serving a first sync", idle);
    syncing.print("syncing", idle);
    compacting.print("compacting", idle);
    println!(
        "\nThe multiples are of the median idle append, {:.2} ms. Compaction took {:.1} s, and the \
         node's peak was {:.0} MiB.",
        idle * 1e3,
        compaction.join().unwrap(),
        peak_mib(replica.process()),
    );
}
