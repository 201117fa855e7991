//! What the store reads and writes follows the work asked of it, whatever the history's shape or size.

use bftlog_core::{
    Authentic, Fate, Import, Journal, Network, Policy, Proof, Reference, chain::Range,
};
use bftlog_store::{Reader, Store};
use bftlog_workload::Live;
use rand::seq::IndexedRandom;

use crate::support::*;

/// The reads that some work asks the system for, and their size.
fn reads_of(reader: &Reader, work: impl FnOnce()) -> (f64, f64) {
    let before = reader.reads();
    work();
    ((reader.reads().0 - before.0) as f64, (reader.reads().1 - before.1) as f64)
}

fn size_of(messages: &[Authentic]) -> u64 {
    messages.iter().map(|message| message.as_bytes().len() as u64).sum()
}

/// How much a store's files grow with some messages.
fn growth(store: &mut Store, messages: &[Authentic], per_commit: usize) -> u64 {
    store.finish_upkeep();
    let before = store.disk_bytes().unwrap();
    fill(store, messages, per_commit);
    store.finish_upkeep();
    store.disk_bytes().unwrap() - before
}

/// For each message, with nothing in memory: the bytes that a pass over the journal reads, and the
/// reads for a look-up by reference, for one by id, and for a sparse author's log.
fn costs(messages: &[Authentic]) -> [f64; 4] {
    let site = Site::new(1 << 20);
    let mut store = site.open();
    let disk = growth(&mut store, messages, 500);
    assert!(disk as f64 <= 1.35 * size_of(messages) as f64, "{disk} bytes on disk");

    let reader = store.reader().uncached();
    let (reads, pass) = reads_of(&reader, || assert!(contents(&reader).len() >= messages.len()));
    assert!(reads <= 0.1 * messages.len() as f64 && pass <= 1.5 * disk as f64, "{reads}, {pass}");

    let mut picks: Vec<Reference> = Vec::new();
    for_seeds(0..1, |rng| picks.extend(messages.sample(rng, 300).map(Authentic::reference)));
    let (by_reference, _) = reads_of(&reader, || {
        for pick in &picks {
            let tip = store.replica().holding(&pick.author).unwrap().trunk.unwrap();
            bftlog_core::chain::ancestor(&reader.uncached(), tip, pick.seq).unwrap();
        }
    });
    let (by_id, _) = reads_of(&reader, || {
        picks.iter().for_each(|it| assert_eq!(reader.find(it.id..=it.id).unwrap().len(), 1));
    });

    let mut logs: Vec<_> = store.replica().frontier().logs().filter_map(|log| log.last()).collect();
    logs.sort_by_key(|last| std::cmp::Reverse(last.seq));
    let (sparse, reader) = (logs[20], reader.uncached());
    let (log, _) = reads_of(&reader, || {
        let mut range = Range::after(&reader, 0, sparse).unwrap();
        while let Some(position) = range.next(&reader).unwrap() {
            reader.body(position).unwrap();
        }
    });
    [pass / messages.len() as f64, by_reference / 300.0, by_id / 300.0, log / sparse.seq as f64]
}

#[test]
fn reading_a_live_shaped_history_costs_about_the_same_at_ten_times_the_size() {
    for history in [Live::new(1000, 1), Live::new(1000, 2).with_payloads_of(1500)] {
        let messages: Vec<_> = history.take(40_000).collect();
        let (small, large) = (costs(&messages[..4000]), costs(&messages));
        eprintln!("{small:?}\n{large:?}");
        assert!(small.iter().zip(large).all(|(small, large)| large <= 2.0 * small));
        assert!(large[1] <= 24.0 && large[2] <= 8.0 && large[3] <= 6.0);
    }
}

#[test]
fn an_old_message_is_located_in_a_few_reads_and_also_without_the_index_by_id() {
    let messages: Vec<_> = Live::new(30, 1).take(60_000).collect();
    let site = Site::new(1 << 20);
    growth(&mut site.open(), &messages, 500);
    let mut picks: Vec<Reference> = Vec::new();
    for_seeds(0..1, |rng| {
        picks.extend(messages[..30_000].sample(rng, 300).map(|it| it.reference()))
    });
    let locate =
        |store: &Store, it: Reference| store.replica().locate(&it).unwrap().map(|it| it.id);
    let reads_to_locate = |store: &Store| {
        let all = || picks.iter().for_each(|pick| assert_eq!(locate(store, *pick), Some(pick.id)));
        reads_of(&store.reader(), all).0 / picks.len() as f64
    };
    let mut store = site.open();
    store.finish_upkeep();
    let with_index = reads_to_locate(&store);
    // The id of a stored message is no reference to it under another number or author.
    for pair in picks.windows(2).filter(|pair| pair[0].author != pair[1].author) {
        assert_eq!(locate(&store, Reference { seq: pair[0].seq + 1, ..pair[0] }), None);
        assert_eq!(locate(&store, Reference { author: pair[1].author, ..pair[0] }), None);
    }
    drop(store);

    let mut store = site.open();
    store.finish_upkeep();
    for run in site.files().iter().filter(|file| file.starts_with("ids")) {
        edit(&site.path().join(run), |bytes| bytes.fill(0));
    }
    let without = reads_to_locate(&store);
    assert!(with_index <= 5.0 && without > 2.0 * with_index, "{with_index} and {without} reads");
}

#[test]
fn a_dead_branch_costs_few_reads_however_many_segments_hold_branches() {
    for segments in [7, 70] {
        let (site, trunk) = (Site::new(1), log_of(0, 2, 0));
        let rival = |number: usize| sign(0, Some(&trunk[0]), &[], number.to_string());
        let mut store = site.open();
        fill(&mut store, &trunk, 2);
        fill(&mut store, &Vec::from_iter((0..segments).map(rival)), 1);
        store.set_segment_bytes(ONE_SEGMENT).unwrap();
        store.finish_upkeep();

        let mut branch = vec![rival(segments)];
        (1..60).for_each(|_| branch.push(sign(0, branch.last(), &[], "")));
        let (reads, _) = reads_of(&store.reader(), || fill(&mut store, &branch, 60));
        assert!(reads <= 4.0 * 60.0, "{reads} reads with {segments} segments");
    }
}

#[test]
fn rivals_of_a_message_whose_log_names_many_authors_take_room_by_their_own_size() {
    let firsts: Vec<_> = (1..=15_000).map(|author| sign(author, None, &[], "")).collect();
    let mut log: Vec<Authentic> = Vec::new();
    for deps in firsts.chunks(15_000usize.div_ceil(62)) {
        log.push(sign(0, log.last(), &Vec::from_iter(deps), ""));
    }
    let site = Site::new(ONE_SEGMENT);
    let mut store = site.open();
    fill(&mut store, &firsts, firsts.len());
    assert!(growth(&mut store, &log, 62) <= 2 * size_of(&log));

    // Siblings, siblings whose lists could merge with the longest, and a ladder of pairs of rivals.
    let siblings = |deps: usize| -> Vec<_> {
        let deps = Vec::from_iter(&firsts[..deps]);
        (0..4000 / deps.len().max(1)).map(|it| sign(0, log.last(), &deps, it.to_string())).collect()
    };
    let mut ladder: Vec<Authentic> = vec![log[61].clone()];
    for dep in &firsts[..2000] {
        let rung = ["left", "right"].map(|side| sign(0, ladder.last(), &[dep], side));
        ladder.extend(rung);
    }
    for shape in [siblings(0), siblings(1), siblings(256), ladder[1..].to_vec()] {
        let (disk, size) = (growth(&mut store, &shape, 1000), size_of(&shape));
        assert!(disk <= 5 * size / 2, "{disk} bytes on disk for {size}");
    }
    // Rule M7 still reads few lists at the top of the ladder.
    let (reader, top) = (store.reader().uncached(), store.reader().last_position());
    let never_named = store.replica().holding(&key(0).author()).unwrap().number;
    let latest = || {
        assert_eq!(bftlog_core::chain::latest_deps(&reader, top, &[never_named]), Ok(vec![None]))
    };
    assert!(reads_of(&reader, latest).0 <= 100.0);
    assert_sound(&store);
}

#[test]
fn an_append_writes_the_same_beside_hundreds_of_large_offline_proofs() {
    let deps: Vec<_> = (1..=256).map(|author| sign(author, None, &[], "").reference()).collect();
    let written = [0, 400].map(|proofs| {
        let site = Site::new(ONE_SEGMENT);
        let mut store = site.open();
        for author in 1000..1000 + proofs {
            let rival = |it: &[u8]| key(author).sign(&Network::default(), None, deps.clone(), it);
            let fork = [b"a", b"b"].map(|payload| rival(payload).unwrap().signed_header());
            store.replica_mut().keep_offline_proof(Proof::new(&verifier(), fork).unwrap());
        }
        store.commit().unwrap();
        let written = growth(&mut store, &log_of(0, 50, 0), 1);
        drop(store);
        assert_eq!(site.open().replica().offline_proofs().len(), proofs as usize);
        written
    });
    assert!(written[0] == written[1] && written[0] < 50 * 300, "{written:?}");
}

#[test]
fn an_import_judges_a_message_twice_however_many_of_its_parents_come_after_it() {
    let parents: Vec<_> = (1..=256).map(|author| sign(author, None, &[], "")).collect();
    let deps = Vec::from_iter(&parents);
    let children: Vec<_> = (1000..3000).map(|author| sign(author, None, &deps, "")).collect();
    let mut ascending = parents.clone();
    ascending.sort_by_key(|parent| parent.header().author);
    for order in [&parents, &ascending] {
        let (mut replica, mut import, mut added) = (memory_of([]), Import::default(), 0);
        children.iter().chain(order).for_each(|message| import.push(((), message.clone())));
        let mut report =
            |(), _: &Authentic, fate| added += usize::from(matches!(fate, Fate::Added(_)));
        loop {
            let before = replica.message_count();
            if !import.step(&mut replica, &Policy::default(), &mut report).unwrap() {
                break;
            }
            assert!(replica.message_count() - before <= 1, "a step admits one message at most");
        }
        assert_eq!((added, replica.tally().unresolved), (2256, 2000));
    }
}
