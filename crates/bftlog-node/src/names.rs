//! From the names that people give authors and messages to the things themselves.

mod author;
mod local;
mod message;
mod own;

pub(crate) use self::{
    author::{Directory, Subject},
    local::LocalNames,
    message::MessageName,
    own::{MAIN_KEY, NOTARY_KEY, check_key_name, check_unused, flag_for, own_key},
};
