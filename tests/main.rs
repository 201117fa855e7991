//! End-to-end tests of real `bftlog` processes, with a module for each topic.

mod append;
mod bundles;
mod demo;
mod discovery;
mod doctor;
mod examples;
mod feed;
mod git;
mod graph;
mod harness;
mod hostile;
mod jsonrpc;
mod lifecycle;
mod links;
mod manual;
mod monitoring;
mod names;
mod operator;
mod policy;
mod queries;
mod replication;
mod safety;
mod socket;
mod terminal;
mod usage;
mod watch;
