//! Finds and keeps the neighbours of a bftlog node, over libp2p.
