//! A home's keys, for when no node is running.
//!
//! The *main* key signs unless another is asked for, and its name is `me`. A home may have further
//! keys, each with a name, a log and a guard of its own. No key is ever overwritten: one that is
//! replaced is *retired*, and kept.

mod lines;
mod main_key;
mod named;
mod own;
mod ring;
mod text;

pub(crate) use self::{
    main_key::{AUTHOR_FILE, NODE_FILE, load, load_identity, load_or_generate_identity, retired},
    own::{OwnKeys, UncheckedKeys},
    ring::{Keyring, SECRETS as KEYRING_FILE},
};
pub use self::{
    main_key::{export, new, show},
    named::{add, export_all, export_as, import, import_as, list, new_as, show_as},
};
