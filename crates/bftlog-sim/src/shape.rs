//! Shapes of history, each hard on a protocol in its own way.

use bftlog_core::{Authentic, Reference};
use bftlog_workload::Live;
use rand::{RngExt, SeedableRng};

use crate::{Dice, Writer};

/// How the messages of a history depend on each other. Its last message is of a correct author.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, clap::ValueEnum)]
pub enum Shape {
    /// Each author writes one message, which depends on the one before.
    Thread,
    /// Two authors sign ever more siblings, each of which depends on the other's last.
    Ladder,
    /// One author shows each of the others another sibling, and each of them replies.
    Star,
    /// Each author writes one message, which depends on nothing.
    ManyLogs,
    /// Every other author forks, and the next one depends on a dead branch of that.
    ManyForks,
    /// Each message depends on the newest of three other authors.
    Entangled,
    /// As in a large Git project, contributors write topics on older states, and one author merges them.
    Project,
    /// Authors write in random order, and reply to recent and to old messages.
    Live,
}

impl Shape {
    /// Every one.
    pub const ALL: [Self; 8] = [
        Self::Thread,
        Self::Ladder,
        Self::Star,
        Self::ManyLogs,
        Self::ManyForks,
        Self::Entangled,
        Self::Project,
        Self::Live,
    ];

    /// A history of about this many messages, parents first.
    pub fn history(self, messages: usize, seed: u64) -> Vec<Authentic> {
        let mut writers = (seed << 32..).map(Writer::new);
        let mut writer = || writers.next().expect("there is no last number");
        match self {
            Self::Thread => thread(messages, |deps, _| writer().append(deps, b"re")),
            Self::Ladder => {
                let forkers = [writer(), writer()];
                let mut history = thread(messages, |deps, rung| {
                    forkers[rung % 2].sibling(deps, &(rung as u64).to_le_bytes())
                });
                history.push(writer().append(vec![history[messages - 1].reference()], b""));
                history
            }
            Self::Star => {
                let forker = writer();
                let pair = |number: usize| {
                    let sibling = forker.sibling(Vec::new(), &(number as u64).to_le_bytes());
                    let reply = writer().append(vec![sibling.reference()], &[0; 255]);
                    [sibling, reply]
                };
                (0..messages / 2).flat_map(pair).collect()
            }
            Self::ManyLogs => (0..messages).map(|_| writer().append(Vec::new(), b"")).collect(),
            Self::ManyForks => {
                (0..messages.div_ceil(6)).flat_map(|_| fork(writer(), writer())).collect()
            }
            Self::Entangled => {
                let mut writers: Vec<_> = (0..messages.isqrt().max(2)).map(|_| writer()).collect();
                Writer::entangle(&mut writers, messages, &[0; 256])
            }
            Self::Project => {
                project(messages, (0..messages / 30 + 2).map(|_| writer()).collect(), seed)
            }
            Self::Live => Live::new((messages / 20).clamp(3, 1000), seed).take(messages).collect(),
        }
    }
}

fn thread(
    length: usize,
    mut sign: impl FnMut(Vec<Reference>, usize) -> Authentic,
) -> Vec<Authentic> {
    let mut history: Vec<Authentic> = Vec::new();
    for index in 0..length {
        history.push(sign(history.last().map(Authentic::reference).into_iter().collect(), index));
    }
    history
}

/// A message, two branches of two, and a reply to the end of one.
fn fork(mut forker: Writer, mut replier: Writer) -> Vec<Authentic> {
    let mut history = forker.extend(1, b"");
    history.extend([b"a", b"b"].iter().flat_map(|payload| forker.clone().extend(2, *payload)));
    history.push(replier.append(vec![history[4].reference()], b""));
    history
}

fn project(messages: usize, mut contributors: Vec<Writer>, seed: u64) -> Vec<Authentic> {
    const PATCH: &[u8] = &[0; 470];
    let (mut dice, mut maintainer) = (Dice::seed_from_u64(seed), contributors.remove(0));
    let mut history = maintainer.extend(1, PATCH);
    let mut merges = vec![history[0].reference()];
    // For each contributor, the merge that its last topic was based on.
    let mut bases = vec![0; contributors.len()];
    while history.len() < messages {
        // A few contributors write most of the topics.
        let who = (dice.random::<f64>().powi(3) * contributors.len() as f64) as usize;
        bases[who] = bases[who].max(merges.len().saturating_sub(dice.random_range(1..200)));
        history.push(contributors[who].append(vec![merges[bases[who]]], PATCH));
        history.extend(contributors[who].extend(dice.random_range(0..4), PATCH));
        history.push(maintainer.append(Vec::from_iter(contributors[who].last), PATCH));
        merges.extend(maintainer.last);
    }
    history
}
