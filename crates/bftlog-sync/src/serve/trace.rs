//! The answer to a trace: the messages that it names, and then their ancestry, newest first.

use std::collections::{BTreeSet, VecDeque};

use bftlog_core::{Author, Damage, Journal, Link, Message, Position, Reference, Replica, chain};
use bytes::Bytes;
use foldhash::{HashMap, HashSet};

use super::batch::Batch;
use crate::{
    context::Context,
    outbox,
    wire::{ANCESTORS, HEADER_ONLY, Trace},
};

/// A message comes whole only if this many of its size could, so that a few large ones leave room
/// for the small ones that follow.
const LEAST_WHOLE_MESSAGES: usize = 8;
/// Small enough for a slow link to show progress.
const MAX_BATCH_BYTES: usize = 128 * 1024;

#[derive(Debug, Default)]
pub(super) struct Walk {
    wants: VecDeque<Reference>,
    haves: Haves,
    /// The wants that have been sent. The walk may come to them again.
    wanted: HashSet<Position>,
    /// The parents of what has been sent, as far as the asker may lack them.
    pending: BTreeSet<Position>,
    credit: usize,
    further: usize,
    whole: usize,
    /// An item that was made and did not fit.
    postponed: Option<Bytes>,
}

/// What the asker says that it holds. It is only a hint: an asker that lacks more asks again.
#[derive(Debug, Default)]
struct Haves {
    all: HashSet<Reference>,
    highest: HashMap<Author, Reference>,
}

impl Walk {
    pub(super) fn new(context: &Context, trace: Trace) -> Self {
        let mut haves = Haves::default();
        for have in trace.haves {
            let highest = haves.highest.entry(have.author).or_insert(have);
            *highest = have.max(*highest);
            haves.all.insert(have);
        }
        Self {
            wants: trace.wants.into(),
            haves,
            credit: context.config.max_window_bytes.min(trace.credit as usize),
            further: trace.further as usize,
            whole: trace.whole as usize,
            ..Self::default()
        }
    }

    pub(super) fn is_done(&self) -> bool {
        let goes_on = !self.wants.is_empty() || (self.further > 0 && !self.pending.is_empty());
        self.postponed.is_none() && (self.credit == 0 || !goes_on)
    }

    pub(super) fn weight(&self) -> usize {
        let references = self.wants.capacity() + 3 * self.haves.all.len();
        let positions = 2 * (self.wanted.len() + self.pending.len());
        let postponed = self.postponed.as_ref().map_or(0, Bytes::len);
        references * size_of::<Reference>() + positions * size_of::<Position>() + postponed
    }

    /// `None` at the end, or if the fuel ran out.
    pub(super) fn next_frame<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
    ) -> Option<Bytes> {
        let mut batch =
            Batch::new(vec![ANCESTORS], outbox::batch_bytes(context).min(MAX_BATCH_BYTES));
        while !self.is_done() && context.has_fuel() {
            if self.postponed.is_none() {
                let item = self.next_item(context, replica);
                self.postponed = context.readable(item).flatten();
            }
            match self.postponed.take_if(|item| batch.fits(item)) {
                Some(item) => batch.push(item),
                None if self.postponed.is_some() => break,
                None => {}
            }
        }
        batch.finish()
    }

    /// `None` for a want that is not held.
    fn next_item<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
    ) -> Result<Option<Bytes>, Damage> {
        let Some(want) = self.wants.pop_front() else {
            let newest = self.pending.pop_last().expect("the walk is not done");
            let item = self.visit(context, replica, newest)?;
            self.further = self.further.saturating_sub(item.len());
            return Ok(Some(item));
        };
        context.spend_on_locating(replica, &want.author, want.seq);
        let link = replica.locate(&want)?.filter(|link| self.wanted.insert(link.position));
        link.map(|link| self.visit(context, replica, link.position)).transpose()
    }

    /// The item for a message. Its parents become pending.
    fn visit<J: Journal>(
        &mut self,
        context: &mut Context,
        replica: &Replica<J>,
        position: Position,
    ) -> Result<Bytes, Damage> {
        self.pending.remove(&position);
        let (entry, message) =
            (replica.journal().entry(position)?, replica.journal().message(position)?);
        context.spend(2 + message.header().deps.len());
        context.spend_on_bytes(message.as_bytes().len());
        for (parent, position) in message.header().parents().zip(entry.parents()) {
            let is_prev = parent.author == message.header().author;
            let link = Link { position, seq: parent.seq, id: parent.id };
            if !self.wanted.contains(&position)
                && !self.haves.cover(context, replica, parent.author, link, is_prev)?
            {
                self.pending.insert(position);
            }
        }
        let item = self.encode(&message);
        self.credit = self.credit.saturating_sub(item.len());
        Ok(item)
    }

    fn encode(&mut self, message: &Message) -> Bytes {
        let bytes = message.as_bytes();
        if bytes.len() > self.whole / LEAST_WHOLE_MESSAGES {
            return [&[HEADER_ONLY][..], &message.signed_header().encode()].concat().into();
        }
        self.whole -= bytes.len();
        bytes.clone()
    }
}

impl Haves {
    /// Whether the asker seems to hold a parent of a message that it lacks.
    fn cover<J: Journal>(
        &self,
        context: &mut Context,
        replica: &Replica<J>,
        author: Author,
        parent: Link,
        is_prev: bool,
    ) -> Result<bool, Damage> {
        let Some(highest) = self.highest.get(&author).filter(|it| it.seq >= parent.seq) else {
            return Ok(false);
        };
        if self.all.contains(&Reference { author, seq: parent.seq, id: parent.id }) {
            return Ok(true);
        } else if replica.holding(&author).is_some_and(|holding| !holding.has_branches) {
            // An asker that lacks one message of a chain, and holds a higher one, is on another branch.
            return Ok(!is_prev && highest.seq > parent.seq);
        }
        context.spend_on_locating(replica, &author, highest.seq);
        context.spend_on_search(highest.seq - parent.seq);
        chain::leq(replica.journal(), Some(parent), replica.locate(highest)?)
    }
}
