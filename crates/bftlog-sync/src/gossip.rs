//! All neighbours together: inputs, rounds, and whose turn it is.

use std::{collections::BTreeMap, time::Duration};

use bftlog_core::{Journal, JournalMut, Log, LogState, Policy, Reference, Replica, Update};

use crate::{
    Config, Effect, Farewell, NeighbourId, SyncMark, SyncState, Violation,
    allowance::Allowance,
    session::{Session, Shared},
    wire::Frame,
};

/// One node's side of the gossip protocol, with all its neighbours.
///
/// `now` is the time since any fixed moment, and never goes back.
#[derive(Debug)]
pub struct Gossip {
    shared: Shared,
    sessions: BTreeMap<NeighbourId, Session>,
    next_round: Duration,
    jitter: u64,
}

impl Gossip {
    /// A node with no neighbours yet.
    pub fn new(now: Duration, config: Config, policy: Policy) -> Self {
        let (next_round, jitter) = (now + config.interval, config.seed);
        Self {
            shared: Shared::new(now, config, policy),
            sessions: BTreeMap::new(),
            next_round,
            jitter,
        }
    }

    /// A connection to a neighbour is up.
    pub fn connected(&mut self, now: Duration, neighbour: NeighbourId) {
        self.shared.now = now;
        self.sessions.insert(neighbour, Session::open(neighbour, &mut self.shared));
    }

    /// A connection is gone. What was being fetched over it is fetched elsewhere.
    pub fn disconnected(&mut self, neighbour: NeighbourId) {
        if let Some(mut session) = self.sessions.remove(&neighbour) {
            session.puller.abandon(&mut self.shared);
        }
    }

    /// A frame has come, and [`Frame::decode`] made this of it. Its messages enter the replica.
    pub fn receive<J: JournalMut>(
        &mut self,
        now: Duration,
        replica: &mut Replica<J>,
        neighbour: NeighbourId,
        frame: Result<Frame, Violation>,
    ) {
        self.shared.now = now;
        let Some(session) = self.sessions.get_mut(&neighbour) else { return };
        let frame = frame.map_err(Farewell::from);
        if let Err(farewell) = frame.and_then(|it| session.receive(&mut self.shared, replica, it)) {
            self.dismiss(neighbour, farewell);
        }
    }

    /// A frame of this length has left for a neighbour.
    pub fn sent(&mut self, neighbour: NeighbourId, bytes: usize) {
        if let Some(session) = self.sessions.get_mut(&neighbour) {
            session.outbox.sent(bytes);
        }
    }

    /// These updates to the replica, from whatever source, are durable and may be announced.
    pub fn committed<J: Journal>(&mut self, replica: &Replica<J>, updates: &[Update]) {
        for update in updates {
            let (author, log) = (update.author, replica.frontier().get(&update.author));
            let place =
                |log: Option<&Log>| log.map_or((false, None), |it| (it.is_forked(), it.last()));
            let moved = place(log) != place(update.before.as_ref());
            let source =
                self.shared.sources.get(&author).filter(|_| !log.is_some_and(Log::is_forked));
            for (neighbour, session) in self.sessions.iter_mut().filter(|it| it.1.is_greeted()) {
                if update.new_offline_proof {
                    session.server.relay_proof(author);
                }
                // Witnesses and evidence wait for the round, or a faulty author could keep the
                // network busy by releasing ever smaller ids.
                if moved && source != Some(neighbour) {
                    session.server.announce(author);
                }
            }
        }
        self.shared.sources.clear();

        // Of a log that the policy limits, what is wanted depends on what is held. A fork matters
        // once the log is held as a dependency, for example.
        let policy = &self.shared.policy;
        let is_limited = |Update { author, before, .. }: &Update| {
            !policy.replicates(author, before.as_ref()) || !policy.affords(replica, author)
        };
        if updates.iter().any(is_limited) {
            self.sessions.values_mut().for_each(|session| session.puller.forget_digests());
        }
    }

    /// Does what is due, and returns when to call again at the latest.
    ///
    /// The replica must hold no change that is not durable.
    pub fn poll<J: Journal>(&mut self, now: Duration, replica: &Replica<J>) -> Duration {
        self.shared.now = now;
        if now >= self.next_round {
            self.begin_round();
        }
        for Session { puller, outbox, .. } in self.sessions.values_mut() {
            if outbox.take_request_moved() {
                puller.note_progress(now);
            }
        }
        let overdue = |session: &Session| session.answer_due().is_some_and(|due| due <= now);
        while let Some((silent, _)) = self.sessions.iter().find(|(_, session)| overdue(session)) {
            self.dismiss(*silent, Farewell::Silent);
        }

        let shared = &mut self.shared;
        let mut sessions: Vec<_> =
            self.sessions.values_mut().filter(|it| it.is_greeted()).collect();
        sessions.iter_mut().for_each(|session| session.puller.yield_if_slow(shared));
        // Whoever has waited longest chooses first among the logs that are free.
        sessions.sort_by_key(|session| session.puller.queued_since().unwrap_or(now));
        let mut wake = self.next_round;
        for Session { puller, server, outbox, .. } in sessions {
            puller.poll(shared, replica, outbox);
            if server.poll(shared, replica, outbox) {
                wake = now;
            }
        }
        let deadlines = |it: &Session| [it.answer_due(), it.puller.poll_due(&self.shared)];
        self.sessions.values().flat_map(deadlines).flatten().fold(wake, Duration::min)
    }

    /// The next thing for the driver to do. Take these only while every change is durable.
    pub fn next_effect(&mut self) -> Option<Effect> {
        self.shared.effects.pop_front()
    }

    /// The highest message of the node's own author that neighbours have sent since the last call,
    /// of those that it did not hold. Act on it before the commit.
    pub fn take_own_sighting(&mut self) -> Option<Reference> {
        self.shared.own_sighting.take()
    }

    /// The policy in force.
    pub fn policy(&self) -> &Policy {
        &self.shared.policy
    }

    /// Changes the policy, and at once looks for what it newly allows.
    pub fn set_policy(&mut self, policy: Policy) {
        self.shared.policy = policy;
        self.sessions.values_mut().for_each(|session| session.puller.reconsider());
    }

    /// The replica has lost entries, to compaction or a failed commit, or can be written again.
    /// While it is not `accepting`, the node only serves.
    pub fn reset(&mut self, accepting: bool) {
        self.shared.accepting = accepting;
        self.shared.sources.clear();
        for session in self.sessions.values_mut() {
            session.puller.abandon(&mut self.shared);
            session.server.cut_fetch_short();
        }
    }

    /// Asks a neighbour afresh what it holds. `None` if it is not connected.
    pub fn begin_sync(&mut self, neighbour: NeighbourId) -> Option<SyncMark> {
        Some(self.sessions.get_mut(&neighbour)?.puller.begin_sync())
    }

    /// How far the node has come since [`begin_sync`](Self::begin_sync), as of the last poll.
    pub fn sync_state(&self, neighbour: NeighbourId, mark: SyncMark) -> SyncState {
        match self.sessions.get(&neighbour) {
            None => SyncState::GivenUp("the connection was lost"),
            Some(_) if !self.shared.accepting => SyncState::GivenUp("the store cannot be written"),
            Some(session) => session.puller.sync_state(mark),
        }
    }

    /// Whether a neighbour has said hello, on our network and in our version.
    pub fn is_greeted(&self, neighbour: NeighbourId) -> bool {
        self.sessions.get(&neighbour).is_some_and(Session::is_greeted)
    }

    /// Whether all that a neighbour is known to hold, and that is wanted, has been fetched.
    pub fn is_caught_up(&self, neighbour: NeighbourId) -> bool {
        self.sessions.get(&neighbour).is_some_and(|session| session.puller.is_caught_up())
    }

    /// What a neighbour last claimed of the node's own log. `None` if it claimed to hold none.
    pub fn own_log_at(&self, neighbour: NeighbourId) -> Option<LogState> {
        self.sessions.get(&neighbour)?.puller.own_log()
    }

    /// About how many messages are still to be fetched, by the claims of the best neighbour.
    pub fn lag<J: Journal>(&self, replica: &Replica<J>) -> u64 {
        self.sessions.values().map(|session| session.puller.lag(replica)).max().unwrap_or(0)
    }

    fn begin_round(&mut self) {
        // Knuth's MMIX generator is enough to keep nodes from falling into step.
        self.jitter =
            self.jitter.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        let factor = 0.75 + f64::from((self.jitter >> 48) as u16) / f64::from(u16::MAX) / 2.0;
        self.next_round = self.shared.now + self.shared.config.interval.mul_f64(factor);
        self.shared.newcomers_allowance = Allowance::default();
        for session in self.sessions.values_mut() {
            session.puller.begin_round(&self.shared);
            session.server.begin_round();
        }
    }

    fn dismiss(&mut self, neighbour: NeighbourId, farewell: Farewell) {
        self.disconnected(neighbour);
        self.shared.effects.push_back(Effect::Drop(neighbour, farewell));
    }
}
