//! Experiments that count hops, bytes and round trips. The same run always gives the same figures.

pub mod cost;
pub mod flood;
pub mod spread;
