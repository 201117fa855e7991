//! The public replica on disk.

use bftlog_core::{Message, Network, crdt::Replica};
use tempfile::tempdir;

use crate::support::{key, log_of, sign};

#[test]
fn a_replica_on_disk_merges_with_one_in_memory_and_opens_as_it_was() {
    let directory = tempdir().unwrap();
    let open = || bftlog_store::open(directory.path().join("new/replica"), Network::default());
    let (mut disk, mut memory) = (open().unwrap(), Replica::new(Network::default()));
    let log = log_of(0, 50, 100);
    disk.receive(log.iter().rev().map(|it| Message::clone(it))).unwrap();
    let reply = disk.append(&key(1), vec![log[49].reference()], b"reply").unwrap();
    let rival = sign(0, Some(&log[0]), &[], "rival");
    memory.receive([&log[0], &rival].map(|it| Message::clone(it))).unwrap();

    disk.merge(memory.frontier()).unwrap();
    drop(disk);
    let disk = open().unwrap();
    assert!(memory.frontier().leq(disk.frontier()).unwrap());
    memory.merge(disk.frontier()).unwrap();
    assert_eq!(disk.frontier().digest(), memory.frontier().digest());
    let forked = disk.frontier().log(key(0).author());
    assert_eq!(forked.last(), Some(log[0].reference()));
    assert_eq!(forked.impact().unwrap(), [reply.reference()]);
}

#[test]
fn a_replica_is_opened_once_at_a_time_and_for_its_own_network() {
    let directory = tempdir().unwrap();
    let refusal = |network| bftlog_store::open(&directory, network).unwrap_err().to_string();
    let mut replica = bftlog_store::open(&directory, Network::default()).unwrap();
    replica.append(&key(0), vec![], b"").unwrap();
    assert!(refusal(Network::default()).contains("open already"));
    drop(replica);
    assert!(refusal(Network::new("other")).contains("of network \"default\""));
}
