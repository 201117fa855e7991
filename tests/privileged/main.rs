//! Tests that need Linux, root and some of the system's tools: iproute2, nftables, util-linux, curl,
//! promtool and systemd-analyze. They mostly wait, so run them all at once:
//!
//! `cargo test -p bftlog --test privileged -- --test-threads 16`

mod defaults;
mod deployment;
mod faults;
#[allow(unused_imports, reason = "these tests use a part of it")]
#[path = "../harness/mod.rs"]
mod harness;
mod homes;
mod lab;
mod names;
mod nat;
