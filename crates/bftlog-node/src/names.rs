//! From the names that people give authors and messages to the things themselves.

mod author;
mod local;
mod message;

pub(crate) use self::{
    author::{Directory, Subject},
    local::LocalNames,
    message::MessageName,
};
