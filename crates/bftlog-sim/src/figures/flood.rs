//! How much a forked author, helped by faulty neighbours, can make a correct node store.

use std::{collections::BTreeMap, time::Duration};

use bftlog_core::{Authentic, LogState, MessageId};
use bftlog_sync::{
    NeighbourId,
    wire::{Control, Frame},
};

use crate::{Stage, Writer, claim_of, messages_frame};

/// How many faulty neighbours stay connected. One more reconnects for every offer.
pub const STEADY_PUSHERS: usize = 3;
/// The most messages that they can all add in a round: two each.
pub const MAX_MESSAGES_PER_ROUND: u64 = 2 * (STEADY_PUSHERS as u64 + 1);

const ROUNDS: usize = 20;

/// How a store grew under a flood.
#[derive(Debug, Clone, Copy, Default)]
pub struct Growth {
    /// The most messages that were added in one round.
    pub worst_round: u64,
    /// How many were added in all.
    pub total: u64,
    /// How many of them compaction left.
    pub after_compaction: u64,
}

/// The author signs this many more messages on one branch. They are announced as a longer log and
/// as a later fork, and pushed unasked.
pub fn dead_branch(count: usize) -> Growth {
    let mut writer = Writer::new(0);
    let mut held = writer.extend(3, b"");
    held.push(writer.sibling(Vec::new(), b"rival"));
    held.extend(writer.extend(1, b""));
    let branch = writer.extend(count, b"");
    flood(&held, &branch, |message, _| {
        let forks = Some([MessageId::default(), message.id()]);
        vec![claim_of(message), LogState { forks, ..claim_of(message) }]
    })
}

/// The author signs this many siblings, and releases them with ever smaller ids. They are announced
/// as better witnesses and as witnesses of another fork, and pushed unasked.
pub fn siblings(count: usize) -> Growth {
    let mut writer = Writer::new(0);
    let mut held = writer.extend(3, b"");
    let mut siblings = writer.siblings(count + 2);
    held.extend(siblings.drain(..2));
    flood(&held, &siblings, |message, ours| {
        let forks = ours.forks.map(|[first, _]| [message.id(), first]);
        let better = LogState { forks, ..ours };
        vec![better, LogState { last: Some(message.id()), ..better }]
    })
}

/// Offers each message in turn, by one of the claims that are made of it and of the node's log.
fn flood(
    held: &[Authentic],
    flood: &[Authentic],
    claims: impl Fn(&Authentic, LogState) -> Vec<LogState>,
) -> Growth {
    let by_id: BTreeMap<_, _> = flood.iter().map(|message| (message.id(), message)).collect();
    let mut stage = Stage::new(held);
    let (author, watcher) = (held[0].header().author, stage.greet());
    let steady = [(); STEADY_PUSHERS].map(|()| stage.greet());
    let stored = |stage: &Stage| stage.node.replica.message_count() - held.len() as u64;
    let (mut growth, mut offers) = (Growth::default(), flood.iter().enumerate());
    for _ in 0..ROUNDS {
        for (number, message) in offers.by_ref().take(flood.len().div_ceil(ROUNDS)) {
            let claims = claims(message, stage.node.log(&author).expect("it is held"));
            let turn = number % (STEADY_PUSHERS + 1);
            let pusher = steady.get(turn).copied().unwrap_or_else(|| stage.greet());
            let claim = claims[number / (STEADY_PUSHERS + 1) % claims.len()];
            stage.say(pusher, Control::Announce(vec![claim]));
            answer(&mut stage, pusher, &by_id);
            if turn == STEADY_PUSHERS {
                stage.send(pusher, messages_frame([message]));
                stage.hang_up(pusher);
            }
        }
        growth.worst_round = growth.worst_round.max(stored(&stage) - growth.total);
        growth.total = stored(&stage);
        // The next round begins when the node sends its digest.
        stage.heard(watcher);
        while !matches!(stage.heard(watcher)[..], [.., Frame::Control(Control::Digest(_))]) {
            stage.wait(Duration::from_millis(100));
        }
    }
    stage.node.compact();
    Growth { after_compaction: stored(&stage), ..growth }
}

/// Answers every fetch with the very message that it names.
fn answer(stage: &mut Stage, pusher: NeighbourId, by_id: &BTreeMap<MessageId, &Authentic>) {
    while let Some(fetch) = stage.fetch(pusher) {
        let tips = fetch.spans.iter().filter_map(|span| by_id.get(&span.tip.id));
        stage.serve(pusher, &tips.map(|tip| (*tip).clone()).collect::<Vec<_>>());
    }
}
