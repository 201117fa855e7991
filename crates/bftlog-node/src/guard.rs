//! Keeps an honest author from forking by accident.
//!
//! The node signs only while it can be sure that it holds its own newest message. Every doubt is
//! written down before the node acts on what caused it, so that no crash can make it forget one.

use bftlog_client::{Author, Reference, api::Signing};
use bftlog_store::{Store, existing_marker, is_same_identity};
use serde::{Deserialize, Serialize};

use crate::{Error, Home, error::At, names};

const FILE: &str = "guard.json";

/// Why the node will not sign until its key is confirmed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Hold {
    Imported,
    StoreMissing,
    Repaired,
    Copied,
    KeyInUse,
}

impl Hold {
    pub(crate) fn signing(self) -> Signing {
        if self == Self::KeyInUse { Signing::KeyInUse } else { Signing::Recovering }
    }

    /// The cause and the way out, for the key with this name.
    pub(crate) fn explain(self, name: &str) -> String {
        let flag = names::flag_for(name);
        let cause = match self {
            Self::Imported if flag.is_empty() => "the key was imported (or guard.json was lost)",
            Self::Imported => "the key was imported (or its guard's record was lost)",
            Self::StoreMissing => "the store was missing",
            Self::Repaired => "the store was repaired",
            Self::Copied => "the home is a copy or a restored backup",
            Self::KeyInUse => {
                return format!(
                    "the key is in use elsewhere: a message under it has arrived that this node did \
                     not sign (or its disk was rolled back); stop every other node that has the \
                     key, then run `bftlog key confirm{flag}`"
                );
            }
        };
        format!(
            "{cause}, so this node may not hold its newest message and could fork its log; run \
             `bftlog sync`, then `bftlog key confirm{flag}`"
        )
    }
}

/// What is known of whether a key may sign in a home.
///
/// The methods that read or write a file are for the main key. The keyring saves its own guards.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Guard {
    author: Author,
    /// The identity of the home's marker.
    home: String,
    /// The fingerprint of the store. `None` until the key has met one.
    store: Option<String>,
    hold: Option<Hold>,
    /// The highest own message that is known to exist, held or not.
    highest: Option<Reference>,
    /// A header that `--force` has overruled, so that seeing it again is no news.
    overruled: Option<Reference>,
    /// What the file lacks must be saved before anything else is stored.
    #[serde(skip)]
    is_unsaved: bool,
}

impl Guard {
    /// A guard that is yet to be saved, in the home with this marker.
    pub(crate) fn new(
        home: String,
        author: Author,
        hold: Option<Hold>,
        store: Option<String>,
    ) -> Self {
        Self { author, home, store, hold, highest: None, overruled: None, is_unsaved: true }
    }

    /// The guard for a key that is new to a home.
    pub(crate) fn create(
        home: &Home,
        author: Author,
        hold: Option<Hold>,
        store: Option<String>,
    ) -> Result<Self, Error> {
        let mut guard = Self::new(marker(home)?, author, hold, store);
        guard.save(home)?;
        Ok(guard)
    }

    /// The guard for the key in a home. A key that the home has no record of was put there by hand.
    pub(crate) fn load(home: &Home, author: Author) -> Result<Self, Error> {
        match Self::read(home, author)? {
            Some(guard) => Ok(guard),
            None => Self::create(home, author, Some(Hold::Imported), None),
        }
    }

    /// The guard for a key that has been elsewhere. What the home knows of its log still holds.
    pub(crate) fn imported(home: &Home, author: Author) -> Result<Self, Error> {
        let mut guard = Self::load(home, author)?;
        guard.impose(Hold::Imported);
        guard.save(home)?;
        Ok(guard)
    }

    /// The hold that the home's files show, without changing them.
    pub(crate) fn recorded_hold(home: &Home, author: Author) -> Result<Option<Hold>, Error> {
        Ok(Self::read(home, author)?.map_or(Some(Hold::Imported), |it| it.hold_at_rest(home)))
    }

    /// The hold that a start would find, as far as can be told without opening the store.
    pub(crate) fn hold_at_rest(&self, home: &Home) -> Option<Hold> {
        let mut hold = self.hold;
        if let Some(known) = &self.store {
            let path = home.store_path();
            if !Store::exists(&path) {
                hold.get_or_insert(Hold::StoreMissing);
            } else if !Store::fingerprint_of(&path).is_ok_and(|it| is_same_identity(&it, known)) {
                hold.get_or_insert(Hold::Copied);
            }
        }
        let is_copy =
            !existing_marker(home.path()).is_ok_and(|it| is_same_identity(&it, &self.home));
        hold.or(is_copy.then_some(Hold::Copied))
    }

    /// Compares the home and the store that were just opened with those that the key signed in.
    pub(crate) fn inspect(&mut self, marker: &str, store: &str, store_is_new: bool, held: u64) {
        let before = self.clone();
        let is_other_store = self.is_other_store(store);
        let is_other_home = !is_same_identity(&self.home, marker);
        if is_other_store && store_is_new {
            self.hold.get_or_insert(Hold::StoreMissing);
        } else if is_other_store || is_other_home || self.missing(held).is_some() {
            self.hold.get_or_insert(Hold::Copied);
        }
        (self.home, self.store) = (marker.into(), Some(store.into()));
        self.is_unsaved |= *self != before;
    }

    pub(crate) fn author(&self) -> Author {
        self.author
    }

    /// Whether the key may have signed what the store with this fingerprint does not hold.
    pub(crate) fn may_have_signed_outside(&self, store: &str) -> bool {
        self.is_other_store(store) || self.hold.is_some() || self.highest.is_some()
    }

    fn is_other_store(&self, store: &str) -> bool {
        self.store.as_ref().is_some_and(|known| !is_same_identity(known, store))
    }

    pub(crate) fn hold(&self) -> Option<Hold> {
        self.hold
    }

    /// An own message that is known to exist past the `held` ones.
    pub(crate) fn missing(&self, held: u64) -> Option<Reference> {
        self.highest.filter(|highest| highest.seq > held)
    }

    pub(crate) fn impose(&mut self, hold: Hold) {
        self.is_unsaved |= self.hold.is_none();
        self.hold.get_or_insert(hold);
    }

    /// The highest own message that is known to have been shown to anyone.
    pub(crate) fn highest(&self) -> Option<Reference> {
        self.highest
    }

    pub(crate) fn note_exists(&mut self, message: Reference) {
        self.is_unsaved |= self.highest <= Some(message);
        self.highest = self.highest.max(Some(message));
    }

    /// An authentic message under the key has come from outside, and was not held. Returns whether
    /// that begins a hold. `held` is the length of the own log with it.
    pub(crate) fn sight(&mut self, message: Reference, held: u64) -> bool {
        if self.overruled == Some(message) {
            return false;
        }
        let begins = self.hold.is_none();
        // A message that is stored is its own record, which spares a long refill many writes.
        self.is_unsaved |= message.seq > held && self.highest < Some(message);
        self.highest = self.highest.max(Some(message));
        self.impose(Hold::KeyInUse);
        begins
    }

    /// The guard with its hold ended, and any message past the `held` ones overruled.
    pub(crate) fn confirmed(&self, held: u64) -> Self {
        let overruled = self.missing(held).or(self.overruled);
        Self { hold: None, highest: None, overruled, is_unsaved: true, ..self.clone() }
    }

    pub(crate) fn is_unsaved(&self) -> bool {
        self.is_unsaved
    }

    pub(crate) fn note_saved(&mut self) {
        self.is_unsaved = false;
    }

    /// Writes down what has changed, if anything has.
    pub(crate) fn save(&mut self, home: &Home) -> Result<(), Error> {
        if self.is_unsaved {
            home.write_json(FILE, self)?;
            self.is_unsaved = false;
        }
        Ok(())
    }

    /// The guard in a home, for whichever key it is.
    pub(crate) fn find(home: &Home) -> Result<Option<Self>, Error> {
        Ok(home.read_json(FILE)?.and_then(Result::ok))
    }

    fn read(home: &Home, author: Author) -> Result<Option<Self>, Error> {
        Ok(Self::find(home)?.filter(|guard| guard.author == author))
    }
}

/// What tells a home from a copy of it.
pub(crate) fn marker(home: &Home) -> Result<String, Error> {
    bftlog_store::marker(home.path()).at(home.path())
}
