//! Real nodes on loopback, in one process.

mod access;
mod dialling;
mod discovery;
mod links;
mod relays;
mod support;
