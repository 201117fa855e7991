//! Well-formed frames in any order never panic a node, overflow a number or grow its state.

use std::time::Duration;

use bftlog_core::{Authentic, Digest, LogState, MessageId, Policy, Prefix, Reference};
use bftlog_sim::{Dice, Stage, Writer, claim_of, messages_frame};
use bftlog_sync::wire::{
    ANCESTORS, Control, EVIDENCE, Fetch, Frame, HEADER_ONLY, Lane, Probe, Question, SIDE, Span,
    Trace, encode_proofs,
};
use bytes::Bytes;
use rand::{RngExt, SeedableRng, seq::IndexedRandom};

/// A neighbour that draws its frames from a small stock, so that they often fit together.
struct Babbler<'a> {
    dice: Dice,
    stock: &'a [Authentic],
    proof: &'a Bytes,
}

impl Babbler<'_> {
    fn some<T>(&mut self, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.dice.random_range(1..4)).map(|_| make(self)).collect()
    }

    fn number(&mut self) -> u64 {
        let small = self.dice.random_range(1..16);
        *[small, small, small, u64::MAX - 1, u64::MAX, 1 << 32].choose(&mut self.dice).unwrap()
    }

    fn message(&mut self) -> Authentic {
        self.stock.choose(&mut self.dice).unwrap().clone()
    }

    fn reference(&mut self) -> Reference {
        let real = self.message().reference();
        if self.dice.random_bool(0.8) { real } else { Reference { seq: self.number(), ..real } }
    }

    fn claim(&mut self) -> LogState {
        let (message, other) = (self.message(), self.message().id());
        let (claim, header) = (claim_of(&message), message.header());
        let forks = Some([message.id().min(other), message.id().max(other)]);
        match self.dice.random_range(0..6) {
            0 => LogState { seq: self.number().min(u64::MAX - 1), ..claim },
            1 => LogState { invalid: Some(other), ..claim },
            2 if other != message.id() => {
                LogState { seq: header.seq - 1, last: header.prev, forks, ..claim }
            }
            _ => claim,
        }
    }

    fn span(&mut self) -> Span {
        let tip = self.reference();
        let until = self.dice.random_range(1..=tip.seq);
        Span { tip, after: self.dice.random_range(0..until), anchor: [0; 8], until }
    }

    fn children(&mut self) -> Control {
        let mut hashes = [Digest::EMPTY; 16];
        hashes[self.dice.random_range(0..16)] = Digest::from_bytes(self.dice.random());
        Control::Children(hashes.into())
    }

    fn anything(&mut self) -> Bytes {
        let control = match self.dice.random_range(0..36) {
            0 => return messages_frame(&self.some(Self::message)),
            1 => return evidence_frame(&self.message()),
            2 => return self.proof.clone(),
            3 => self.children(),
            4 => Control::Logs(self.some(Self::claim)),
            5 => Control::Probed(vec![self.some(|it| it.message().id())]),
            6 => Control::Declined(self.some(|it| it.number() as u32)),
            7 => Control::End,
            8..10 => Control::Cancel,
            10..12 => Control::Credit(self.number() as u32),
            12 => Control::Ask(
                self.some(|it| Question { prefix: Prefix::ROOT, list: it.dice.random() }),
            ),
            13 => Control::Probe(
                self.some(|it| Probe { tip: it.reference(), seqs: it.some(Self::number) }),
            ),
            14..16 => Control::Fetch(Fetch {
                spans: self.some(Self::span),
                evidence: self.some(|it| it.reference().author),
                proofs: self.some(|it| it.reference().author),
                credit: self.number() as u32,
            }),
            19 => Control::Unannounced,
            20 => Control::Spans(self.some(Self::span)),
            21 => {
                let (spans, credit) = (self.some(Self::span), self.number() as u32);
                return Control::Fetch(Fetch { spans, credit, ..Fetch::default() })
                    .encode_on(Lane::Side);
            }
            22..24 => Control::Trace(Trace {
                wants: self.some(Self::reference),
                haves: self.some(Self::reference),
                credit: self.number() as u32,
                further: self.number() as u32,
                whole: self.number() as u32,
            }),
            16..19 => Control::Digest(Digest::from_bytes(self.dice.random())),
            _ => Control::Announce(self.some(Self::claim)),
        };
        control.encode()
    }

    /// Frames of the right kinds and numbers for a request, with anything in them.
    fn answer(&mut self, request: &Frame) -> Vec<Bytes> {
        match request {
            Frame::Control(Control::Ask(questions)) => {
                let empty = Control::Logs(Vec::new());
                let mut answer =
                    || if self.dice.random() { self.children() } else { empty.clone() };
                questions.iter().map(|_| answer().encode()).collect()
            }
            Frame::Control(Control::Probe(probes)) => {
                let mut ids = |it: &Probe| it.seqs.iter().map(|_| self.message().id()).collect();
                vec![Control::Probed(probes.iter().map(&mut ids).collect()).encode()]
            }
            Frame::Control(Control::Fetch(fetch)) => {
                let mut frames: Vec<_> = (0..)
                    .zip(&fetch.spans)
                    .flat_map(|(index, span)| self.serve(index, span))
                    .collect();
                let is_asked = |it: &&Authentic| fetch.evidence.contains(&it.header().author);
                frames.extend(Some(&self.message()).filter(is_asked).map(evidence_frame));
                frames.push(Control::End.encode());
                frames
            }
            Frame::Control(Control::Trace(trace)) => {
                let wanted = self.stock.iter().filter(|it| trace.wants.contains(&it.reference()));
                let mut frame = vec![ANCESTORS];
                for message in wanted.cloned().chain(self.some(Self::message)) {
                    frame.extend(match self.dice.random() {
                        true => message.as_bytes().to_vec(),
                        false => [vec![HEADER_ONLY], message.signed_header().encode()].concat(),
                    });
                }
                vec![frame.into(), Control::Traced.encode()]
            }
            Frame::Side(request) => {
                self.answer(request).iter().map(|it| [&[SIDE][..], it].concat().into()).collect()
            }
            _ => Vec::new(),
        }
    }

    fn serve(&mut self, index: u32, span: &Span) -> Option<Bytes> {
        if self.dice.random_bool(0.2) {
            return Some(Control::Declined(vec![index]).encode());
        }
        let with_seq = |seq| {
            let is_there =
                |it: &&Authentic| (it.header().author, it.header().seq) == (span.tip.author, seq);
            let there: Vec<_> = self.stock.iter().filter(is_there).collect();
            let tip = there.iter().find(|it| it.reference() == span.tip);
            tip.or(there.choose(&mut self.dice)).copied()
        };
        let messages: Vec<_> = (span.after + 1..=span.until).map_while(with_seq).collect();
        (!messages.is_empty()).then(|| messages_frame(messages))
    }
}

fn evidence_frame(message: &Authentic) -> Bytes {
    [&[EVIDENCE][..], message.as_bytes()].concat().into()
}

/// Entangled logs, a fork, evidence, and messages with the largest numbers. The first is forked.
fn stock() -> Vec<Authentic> {
    let mut writers = [0, 1, 2].map(Writer::new);
    let mut stock = writers[0].siblings(3);
    stock.extend(Writer::entangle(&mut writers, 36, b""));
    stock.extend([writers[1].invalid(b"a"), writers[1].invalid(b"b")]);
    let far =
        |seq| Reference { author: writers[0].author(), seq, id: MessageId::from_bytes([1; 32]) };
    stock.push(Writer::new(3).append(vec![far(u64::MAX)], b""));
    writers[0].last = Some(far(u64::MAX - 2));
    stock.extend(writers[0].extend(1, b""));
    stock
}

#[test]
fn any_frames_in_any_order_leave_a_node_sound_and_small() {
    let (stock, mut stored) = (stock(), 0);
    let informed = Stage::new(&stock).node.replica;
    let proof = informed.proof(&Default::default(), &stock[0].header().author).unwrap();
    let proof = encode_proofs(proof.as_slice());
    for seed in 0..100 {
        let mut babbler = Babbler { dice: Dice::seed_from_u64(seed), stock: &stock, proof: &proof };
        let (mut policy, held) = (Policy::default(), babbler.dice.random_range(0..20));
        policy.author_quota_bytes = (seed % 3 == 0).then_some(1000);
        policy.blocked.extend((seed % 4 == 0).then(|| babbler.reference().author));
        let mut stage = Stage::with(Stage::config(), policy, &stock[..held]);
        let mut neighbours = [stage.greet(), stage.greet()];
        for _ in 0..300 {
            let neighbour = &mut neighbours[babbler.dice.random_range(0..2)];
            let answers: Vec<_> =
                stage.heard(*neighbour).iter().flat_map(|it| babbler.answer(it)).collect();
            for frame in answers {
                stage.send(*neighbour, frame);
            }
            stage.send(*neighbour, babbler.anything());
            stage.wait(Duration::from_millis(babbler.dice.random_range(0..500)));
            if stage.farewell(*neighbour).is_some() {
                *neighbour = stage.greet();
            }
        }
        assert!(stage.node.effort.peak_bytes < 48 * 1024, "seed {seed}: {:?}", stage.node.effort);
        // Besides what it counts, nothing grows.
        stage.node.gossip.reset(true);
        // The printed state stands in for its size. Three hundred frames would not fit in this.
        let size = format!("{:?}", stage.node.gossip).len();
        assert!(size < 16 * 1024, "seed {seed}: {size}");
        stored += stage.node.replica.message_count() - held as u64;
    }
    assert!(stored > 500, "the frames reach the replica: {stored}");
}
