//! How other threads reach the engine.

use std::{
    cell::{RefCell, RefMut},
    collections::{BTreeSet, VecDeque},
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use bftlog_client::ErrorCode;
use bftlog_core::{Author, Position};
use bftlog_net::PeerId;
use bftlog_store::{Reader, Store};
use bftlog_sync::{NeighbourId, Violation, wire::Frame};
use parking_lot::{Condvar, Mutex};
use prometheus_client::metrics::gauge::Gauge;

use super::Engine;
use crate::{
    error::{Failure, refuse},
    link::{LinkHandle, Listener, Room},
    urgency::Waiting,
};

/// How long a read of many items may hold the engine at a time.
const READ_TIME: Duration = Duration::from_millis(1);

/// Runs when everything is committed.
pub(crate) type ReadJob = Box<dyn FnOnce(&mut Engine) + Send>;
/// Changes the replica, and is answered once that is committed or has failed.
pub(crate) type WriteJob = Box<dyn FnOnce(&mut Engine) -> Reply + Send>;
pub(crate) type Reply = Box<dyn FnOnce(Result<(), Failure>)>;

/// The queue of these has no bound of its own, because each sender has one: a client waits for its
/// answer, and a link for room.
pub(crate) enum Input {
    Connected(NeighbourId, PeerId, LinkHandle),
    Disconnected(NeighbourId),
    Frame(NeighbourId, Result<Frame, Violation>, Room),
    Sent(NeighbourId, usize),
    Read(ReadJob),
    Write(WriteJob),
    Stop,
}

/// The journal as of the last commit, for subscribers, who so never wait for the engine nor it for
/// them. `None` once the engine has stopped.
#[derive(Default)]
struct Published {
    reader: Mutex<Option<Reader>>,
    grown: Condvar,
}

#[derive(Clone)]
pub(crate) struct EngineHandle {
    inputs: mpsc::Sender<Input>,
    depth: Gauge,
    published: Arc<Published>,
}

pub(crate) struct Inbox {
    inputs: mpsc::Receiver<Input>,
    queues: RefCell<Queues>,
    depth: Gauge,
    published: Arc<Published>,
}

/// What has been taken off the channel, and is yet to be handled.
#[derive(Default)]
struct Queues {
    reads: VecDeque<ReadJob>,
    writes: VecDeque<WriteJob>,
    others: VecDeque<Input>,
}

impl EngineHandle {
    /// `depth` is kept at the length of the queue.
    pub(crate) fn new(store: &Store, depth: Gauge) -> (Self, Inbox) {
        let (sender, inputs) = mpsc::channel();
        let inbox = Inbox {
            inputs,
            queues: RefCell::default(),
            depth: depth.clone(),
            published: Arc::default(),
        };
        inbox.publish(store);
        (Self { inputs: sender, depth, published: Arc::clone(&inbox.published) }, inbox)
    }

    /// An input for an engine that has stopped is dropped.
    pub(crate) fn send(&self, input: Input) {
        self.depth.inc();
        _ = self.inputs.send(input);
    }

    /// Runs `job` between commits. It must leave the replica with no change that is not durable.
    pub(crate) fn read<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let (answer, answered) = mpsc::sync_channel(1);
        self.ask(Input::Read(Box::new(move |engine| _ = answer.send(job(engine)))), &answered)
    }

    /// Runs `job` on each item between commits, in as many short turns as that takes.
    pub(crate) fn read_each<T: Send + 'static, U: Send + 'static, All: Default + Extend<U>>(
        &self,
        items: Vec<T>,
        job: fn(&Engine, T) -> Result<U, Failure>,
    ) -> Result<All, Failure> {
        let (mut items, mut all) = (items.into_iter(), All::default());
        while items.len() > 0 {
            let results;
            (items, results) = self.read(move |engine| {
                let (started, mut results) = (Instant::now(), Vec::new());
                for item in &mut items {
                    results.push(job(engine, item)?);
                    if started.elapsed() >= READ_TIME {
                        break;
                    }
                }
                Ok((items, results))
            })?;
            all.extend(results);
        }
        Ok(all)
    }

    /// The authors with these names, whether or not they have a log here.
    pub(crate) fn authors(&self, names: Vec<String>) -> Result<BTreeSet<Author>, Failure> {
        self.read_each(names, |engine, name| engine.directory().author(&name, []))
    }

    /// Runs `job`, and returns once what it changed is durable.
    pub(crate) fn write<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Engine) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let (answer, answered) = mpsc::sync_channel(1);
        let job: WriteJob = Box::new(move |engine| {
            let result = engine.require_writable().and_then(|()| job(engine));
            Box::new(move |committed| _ = answer.send(result.and_then(|it| committed.map(|()| it))))
        });
        self.ask(Input::Write(job), &answered)
    }

    fn ask<T>(
        &self,
        input: Input,
        answered: &mpsc::Receiver<Result<T, Failure>>,
    ) -> Result<T, Failure> {
        let _waiting = Waiting::begin();
        self.send(input);
        answered.recv().map_err(|_| stopping())?
    }

    /// The journal as of the last commit.
    pub(crate) fn reader(&self) -> Result<Reader, Failure> {
        self.published.reader.lock().clone().ok_or_else(stopping)
    }

    /// Waits for a commit past `seen`, or until `patience` runs out.
    pub(crate) fn await_commit(&self, seen: Option<Position>, patience: Duration) {
        let unchanged = |reader: &mut Option<Reader>| {
            reader.as_ref().is_some_and(|it| it.last_position() <= seen)
        };
        self.published.grown.wait_while_for(&mut self.published.reader.lock(), unchanged, patience);
    }
}

impl Listener for EngineHandle {
    fn connected(&self, neighbour: NeighbourId, peer: PeerId, link: LinkHandle) {
        self.send(Input::Connected(neighbour, peer, link));
    }

    fn disconnected(&self, neighbour: NeighbourId) {
        self.send(Input::Disconnected(neighbour));
    }

    fn received(&self, neighbour: NeighbourId, frame: Result<Frame, Violation>, room: Room) {
        self.send(Input::Frame(neighbour, frame, room));
    }

    fn sent(&self, neighbour: NeighbourId, bytes: usize) {
        self.send(Input::Sent(neighbour, bytes));
    }
}

impl Inbox {
    /// The next input. Clients' requests go first: they are small, and somebody is waiting for each.
    pub(super) fn take(&self, patience: Duration) -> Result<Input, mpsc::RecvTimeoutError> {
        let mut queues = self.sort();
        let queued = queues.writes.pop_front().map(Input::Write);
        queued
            .or_else(|| queues.reads.pop_front().map(Input::Read))
            .or_else(|| queues.others.pop_front())
            .map_or_else(|| self.inputs.recv_timeout(patience), Ok)
            .inspect(|_| _ = self.depth.dec())
    }

    /// Whether a client is waiting.
    pub(super) fn has_requests(&self) -> bool {
        let queues = self.sort();
        !queues.reads.is_empty() || !queues.writes.is_empty()
    }

    /// All the reads that are waiting.
    pub(super) fn take_reads(&self) -> VecDeque<ReadJob> {
        let reads = std::mem::take(&mut self.sort().reads);
        self.depth.dec_by(reads.len() as i64);
        reads
    }

    fn sort(&self) -> RefMut<'_, Queues> {
        let mut queues = self.queues.borrow_mut();
        for input in self.inputs.try_iter() {
            match input {
                Input::Read(job) => queues.reads.push_back(job),
                Input::Write(job) => queues.writes.push_back(job),
                _ => queues.others.push_back(input),
            }
        }
        queues
    }

    pub(super) fn publish(&self, store: &Store) {
        let reader = store.reader();
        let end = reader.last_position();
        let before = self.published.reader.lock().replace(reader);
        if before.is_some_and(|before| before.last_position() != end) {
            self.published.grown.notify_all();
        }
    }

    pub(super) fn close(&self) {
        self.published.reader.lock().take();
        self.published.grown.notify_all();
    }
}

impl Drop for Inbox {
    fn drop(&mut self) {
        self.close();
    }
}

fn stopping() -> Failure {
    refuse(ErrorCode::STOPPING, "the node is shutting down")
}
