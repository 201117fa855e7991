//! The bftlog gossip protocol, as a state machine without I/O.
