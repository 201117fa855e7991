//! The thread that owns the store, the gossip state machine and the keys.
//!
//! Each turn takes the inputs that have queued up, commits them with one `fsync`, and only then
//! answers, announces and reads. So concurrent writes share commits, and nobody ever sees what is
//! not yet durable.

mod append;
mod erasure;
mod handle;
mod health;
mod neighbours;
mod notaries;
mod own_keys;
mod signing;
mod status;

use std::{
    collections::HashSet,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use bftlog_client::api;
use bftlog_core::{Author, Log, Network, Replica, Update};
use bftlog_net::Net;
use bftlog_store::{DiskJournal, Store};
use bftlog_sync::{Effect, Gossip};

pub(crate) use self::{
    append::{Sealed, check_limits},
    handle::{EngineHandle, Input},
    signing::Hearing,
};
use self::{
    erasure::Eraser,
    handle::{Inbox, ReadJob, Reply},
    health::Health,
    neighbours::Neighbours,
    notaries::Notaries,
};
use crate::{
    Config, Error, Home,
    error::Failure,
    keys::{OwnKeys, UncheckedKeys},
    limits::STARTUP_HOLD,
    maintenance,
    metrics::Metrics,
    names::{Directory, LocalNames, NOTARY_KEY, Subject},
    policy::{self, Overrides},
};

/// A turn stops taking inputs at either of these, which bounds how long a request waits.
const TURN_BYTES: usize = 256 << 10;
const TURN_TIME: Duration = Duration::from_millis(20);
/// Once a client is waiting for a turn to end, it goes on for no longer than this.
const CLIENT_PATIENCE: Duration = Duration::from_millis(1);
/// The slices of admitting that follow each input: about a frame's worth, so that frames do not pile up.
const SLICES_PER_INPUT: usize = 32;

/// What a node keeps on disk, opened and checked.
pub(crate) struct Durable {
    pub(crate) home: Home,
    pub(crate) store: Store,
    pub(crate) keys: OwnKeys,
    pub(crate) notaries: Notaries,
    pub(crate) overrides: Overrides,
    pub(crate) names: LocalNames,
    /// The notary's key, if this start has made it.
    fresh_key: Option<Author>,
}

impl Durable {
    /// The caller holds the home's lock.
    pub(crate) fn open(home: &Home, config: &Config) -> Result<Self, Error> {
        let network = &Network::new(&config.network);
        let (keys, overrides) = (UncheckedKeys::load(home)?, Overrides::load(home)?);
        let (names, mut notaries) = (LocalNames::load(home)?, Notaries::load(home, config)?);
        maintenance::finish_repair(home)?;
        let store_is_new = !Store::exists(&home.store_path());
        let store = home.with_reserve(|| Store::open(&home.store_path(), network))?;
        home.keep_reserve();
        let mut keys = keys.check(home, &store, store_is_new)?;
        notaries.rely_on_configured(home);
        let mut fresh_key = None;
        if config.notary && keys.notary().is_none() {
            fresh_key = Some(keys.generate(home, NOTARY_KEY, store.fingerprint()?)?);
        }
        Ok(Self { home: home.clone(), store, keys, notaries, overrides, names, fresh_key })
    }
}

pub(crate) struct Engine {
    pub(crate) disk: Durable,
    pub(crate) config: Config,
    pub(crate) network: Network,
    pub(crate) gossip: Gossip,
    pub(crate) neighbours: Neighbours,
    pub(crate) health: Health,
    /// Messages that were not authentic, and so never reached the replica.
    pub(crate) rejected: u64,
    net: Net,
    peer_id: String,
    metrics: Arc<Metrics>,
    started: Instant,
    /// When the current turn stops taking work.
    turn_ends: Duration,
    /// Until when appends wait for a first round of gossip.
    startup_hold: Option<Duration>,
    /// The keys that need not wait for that, because they were made or confirmed since.
    vetted: HashSet<Author>,
    /// A write has failed half way, so this turn must not be committed.
    spoilt: Option<Failure>,
    eraser: Eraser,
}

impl Engine {
    pub(crate) fn new(
        disk: Durable,
        config: Config,
        net: Net,
        peer_id: String,
        metrics: Arc<Metrics>,
    ) -> Self {
        let network = Network::new(&config.network);
        let settings =
            bftlog_sync::Config::new(network.clone(), config.gossip_interval, rand::random());
        let policy = policy::for_storage(&disk.overrides.over(&config), &disk.keys);
        Self {
            gossip: Gossip::new(Duration::ZERO, settings, policy),
            startup_hold: net.knows_peers().then_some(STARTUP_HOLD),
            vetted: disk.fresh_key.into_iter().collect(),
            neighbours: Neighbours::default(),
            health: Health::default(),
            started: Instant::now(),
            turn_ends: Duration::ZERO,
            spoilt: None,
            eraser: Eraser::new(&network),
            rejected: 0,
            disk,
            config,
            network,
            net,
            peer_id,
            metrics,
        }
    }

    /// The main key.
    pub(crate) fn author(&self) -> Author {
        self.disk.keys.main()
    }

    pub(crate) fn replica(&self) -> &Replica<DiskJournal> {
        self.disk.store.replica()
    }

    /// The author of this name, which must have a log here or be the node's own.
    pub(crate) fn subject(&self, name: &str) -> Result<Subject, Failure> {
        self.directory().subject(name)
    }

    /// The author of this name, which may have no log here.
    pub(crate) fn find_author(&self, name: &str) -> Result<Author, Failure> {
        let policy = self.policy();
        self.directory().author(name, policy.follow.into_iter().chain(policy.block))
    }

    pub(crate) fn directory(&self) -> Directory<'_> {
        Directory {
            store: &self.disk.store,
            own: self.author(),
            names: &self.disk.names,
            keys: self.disk.keys.further_names(),
        }
    }

    pub(crate) fn policy(&self) -> api::Policy {
        self.disk.overrides.over(&self.config)
    }

    /// Changes the policy, on disk first.
    pub(crate) fn change_policy(
        &mut self,
        change: impl FnOnce(&mut Overrides),
    ) -> Result<api::Policy, Failure> {
        let mut overrides = self.disk.overrides.clone();
        change(&mut overrides);
        if overrides != self.disk.overrides {
            overrides.save(&self.disk.home)?;
            self.disk.overrides = overrides;
            self.enforce_policy();
        }
        Ok(self.policy())
    }

    fn enforce_policy(&mut self) {
        let policy = self.policy();
        self.gossip.set_policy(policy::for_storage(&policy, &self.disk.keys));
        self.reconsider_acknowledging();
        self.disk.notaries.forget_lags();
        self.net.set_allowed(policy::allow_list(&policy));
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }

    /// Runs until it is told to stop, and closes the store.
    pub(crate) fn run(mut self, inbox: &Inbox) {
        self.key_warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
        self.reconsider_acknowledging();
        let mut wake = Duration::ZERO;
        loop {
            let (mut replies, mut reads) = (Vec::new(), Vec::new());
            let stopping = !self.take_inputs(inbox, wake, &mut replies, &mut reads);
            self.acknowledge();
            let committed = self.commit().inspect_err(|_| self.reconsider_acknowledging());
            self.erase_if_due();
            // The digest in `status` must not be ahead of what a subscriber can read.
            inbox.publish(&self.disk.store);
            replies.into_iter().for_each(|reply| reply(committed.clone()));
            if stopping {
                return self.close(inbox);
            }
            wake = self.poll();
            // Those that came during the commit need not wait for another.
            reads.extend(inbox.take_reads());
            if !reads.is_empty() {
                reads.into_iter().for_each(|read| read(&mut self));
                inbox.publish(&self.disk.store);
                wake = self.poll();
            }
        }
    }

    /// Waits for the first input until `wake`, and takes those behind it. False on a stop.
    fn take_inputs(
        &mut self,
        inbox: &Inbox,
        wake: Duration,
        replies: &mut Vec<Reply>,
        reads: &mut Vec<ReadJob>,
    ) -> bool {
        let mut input = inbox.take(wake.saturating_sub(self.now()));
        let mut has_arrivals = true;
        self.turn_ends = self.now() + TURN_TIME;
        loop {
            match input {
                Err(mpsc::RecvTimeoutError::Timeout) if !has_arrivals => return true,
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                Err(mpsc::RecvTimeoutError::Disconnected) | Ok(Input::Stop) => return false,
                Ok(Input::Connected(neighbour, peer, link)) => {
                    self.on_connected(neighbour, peer, link)
                }
                Ok(Input::Disconnected(neighbour)) => self.on_disconnected(neighbour),
                Ok(Input::Sent(neighbour, bytes)) => self.gossip.sent(neighbour, bytes),
                Ok(Input::Frame(neighbour, frame, _room)) => {
                    self.gossip.receive(
                        self.now(),
                        self.disk.store.replica_mut(),
                        neighbour,
                        frame,
                    );
                    self.heed_sightings();
                }
                Ok(Input::Write(job)) => replies.push(job(self)),
                Ok(Input::Read(job)) => reads.push(job),
            }
            if !replies.is_empty() || !reads.is_empty() {
                self.turn_ends = self.turn_ends.min(self.now() + CLIENT_PATIENCE);
            }
            has_arrivals = self.admit_arrivals(inbox);
            if self.is_turn_over() {
                return true;
            }
            input = inbox.take(Duration::ZERO);
        }
    }

    /// Admits some of what neighbours have sent, and stops early for a client. Returns whether any is left.
    fn admit_arrivals(&mut self, inbox: &Inbox) -> bool {
        for _ in 0..SLICES_PER_INPUT {
            if !self.gossip.resume(self.now(), self.disk.store.replica_mut()) {
                return false;
            } else if self.is_turn_over() || inbox.has_requests() {
                break;
            }
        }
        true
    }

    /// Whether it is time to commit. A job with much to do asks this between its steps.
    pub(crate) fn is_turn_over(&self) -> bool {
        self.disk.store.staged_bytes() >= TURN_BYTES || self.now() >= self.turn_ends
    }

    fn heed_sightings(&mut self) {
        let sightings: Vec<_> = std::iter::from_fn(|| self.gossip.take_own_sighting()).collect();
        if !sightings.is_empty() {
            self.sight(sightings);
        }
    }

    fn commit(&mut self) -> Result<(), Failure> {
        if let Some(failure) = self.spoilt.take() {
            self.disk.store.roll_back();
            self.gossip.reset(self.health.is_writable());
            return Err(failure);
        }
        let (started, bytes) = (Instant::now(), self.disk.store.staged_bytes());
        let updates =
            self.disk.store.commit().map_err(|error| self.on_write_failure(error, bytes))?;
        if !updates.is_empty() {
            self.metrics.observe_commit(started.elapsed());
            updates.iter().for_each(|update| self.report(update));
            self.disk.notaries.note_changes(&updates);
        }
        self.gossip.committed(self.disk.store.replica(), &updates);
        Ok(())
    }

    /// One warning for each fork.
    fn report(&self, update: &Update) {
        let author = update.author;
        let (before, after) = (update.before.as_ref(), self.replica().frontier().get(&author));
        let fork_point = |log: Option<&Log>| log.filter(|log| log.is_forked()).map(Log::seq);
        if let Some(seq) = fork_point(after).filter(|seq| fork_point(before) != Some(*seq)) {
            self.metrics.count_fork();
            let whose =
                if self.gossip.policy().is_own(&author) { "this node's own log" } else { "a log" };
            tracing::warn!(
                %author,
                seq,
                "{whose} has forked: its author signed two messages numbered {}, so it ends at \
                 {seq}; `bftlog proof {author:.8}` prints the proof",
                seq + 1,
            );
        } else if update.new_offline_proof {
            tracing::warn!(%author, "an author has forked, by an offline proof whose ancestry is not stored");
        } else if before.and_then(Log::evidence).is_none()
            && after.and_then(Log::evidence).is_some()
        {
            tracing::info!(%author, "an author has signed an invalid message");
        }
    }

    /// Does what is due, and returns when to do so again.
    fn poll(&mut self) -> Duration {
        let retry = self.retry_writing();
        self.note_stirring_links();
        let wake = self.gossip.poll(self.now(), self.disk.store.replica());
        while let Some(effect) = self.gossip.next_effect() {
            match effect {
                Effect::Send(neighbour, frame) => self.neighbours.send(neighbour, frame),
                Effect::Drop(neighbour, farewell) => self.on_farewell(neighbour, &farewell),
                Effect::Damaged(damage) => self.health.note_damage(damage),
            }
        }
        self.neighbours.forget_ended();
        self.end_startup_hold_if_due();
        [retry, self.startup_hold, self.acknowledgement_due(), self.erasure_due()]
            .into_iter()
            .flatten()
            .fold(wake, Duration::min)
    }

    fn close(mut self, inbox: &Inbox) {
        self.record_newest_own_messages();
        inbox.close();
    }
}
