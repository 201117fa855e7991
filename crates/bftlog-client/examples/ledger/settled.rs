//! The second half: sellers who wait for settlement, so that a double spend is paid at most once.

use bftlog_client::{Quorum, Reference, api};
use bftlog_core::{Authentic, Network, SecretKey};

use crate::{
    Result,
    books::{Books, Operation},
    member::{Member, converge},
};

/// Plays the double spend again, with this many of four notaries on Bob's side and the others on
/// Carol's. Returns the sellers who have accepted, and the books after healing.
pub(crate) fn play(with_bob: usize) -> Result<(Vec<&'static str>, Books)> {
    let mut notaries: Vec<_> = (0..4).map(|_| Member::start_notary()).collect::<Result<_>>()?;
    let keys = notaries.iter_mut().map(|it| Ok(it.node.status()?.notary.ok_or("no notary")?));
    let quorum = Quorum::new(keys.collect::<Result<_>>()?, Some(3))?;
    let (mut alice, mut sellers) =
        (Member::start("Alice")?, [Member::start("Bob")?, Member::start("Carol")?]);
    let mallory = SecretKey::from_bytes([b'M'; 32]);
    let sign = |prev: Option<&Authentic>, deps, operation: Operation| {
        mallory.sign(&Network::default(), prev.map(Authentic::reference), deps, &operation.encode())
    };

    println!("The sellers trust any 3 of 4 notaries. Bob reaches {with_bob}, and Carol the rest.");
    let (bobs, carols) = notaries.split_at_mut(with_bob);
    alice.node.append(Operation::Issue(100).encode())?;
    let wage = alice.node.append(Operation::Pay { to: mallory.author(), amount: 50 }.encode())?;
    let funding = alice.node.collect(&api::Log::new(alice.author))?;
    let funded = sign(None, vec![wage.reference()], Operation::Accept)?;

    let mut accepted = Vec::new();
    for ((seller, side), amount) in sellers.iter_mut().zip([bobs, carols]).zip([40, 35]) {
        println!("Mallory has 50, and pays {} {amount}.", seller.name);
        side.iter_mut().try_for_each(|notary| seller.connect(notary))?;
        let payment = sign(Some(&funded), vec![], Operation::Pay { to: seller.author, amount })?;
        seller.import(&funding, [&funded, &payment])?;
        // A real seller would wait with `wait_ms`. Here, what has not settled by now never will.
        converge(&mut side.iter_mut().chain([&mut *seller]).collect::<Vec<_>>())?;
        if is_final(seller, payment.reference(), &quorum)? {
            crate::accept(seller, payment.reference(), alice.author)?;
            accepted.push(seller.name);
        } else {
            println!("  It does not settle, so {} keeps the goods.", seller.name);
        }
    }

    println!("The partition heals.");
    let [bob, carol] = &mut sellers;
    bob.connect(carol)?;
    converge(&mut notaries.iter_mut().chain([&mut *bob, carol]).collect::<Vec<_>>())?;
    Ok((accepted, Books::read(&mut bob.node, alice.author)?))
}

/// Whether a payment is settled, and all that it rests on. Settling a message says nothing of its
/// dependencies, and those are where its tokens come from.
fn is_final(seller: &mut Member, payment: Reference, quorum: &Quorum) -> Result<bool> {
    for message in seller.node.collect(&api::History::new(payment))? {
        let mut question = api::Settled::new(message.reference());
        question.quorum = Some(quorum.clone());
        if !seller.node.call(&question)?.settled {
            return Ok(false);
        }
    }
    Ok(true)
}

#[test]
fn however_the_notaries_are_split_at_most_one_seller_accepts_and_no_token_is_spent_twice() {
    for (with_bob, sellers, in_circulation) in
        [(3, &["Bob"][..], 40), (2, &[], 0), (1, &["Carol"], 35)]
    {
        let (accepted, books) = play(with_bob).unwrap();
        assert_eq!(accepted, sellers);
        let received: i64 = books.forks.values().flat_map(|it| it.receivers.values()).sum();
        assert_eq!((books.forks.len(), received), (1, in_circulation));
    }
}
