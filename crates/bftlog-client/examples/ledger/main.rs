//! A token ledger on real nodes. First a double spend is detected and its damage measured. Then the
//! sellers wait for settlement, and it is prevented.
//!
//! ```sh
//! cargo run -p bftlog-client --example ledger
//! ```
//!
//! [`books`] is the application. This file plays the first story on it and [`settled`] the second,
//! and [`member`] runs the nodes.

mod books;
mod member;
mod settled;

use std::collections::BTreeMap;

use bftlog_client::{Author, Reference, api};
use bftlog_core::{Authentic, Network, SecretKey};

use crate::{
    books::{Books, Operation},
    member::{Member, converge},
};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;
type Names = BTreeMap<Author, &'static str>;

fn main() -> Result<()> {
    let (names, views) = play()?;
    for (viewer, books) in &views {
        println!("\n{viewer}'s node computes:\n{}", describe(books, &names).join("\n"));
    }
    if views.iter().any(|(_, books)| *books != views[0].1) {
        return Err("the nodes disagree".into());
    }
    println!("\nAll {} nodes agree.", views.len());

    println!("\nThe same again, with sellers who wait for settlement.\n");
    let (accepted, _) = settled::play(3)?;
    println!(
        "Mallory's log has forked, and the only one to have accepted is {}.",
        accepted.concat()
    );
    Ok(())
}

/// Plays the story, and returns the books that each node ends with.
fn play() -> Result<(Names, Vec<(&'static str, Books)>)> {
    let [alice, bob, carol, dave] = ["Alice", "Bob", "Carol", "Dave"].map(Member::start);
    let (mut alice, mut bob, mut carol, mut dave) = (alice?, bob?, carol?, dave?);
    let issuer = alice.author;
    // A node does not fork its own log, so Mallory signs by hand.
    let mallory = SecretKey::from_bytes([b'M'; 32]);
    let sign = |prev: Option<&Authentic>, deps, operation: Operation| {
        mallory.sign(&Network::default(), prev.map(Authentic::reference), deps, &operation.encode())
    };
    let pay = |to: &Member, amount| Operation::Pay { to: to.author, amount };

    println!("The network is split: Alice and Bob are on one side, Carol and Dave on the other.");
    alice.connect(&mut bob)?;
    carol.connect(&mut dave)?;

    println!("Alice issues 100 tokens, and pays Mallory 50.");
    alice.node.append(Operation::Issue(100).encode())?;
    let wage = alice.node.append(Operation::Pay { to: mallory.author(), amount: 50 }.encode())?;
    let funded = sign(None, vec![wage.reference()], Operation::Accept)?;
    let funding = alice.node.collect(&api::Log::new(issuer))?;

    println!("Mallory pays Bob 40.");
    let to_bob = sign(Some(&funded), vec![], pay(&bob, 40))?;
    bob.import(&funding, [&funded, &to_bob])?;
    accept(&mut bob, to_bob.reference(), issuer)?;

    println!("On the other side, she pays Carol 35 out of the same 50.");
    let to_carol = sign(Some(&funded), vec![], pay(&carol, 35))?;
    carol.import(&funding, [&funded, &to_carol])?;
    accept(&mut carol, to_carol.reference(), issuer)?;

    println!("She offers Dave 15 too, but he does not accept, so nothing comes to rest on that.");
    dave.import(&funding, [&funded, &to_carol, &sign(Some(&to_carol), vec![], pay(&dave, 15))?])?;

    println!("Carol pays Dave 10.");
    let to_dave = carol.node.append(pay(&dave, 10).encode())?;
    converge(&mut [&mut carol, &mut dave])?;
    accept(&mut dave, to_dave.reference(), issuer)?;

    println!("The partition heals.");
    bob.connect(&mut carol)?;
    let mut members = [&mut alice, &mut bob, &mut carol, &mut dave];
    converge(&mut members)?;

    let mut names = Names::from([(mallory.author(), "Mallory")]);
    let mut views = Vec::new();
    for member in members {
        names.insert(member.author, member.name);
        views.push((member.name, Books::read(&mut member.node, issuer)?));
    }
    Ok((names, views))
}

/// Checks a payment against the receiver's own books, and accepts it by depending on it.
fn accept(receiver: &mut Member, payment: Reference, issuer: Author) -> Result<()> {
    if !Books::read(&mut receiver.node, issuer)?.is_acceptable(payment.id, receiver.author) {
        return Err(format!("{} refuses the payment {payment:.8}", receiver.name).into());
    }
    receiver.node.call(&api::Append::new([Operation::Accept.encode()]).depending_on(payment))?;
    println!("  {} finds the payment covered, and accepts.", receiver.name);
    Ok(())
}

fn describe(books: &Books, names: &Names) -> Vec<String> {
    let list = |mut items: Vec<String>| {
        items.sort();
        items.join(", ")
    };
    let amounts = |amounts: &BTreeMap<Author, i64>| {
        list(amounts.iter().map(|(author, amount)| format!("{} {amount}", names[author])).collect())
    };
    let mut lines = vec![format!("  balances: {}", amounts(&books.balances))];
    for (author, damage) in &books.forks {
        let affected = damage.affected.iter().map(|author| names[author].into()).collect();
        lines.extend([
            format!("  {} forked, and overspent {}", names[author], damage.overspent),
            format!("  received from a dead branch: {}", amounts(&damage.receivers)),
            format!("  affected: {}", list(affected)),
        ]);
    }
    lines
}

#[test]
fn after_healing_every_node_computes_the_same_balances_overspending_and_receivers() {
    let (names, views) = play().unwrap();
    assert_eq!(views.len(), 4);
    for (viewer, books) in &views {
        let expected = [
            "  balances: Alice 50, Bob 40, Carol 25, Dave 10, Mallory -25",
            "  Mallory forked, and overspent 25",
            "  received from a dead branch: Bob 40, Carol 35",
            "  affected: Bob, Carol, Dave",
        ];
        assert_eq!(describe(books, &names), expected, "on {viewer}'s node");
        assert_eq!(*books, views[0].1);
    }
}
