//! End-to-end tests of real `bftlog` processes, with a module for each topic.

mod append;
mod bundles;
mod demo;
mod discovery;
mod doctor;
mod examples;
mod git;
mod graph;
mod harness;
mod lifecycle;
mod monitoring;
mod operator;
mod queries;
mod replication;
mod socket;
mod terminal;
mod usage;
mod watch;
