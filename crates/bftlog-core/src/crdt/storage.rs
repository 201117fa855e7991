//! Where a replica keeps its messages.

use super::error::Error;
use crate::{Authentic, Journal, JournalMut, Link, MemoryJournal, Position, Reference, Replica};

/// Where a replica keeps its messages: [`Memory`], or `Disk` of the crate `bftlog-store`.
///
/// Use it as a bound. Its items are hidden and may change, so do not implement it.
pub trait Storage {
    #[doc(hidden)]
    type Journal: JournalMut;

    #[doc(hidden)]
    fn state(&self) -> &Replica<Self::Journal>;

    #[doc(hidden)]
    fn state_mut(&mut self) -> &mut Replica<Self::Journal>;

    /// Makes the changes to the state last, or else undoes them.
    #[doc(hidden)]
    fn commit(&mut self) -> Result<(), Error>;
}

/// The storage of a replica that is gone when it is dropped.
#[derive(Debug, Clone)]
pub struct Memory(pub(super) Replica<MemoryJournal>);

impl Storage for Memory {
    type Journal = MemoryJournal;

    fn state(&self) -> &Replica<MemoryJournal> {
        &self.0
    }

    fn state_mut(&mut self) -> &mut Replica<MemoryJournal> {
        &mut self.0
    }

    fn commit(&mut self) -> Result<(), Error> {
        self.0.settle();
        Ok(())
    }
}

/// A stored message, which was checked when it came.
pub(super) fn read(storage: &impl Storage, position: Position) -> Result<Authentic, Error> {
    let journal = storage.state().journal();
    Ok(Authentic::trusted(journal.message(position)?, journal.entry(position)?.id))
}

/// Where a valid message is stored.
pub(super) fn find(storage: &impl Storage, message: Reference) -> Result<Link, Error> {
    storage.state().locate(&message)?.ok_or(Error::Missing(message))
}
