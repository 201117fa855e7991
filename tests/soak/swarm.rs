//! The daemons of a soak, and what is done to them.

use std::{fs, time::Instant};

use bftlog_client::api;
use rand::{RngExt, SeedableRng, rngs::StdRng};
use tempfile::TempDir;

use crate::harness::{BINARY, Daemon, Invocation, Signal, converge};

const DAEMONS: usize = 10;
/// The first so many, the bootstrap node among them, are killed and stopped. The others live long
/// enough to show a leak.
const CHURNED: usize = 6;
/// At the default rate, the store starts a new volume every four minutes.
const PAYLOAD_BYTES: usize = 1000;

pub(crate) struct Swarm {
    daemons: Vec<Daemon>,
    /// How many appends each daemon has acknowledged.
    acknowledged: [u64; DAEMONS],
    bootstrap: Option<String>,
    down: Option<usize>,
    kills: u32,
    stops: u32,
    random: StdRng,
    /// Holds a copy of the binary, so that a build during the soak changes nothing.
    programs: TempDir,
}

impl Swarm {
    pub(crate) fn start() -> Self {
        let programs = tempfile::tempdir().unwrap();
        fs::copy(BINARY, programs.path().join("bftlog")).unwrap();
        let mut swarm = Self {
            daemons: (0..DAEMONS).map(|_| Daemon::prepare(&[])).collect(),
            acknowledged: [0; DAEMONS],
            bootstrap: None,
            down: None,
            kills: 0,
            stops: 0,
            random: StdRng::seed_from_u64(1),
            programs,
        };
        swarm.launch(0);
        swarm.bootstrap = Some(swarm.daemons[0].address());
        (1..DAEMONS).for_each(|index| swarm.launch(index));
        swarm
    }

    fn launch(&mut self, index: usize) {
        let daemon = &mut self.daemons[index];
        let bootstrap = self.bootstrap.iter().filter(|_| index > 0);
        let command = Invocation::of(self.programs.path().join("bftlog"))
            .env("BFTLOG_HOME", &daemon.home)
            .args(["run", "--listen", &daemon.listen])
            .args(bootstrap.flat_map(|address| ["--bootstrap", address]));
        daemon.launch_as(command);
    }

    /// The process ids of the daemons that are never stopped.
    pub(crate) fn steady_processes(&mut self) -> impl Iterator<Item = u32> {
        self.daemons[CHURNED..].iter_mut().map(|daemon| daemon.process().id())
    }

    pub(crate) fn appended(&self) -> u64 {
        self.acknowledged.iter().sum()
    }

    /// Appends on one running daemon, on top of all that it has from the others.
    pub(crate) fn append(&mut self, count: usize) {
        let running: Vec<_> = (0..DAEMONS).filter(|index| self.down != Some(*index)).collect();
        let index = running[self.random.random_range(..running.len())];
        let payloads = (0..count).map(|_| self.random.random::<[u8; PAYLOAD_BYTES]>());
        let mut append = api::Append::new(payloads);
        append.dep_all = true;
        let appended = self.daemons[index].client().call(&append).unwrap();
        self.acknowledged[index] += appended.messages.len() as u64;
    }

    /// Restarts the daemon that is down, and takes another down: two times in three by `kill -9`.
    pub(crate) fn churn(&mut self) {
        let victim = self.random.random_range(..CHURNED);
        if let Some(index) = self.down.replace(victim) {
            self.launch(index);
        }
        if self.random.random_ratio(2, 3) {
            self.kills += 1;
            self.daemons[victim].kill();
        } else {
            self.stops += 1;
            self.daemons[victim].end_with(Signal::TERM).expect(0);
        }
    }

    /// Brings every daemon up, and asserts that all hold exactly what was acknowledged.
    pub(crate) fn settle(&mut self) {
        let start = Instant::now();
        if let Some(index) = self.down.take() {
            self.launch(index);
        }
        converge(&self.daemons.iter().collect::<Vec<_>>());
        for (daemon, acknowledged) in self.daemons.iter().zip(self.acknowledged) {
            let status = daemon.status();
            assert_eq!((status.seq, status.forked), (acknowledged, 0));
            assert_eq!((status.messages, status.store.as_str()), (self.appended(), "ok"));
        }
        println!(
            "{DAEMONS} daemons, {} messages, {} kills, {} clean stops; digests equal {:.1?} after \
             the last restart",
            self.appended(),
            self.kills,
            self.stops,
            start.elapsed(),
        );
    }
}
