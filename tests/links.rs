//! What lies under a link: slow lines, other implementations of libp2p, and floods of connections.

mod crowds;
mod flood;
mod foreign;
mod interop;
mod line;
mod slow;
