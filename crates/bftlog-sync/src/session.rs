//! One connection: the greeting, and then a pulling side and a serving side.

use std::{collections::VecDeque, time::Duration};

use bftlog_core::{
    Authentic, Author, Damage, Journal, JournalMut, Policy, Reference, Replica,
    limits::ANSWER_TIMEOUT,
};
use foldhash::HashMap;

use crate::{
    Config, Effect, Farewell, NeighbourId, Violation,
    allowance::Allowance,
    leases::Leases,
    outbox::Outbox,
    pull::Puller,
    serve::Server,
    wire::{Control, Frame, VERSION},
};

/// What all sessions share.
#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) config: Config,
    pub(crate) policy: Policy,
    pub(crate) now: Duration,
    /// False while the store cannot be written.
    pub(crate) accepting: bool,
    pub(crate) leases: Leases,
    pub(crate) newcomers_allowance: Allowance,
    /// Who delivered the logs that grew since the last commit. They need no announcement.
    pub(crate) sources: HashMap<Author, NeighbourId>,
    pub(crate) own_sighting: Option<Reference>,
    pub(crate) effects: VecDeque<Effect>,
}

impl Shared {
    pub(crate) fn new(now: Duration, config: Config, policy: Policy) -> Self {
        Self {
            config,
            policy,
            now,
            accepting: true,
            leases: Leases::default(),
            newcomers_allowance: Allowance::default(),
            sources: HashMap::default(),
            own_sighting: None,
            effects: VecDeque::new(),
        }
    }

    /// Notes a message under the node's own key that it does not hold, whatever becomes of it.
    pub(crate) fn note_if_own<J: Journal>(&mut self, replica: &Replica<J>, message: &Authentic) {
        let message = message.reference();
        if self.policy.own == Some(message.author)
            && self.readable(replica.locate(&message)).flatten().is_none()
        {
            self.own_sighting = self.own_sighting.max(Some(message));
        }
    }

    /// Reports damage to the store, and goes on without the value.
    pub(crate) fn readable<T>(&mut self, result: Result<T, Damage>) -> Option<T> {
        result.map_err(|damage| self.effects.push_back(Effect::Damaged(damage))).ok()
    }
}

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) outbox: Outbox,
    pub(crate) puller: Puller,
    pub(crate) server: Server,
    /// Until the neighbour's hello has come, when it is due.
    hello_due: Option<Duration>,
}

impl Session {
    pub(crate) fn open(neighbour: NeighbourId, shared: &mut Shared) -> Self {
        let mut outbox = Outbox::new(neighbour, shared.config.unsent_bytes);
        let network = shared.config.network.name().into();
        outbox.send(shared, &Control::Hello { oldest: VERSION, newest: VERSION, network });
        let (puller, hello_due) =
            (Puller::new(neighbour, shared), Some(shared.now + ANSWER_TIMEOUT));
        Self { outbox, puller, server: Server::new(), hello_due }
    }

    pub(crate) fn is_greeted(&self) -> bool {
        self.hello_due.is_none()
    }

    pub(crate) fn receive<J: JournalMut>(
        &mut self,
        shared: &mut Shared,
        replica: &mut Replica<J>,
        frame: Frame,
    ) -> Result<(), Farewell> {
        if !self.is_greeted() {
            return self.greet(shared, replica, frame);
        }
        let (puller, server) = (&mut self.puller, &mut self.server);
        if frame.is_answer() {
            puller.note_progress(shared.now);
        }
        match frame {
            Frame::Messages(messages) => puller.on_messages(shared, replica, &messages)?,
            Frame::Evidence(message) => puller.on_evidence(shared, replica, &message)?,
            Frame::Proofs(proofs) => puller.on_proofs(shared, replica, proofs),
            Frame::Control(control) => match control {
                Control::Hello { .. } => Err(Violation::Unasked("a second hello"))?,
                Control::Digest(digest) => puller.on_digest(shared, replica, digest),
                Control::Announce(claims) => {
                    server.on_claims(replica, &claims);
                    puller.on_claims(shared, replica, &claims);
                }
                Control::Children(hashes) => puller.on_children(shared, replica, &hashes)?,
                Control::Logs(claims) => puller.on_logs(shared, replica, &claims)?,
                Control::Probed(answers) => puller.on_probed(shared, replica, answers)?,
                Control::Declined(indices) => puller.on_declined(&indices)?,
                Control::End => puller.on_end(shared, replica)?,
                Control::Ask(questions) => server.on_ask(questions)?,
                Control::Probe(probes) => server.on_probe(probes)?,
                Control::Fetch(fetch) => server.on_fetch(fetch)?,
                Control::Credit(bytes) => server.on_credit(bytes),
                Control::Cancel => server.cut_fetch_short(),
            },
        }
        Ok(())
    }

    fn greet<J: Journal>(
        &mut self,
        shared: &Shared,
        replica: &Replica<J>,
        frame: Frame,
    ) -> Result<(), Farewell> {
        let Frame::Control(Control::Hello { oldest, newest, network }) = frame else {
            return Err(Violation::Unasked("a frame before its hello").into());
        };
        if !(oldest..=newest).contains(&VERSION) {
            return Err(Farewell::OtherVersion(oldest, newest));
        } else if network != shared.config.network.name() {
            return Err(Farewell::OtherNetwork(network));
        }
        self.hello_due = None;
        replica.offline_proofs().keys().for_each(|author| self.server.relay_proof(*author));
        Ok(())
    }

    /// When the neighbour will have been silent too long.
    pub(crate) fn answer_due(&self) -> Option<Duration> {
        self.hello_due.or_else(|| Some(self.puller.waiting_since()? + ANSWER_TIMEOUT))
    }
}
