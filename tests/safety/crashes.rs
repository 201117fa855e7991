//! Kills and power cuts at random moments. `BFTLOG_CRASH_ROUNDS` sets how many.

use std::{collections::HashSet, path::Path, thread, time::Duration};

use bftlog_client::{
    Client, Error, MessageRecord,
    api::{self, Signing},
};
use rand::{RngExt, SeedableRng, rngs::StdRng};

use super::disk::Disk;
use crate::harness::*;

/// A client that appends without a pause, and retries the request whose answer it lost.
#[derive(Default)]
struct Writer {
    name: usize,
    requests: usize,
    acknowledged: Vec<MessageRecord>,
}

impl Writer {
    fn append(&mut self, client: &mut Client) -> Result<(), Error> {
        let label = format!("{}/{}", self.name, self.requests);
        let padding = ".".repeat([0, 0, 200, 0, 0, 200, 9000][self.requests % 7]);
        let payloads = (0..=self.requests % 3).map(|part| format!("{label}/{part}{padding}"));
        let mut request = api::Append::new(payloads);
        request.idempotency_key = Some(label);
        self.acknowledged.extend(client.call(&request)?.messages);
        self.requests += 1;
        Ok(())
    }

    fn run_until_the_end(&mut self, home: &Path) {
        let Ok(mut client) = Client::connect(home) else { return };
        let error = std::iter::repeat_with(|| self.append(&mut client)).find_map(Result::err);
        assert_eq!(error.as_ref().and_then(Error::code), None, "{error:?}");
    }
}

struct Trial {
    node: Daemon,
    neighbour: Daemon,
    writers: [Writer; 3],
    rng: StdRng,
    loses_power: bool,
}

impl Trial {
    fn run(loses_power: bool) {
        let rounds = std::env::var("BFTLOG_CRASH_ROUNDS").map_or(12, |it| it.parse().unwrap());
        let neighbour = Daemon::start();
        let node = Daemon::prepare(&["--bootstrap", &neighbour.address()]);
        let writers = [0, 1, 2].map(|name| Writer { name, ..Writer::default() });
        let rng = StdRng::seed_from_u64(u64::from(loses_power));
        let mut trial = Self { node, neighbour, writers, rng, loses_power };
        (0..rounds).for_each(|round| trial.round(round));
        trial.finish();
    }

    fn round(&mut self, round: u64) {
        let disk = Disk::under(&self.node);
        let command = self.node.run_command();
        let command = if self.loses_power { disk.carry(command) } else { command };
        match round % 4 {
            0 => {
                let process = command.spawn();
                thread::sleep(Duration::from_micros(self.rng.random_range(0..60_000)));
                assert_eq!(process.end_with(Signal::KILL).status.code(), None);
            }
            phase => {
                if phase == 2 {
                    let mut request = api::Append::new((0..400).map(|it| it.to_string()));
                    request.dep_all = true;
                    self.neighbour.client().call(&request).unwrap();
                }
                self.node.launch_as(command);
                self.work_and_die((phase == 3).then_some(round));
            }
        }
        if self.loses_power {
            let luck = [0.0, 0.5, 0.9][self.rng.random_range(0..3)];
            disk.cut_power(&mut self.rng, luck);
        }
        if round % 5 == 4 {
            self.node.cli(["check"]).ok();
        }
    }

    fn work_and_die(&mut self, compaction: Option<u64>) {
        let (home, mut client) = (self.node.home.clone(), self.node.client());
        let status = client.status().unwrap();
        assert!(matches!(status.signing, Signing::Ready | Signing::Starting), "{status:?}");
        let acknowledged = self.writers.iter().flat_map(|it| it.acknowledged.last());
        assert!(acknowledged.map(|it| it.seq).max() <= Some(status.seq), "a message is lost");

        if let Some(round) = compaction {
            let mut junk = Forger::new((round / 4) as u8);
            self.node.import(&junk.write_many("junk", 3));
            self.node.cli(["block", &junk.author().to_string()]).ok();
        }
        let (delay, awaits_append) = (self.rng.random_range(0..60_000), self.rng.random_bool(0.7));
        thread::scope(|scope| {
            for writer in &mut self.writers {
                scope.spawn(|| writer.run_until_the_end(&home));
            }
            if awaits_append {
                wait_until("the node appends, or will not", || {
                    let now = client.status().unwrap();
                    now.seq > status.seq || !now.warnings.is_empty()
                });
            }
            if compaction.is_some() {
                scope.spawn(|| {
                    let outcome = client.call(&api::Compact::default());
                    assert_eq!(outcome.as_ref().err().and_then(Error::code), None, "{outcome:?}");
                });
            }
            thread::sleep(Duration::from_micros(delay));
            assert_eq!(self.node.end_with(Signal::KILL).status.code(), None);
        });
    }

    fn finish(mut self) {
        self.node.launch();
        self.writers.iter_mut().for_each(|it| it.append(&mut self.node.client()).unwrap());
        // Their digests differ by the blocked authors.
        wait_until("each has the other's log", || {
            let authors = [self.node.author(), self.neighbour.author()];
            authors.iter().all(|it| self.node.state(*it) == self.neighbour.state(*it))
        });

        let mut acknowledged: Vec<_> =
            self.writers.into_iter().flat_map(|it| it.acknowledged).collect();
        acknowledged.sort_by_key(|message| message.seq);
        let payloads: HashSet<_> = texts(&acknowledged).into_iter().collect();
        assert_eq!(payloads.len(), acknowledged.len());
        let own = api::Log::new(self.node.author());
        for node in [&self.node, &self.neighbour] {
            assert_same(&node.client().collect(&own).unwrap(), &acknowledged);
            assert_eq!((node.status().forked, node.status().warnings), (0, vec![]));
            node.cli(["check"]).ok();
        }
        println!("{} messages were acknowledged", acknowledged.len());
    }
}

#[test]
fn kills_during_start_append_sync_and_compaction_lose_nothing_and_write_nothing_twice() {
    Trial::run(false);
}

#[test]
fn power_cuts_during_start_append_sync_and_compaction_lose_nothing_that_anyone_saw() {
    Trial::run(true);
}
