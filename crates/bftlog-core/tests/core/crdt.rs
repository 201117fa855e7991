//! The public replica, against the oracle and the laws of a join-semilattice.

use bftlog_core::{
    Authentic, Message, Network, Rejection, Relation,
    crdt::{Error, Replica, Verdict},
};
use rand::{RngExt, rngs::StdRng};

use crate::story::{Story, for_seeds, key, replica_of, shuffled, sign};

fn holding(messages: &[Authentic]) -> Replica {
    let mut replica = Replica::new(Network::default());
    replica.receive(messages.iter().map(|it| Message::clone(it))).unwrap();
    replica
}

/// A replica that has heard some of the start of a story.
fn partial(rng: &mut StdRng, story: &Story) -> Replica {
    let mut heard = story.messages[..rng.random_range(0..=story.messages.len())].to_vec();
    heard.retain(|_| rng.random_bool(0.9));
    holding(&heard)
}

fn join(a: &Replica, b: &Replica) -> Replica {
    let mut joined = a.clone();
    joined.merge(b.frontier()).unwrap();
    joined
}

fn same(a: &Replica, b: &Replica) -> bool {
    a.frontier().digest() == b.frontier().digest()
}

fn payloads(messages: impl Iterator<Item = Result<Authentic, Error>>) -> String {
    messages.map(|it| String::from_utf8(it.unwrap().payload().into()).unwrap()).collect()
}

#[test]
fn messages_in_any_order_get_the_verdicts_of_the_oracle_and_one_frontier() {
    for_seeds(0..100, |rng| {
        let story = Story::random(rng, 30);
        let order = shuffled(rng, &[&story.messages[..]; 2].concat());
        let mut replica = Replica::new(Network::default());
        let verdicts = replica.receive(order.iter().map(|it| Message::clone(it))).unwrap();
        for (message, verdict) in order.iter().zip(verdicts) {
            assert_eq!(verdict == Verdict::Valid, story.oracle.is_valid(message.id()));
        }
        assert_eq!(replica.frontier().digest(), replica_of(&story.messages).frontier().digest());
        let sent: Vec<_> = replica.frontier().messages().unwrap().map(Result::unwrap).collect();
        assert!(same(&holding(&sent), &replica));
    });
}

#[test]
fn merging_is_a_join_and_the_order_says_when_it_adds_nothing() {
    let mut orders = [0; 2];
    for_seeds(0..300, |rng| {
        let story = Story::random(rng, 24);
        let [a, b, c] = [(); 3].map(|()| partial(rng, &story));
        let joined = join(&b, &a);
        assert!(same(&join(&a, &a), &a) && same(&join(&a, &b), &joined));
        assert!(same(&join(&joined, &c), &join(&b, &join(&a, &c))));
        assert!(a.frontier().leq(joined.frontier()).unwrap());
        assert_eq!(a.frontier().leq(b.frontier()).unwrap(), same(&joined, &b));

        for log in a.frontier().logs() {
            let state = |replica: &Replica| format!("{:?}", replica.frontier().log(log.author()));
            let mut one = b.clone();
            one.merge_log(log).unwrap();
            assert_eq!(state(&one), state(&joined));
            let is_below = log.leq(b.frontier().log(log.author())).unwrap();
            assert_eq!(is_below, state(&one) == state(&b));
            orders[usize::from(is_below)] += 1;
        }
    });
    assert!(orders.iter().all(|count| *count > 100), "{orders:?}");
}

#[test]
fn the_queries_see_both_branches_of_a_fork() {
    let first = sign(0, None, &[], "a");
    let (left, right) = (sign(0, Some(&first), &[], "b"), sign(0, Some(&first), &[], "c"));
    let further = sign(0, Some(&left), &[], "d");
    let (before, reliant) = (sign(1, None, &[&first], "x"), sign(2, None, &[&further], "y"));
    let all = [first, left, right, further, before, reliant];
    let replica = holding(&all);
    let [first, left, right, further, before, reliant] = all.each_ref().map(Authentic::reference);

    let log = replica.frontier().log(first.author);
    assert_eq!((log.last(), payloads(log.messages().unwrap())), (Some(first), "a".into()));
    assert_eq!(log.proof().unwrap().unwrap().seq(), 2);
    assert_eq!(log.impact().unwrap(), [reliant]);
    assert_eq!(replica.relate(left, right).unwrap(), Relation::Concurrent);
    assert_eq!(replica.log_prefix(further, right).unwrap(), Some(first));
    assert_eq!(replica.log_prefix(first, before).unwrap(), None);
    assert_eq!(payloads(replica.log_range(Some(right), further).unwrap()), "bd");
    assert_eq!(payloads(replica.causal_history(reliant).unwrap()), "ydba");
    assert_eq!(replica.message(right).unwrap().id(), right.id);
}

#[test]
fn a_replica_signs_nothing_that_would_count_against_its_author() {
    let mut replica = Replica::new(Network::default());
    let [one, two] =
        [b"1", b"2"].map(|it| replica.append(&key(0), vec![], it).unwrap().reference());
    replica.append(&key(1), vec![two], b"").unwrap();
    let stranger = sign(2, None, &[], "").reference();
    let before = replica.clone();

    assert!(matches!(replica.append(&key(1), vec![one], b""), Err(Error::Invalid(_))));
    assert!(matches!(replica.append(&key(1), vec![stranger], b""), Err(Error::Missing(_))));
    assert!(matches!(replica.append(&key(1), vec![], &[0; 1 << 21]), Err(Error::Rejected(_))));
    assert!(same(&replica, &before));
    replica.merge(holding(&[sign(1, None, &[], "rival")]).frontier()).unwrap();
    assert!(matches!(replica.append(&key(1), vec![], b""), Err(Error::Forked(_))));
}

#[test]
fn nothing_crosses_from_another_network() {
    let mut other = Replica::new(Network::new("other"));
    let foreign = other.append(&key(0), vec![], b"").unwrap();
    let mut replica = Replica::new(Network::default());
    assert!(matches!(replica.merge(other.frontier()), Err(Error::OtherNetwork(_))));
    let verdicts = replica.receive([Message::clone(&foreign)]).unwrap();
    assert_eq!(verdicts, [Verdict::Rejected(Rejection::BadSignature)]);
    assert_eq!(replica.frontier().logs().len(), 0);
}
