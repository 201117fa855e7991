//! One real node, whose neighbours are played by hand.

use std::{collections::BTreeMap, time::Duration};

use bftlog_core::{Authentic, Network, Policy, Verifier};
use bftlog_sync::{
    Config, Effect, Farewell, NeighbourId,
    wire::{Control, Fetch, Frame, MESSAGES, VERSION},
};
use bytes::Bytes;

use crate::Node;

/// A node that reacts at once to every frame, on a clock that moves only when told to.
#[derive(Debug)]
pub struct Stage {
    /// The node.
    pub node: Node,
    now: Duration,
    wake: Duration,
    verifier: Verifier,
    /// What each neighbour has been sent, and has not yet looked at.
    inboxes: BTreeMap<NeighbourId, Vec<Frame>>,
    farewells: BTreeMap<NeighbourId, Farewell>,
}

impl Stage {
    /// The mean time between the node's rounds, by default.
    pub const INTERVAL: Duration = Duration::from_secs(5);

    /// A node with these settings, which holds these messages.
    pub fn with(config: Config, policy: Policy, held: &[Authentic]) -> Self {
        let (now, verifier) = (Duration::ZERO, Verifier::new(config.network.clone()));
        let (inboxes, farewells) = Default::default();
        let node = Node::new(now, config, policy);
        let mut stage = Self { node, now, wake: now, verifier, inboxes, farewells };
        stage.node.admit(held);
        stage.turn();
        stage
    }

    /// A node with the default settings, which holds these messages.
    pub fn new(held: &[Authentic]) -> Self {
        Self::with(Self::config(), Policy::default(), held)
    }

    /// The default settings.
    pub fn config() -> Config {
        Config::new(Network::default(), Self::INTERVAL, 0)
    }

    /// The time since the start.
    pub fn now(&self) -> Duration {
        self.now
    }

    /// A new neighbour that has said nothing yet.
    pub fn connect(&mut self) -> NeighbourId {
        let neighbour = NeighbourId(self.inboxes.len() as u64);
        self.inboxes.insert(neighbour, Vec::new());
        self.node.gossip.connected(self.now, neighbour);
        self.turn();
        neighbour
    }

    /// A new neighbour that has said hello.
    pub fn greet(&mut self) -> NeighbourId {
        let (neighbour, network) = (self.connect(), self.verifier.network().name().into());
        self.say(neighbour, Control::Hello { oldest: VERSION, newest: VERSION, network });
        neighbour
    }

    /// A neighbour closes its connection.
    pub fn hang_up(&mut self, neighbour: NeighbourId) {
        self.node.gossip.disconnected(neighbour);
        self.turn();
    }

    /// A neighbour sends these bytes as a frame.
    pub fn send(&mut self, neighbour: NeighbourId, frame: Bytes) {
        let frame = Frame::decode(frame, &self.verifier);
        self.node.receive(self.now, neighbour, frame);
        self.turn();
    }

    /// A neighbour sends a control frame.
    pub fn say(&mut self, neighbour: NeighbourId, control: Control) {
        self.send(neighbour, control.encode());
    }

    /// A neighbour sends these messages, if any, and ends the fetch.
    pub fn serve(&mut self, neighbour: NeighbourId, messages: &[Authentic]) {
        if !messages.is_empty() {
            self.send(neighbour, messages_frame(messages));
        }
        self.say(neighbour, Control::End);
    }

    /// What a neighbour has been sent since it last looked.
    pub fn heard(&mut self, neighbour: NeighbourId) -> Vec<Frame> {
        self.inboxes.get_mut(&neighbour).map(std::mem::take).unwrap_or_default()
    }

    /// The fetch among that.
    pub fn fetch(&mut self, neighbour: NeighbourId) -> Option<Fetch> {
        self.heard(neighbour).into_iter().find_map(|frame| match frame {
            Frame::Control(Control::Fetch(fetch)) => Some(fetch),
            _ => None,
        })
    }

    /// Why a neighbour was dropped, if it was.
    pub fn farewell(&self, neighbour: NeighbourId) -> Option<&Farewell> {
        self.farewells.get(&neighbour)
    }

    /// Lets time pass in which the node does nothing at all, as when its process is stopped.
    pub fn stall(&mut self, time: Duration) {
        self.now += time;
        self.turn();
    }

    /// Lets time pass.
    pub fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while self.wake <= end {
            self.now = self.wake;
            self.turn();
        }
        self.now = end;
    }

    /// Commits and polls until the node has nothing more to do now.
    pub fn turn(&mut self) {
        loop {
            self.wake = self.node.turn(self.now);
            let effects: Vec<_> = std::iter::from_fn(|| self.node.gossip.next_effect()).collect();
            if effects.is_empty() && self.wake > self.now {
                return;
            }
            effects.into_iter().for_each(|effect| self.carry_out(effect));
        }
    }

    fn carry_out(&mut self, effect: Effect) {
        match effect {
            Effect::Send(neighbour, bytes) => {
                self.node.gossip.sent(neighbour, bytes.len());
                let frame = Frame::decode(bytes, &self.verifier).expect("a node's frames decode");
                self.inboxes.entry(neighbour).or_default().push(frame);
            }
            Effect::Drop(neighbour, farewell) => _ = self.farewells.insert(neighbour, farewell),
            Effect::Damaged(damage) => panic!("{damage}"),
        }
    }
}

/// The frame that holds these messages.
pub fn messages_frame<'a>(messages: impl IntoIterator<Item = &'a Authentic>) -> Bytes {
    let mut frame = vec![MESSAGES];
    messages.into_iter().for_each(|message| frame.extend_from_slice(message.as_bytes()));
    frame.into()
}
