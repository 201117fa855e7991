//! What a fetch for goals has asked for, and so what may come.

use bftlog_core::{Author, Reference};
use foldhash::HashMap;

use super::parking::Role;
use crate::{Violation, leases::Standing, wire::Span};

/// One goal's span, and how it is going.
#[derive(Debug)]
pub(super) struct Strand {
    pub(super) span: Span,
    /// The span's index in the fetch.
    index: u32,
    role: Role,
    /// The seq of the last message that came.
    received: u64,
    /// Whether the span turned out not to start on its tip's chain, or its tip not to be held.
    pub(super) is_declined: bool,
}

#[derive(Debug, Default)]
pub(super) struct Order {
    pub(super) strands: Vec<Strand>,
    by_author: HashMap<Author, usize>,
    span_count: u32,
    /// The authors whose evidence was asked for, and whether it has come.
    pub(super) evidence: Vec<(Author, bool)>,
    pub(super) proofs: Vec<Author>,
    /// Whether the fetch also has *surplus* spans, which are more than there is room to keep track
    /// of. Any message that lengthens a wanted log is then welcome.
    pub(super) has_surplus: bool,
    /// The lease on all logs that goes with them.
    pub(super) surplus_lease: Option<Standing>,
}

impl Order {
    pub(super) fn add(&mut self, span: Span, role: Role) {
        self.by_author.insert(span.tip.author, self.strands.len());
        let (index, received) = (self.span_count, span.after);
        self.strands.push(Strand { span, index, role, received, is_declined: false });
        self.span_count += 1;
    }

    pub(super) fn add_surplus(&mut self) {
        self.span_count = self.span_count.saturating_add(1);
    }

    pub(super) fn span_count(&self) -> usize {
        self.span_count as usize
    }

    pub(super) fn is_empty(&self) -> bool {
        self.span_count == 0 && self.evidence.is_empty() && self.proofs.is_empty()
    }

    pub(super) fn weight(&self) -> usize {
        self.strands.len() * (size_of::<Strand>() + 2 * size_of::<Author>())
    }

    /// The authors of whom more is to come.
    pub(super) fn unfinished(&self) -> impl Iterator<Item = &Author> {
        self.strands.iter().filter(|it| it.received < it.span.until).map(|it| &it.span.tip.author)
    }

    /// What a message that has just come was asked for as. It must be the next of its span.
    pub(super) fn expect(&mut self, message: &Reference) -> Result<Role, Violation> {
        let strand = self.by_author.get(&message.author).map(|index| &mut self.strands[*index]);
        let is_next = |Strand { span, received, .. }: &&mut Strand| {
            let is_next = *received < span.until && *received + 1 == message.seq;
            is_next && (message.seq < span.tip.seq || *message == span.tip)
        };
        match strand.filter(is_next) {
            Some(strand) => {
                strand.received = message.seq;
                Ok(strand.role)
            }
            None if self.has_surplus => Ok(Role::Growth),
            None => Err(Violation::Unasked("a message")),
        }
    }

    pub(super) fn expect_evidence(&mut self, author: &Author) -> Result<(), Violation> {
        let asked = self.evidence.iter_mut().find(|asked| **asked == (*author, false));
        asked.ok_or(Violation::Unasked("evidence"))?.1 = true;
        Ok(())
    }

    /// A span may be declined once, before any of it has come. None of it may come afterwards.
    pub(super) fn decline(&mut self, index: u32) -> Result<(), Violation> {
        let strand = self.strands.binary_search_by_key(&index, |it| it.index);
        match strand.ok().map(|it| &mut self.strands[it]) {
            Some(strand) if strand.received == strand.span.after => {
                (strand.is_declined, strand.received) = (true, strand.span.until);
                Ok(())
            }
            None if index < self.span_count => Ok(()),
            _ => Err(Violation::Unasked("a refusal")),
        }
    }

    /// A message's `prev` is not held. Anchors are short, so an author can make two of its branches
    /// share one, and then the span should have been declined.
    pub(super) fn note_stray(&mut self, message: &Reference) {
        if let Some(strand) = self.by_author.get(&message.author).map(|it| &mut self.strands[*it]) {
            strand.is_declined |= message.seq == strand.span.after + 1;
        }
    }
}
