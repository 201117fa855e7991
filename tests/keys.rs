//! Further keys, each under a guard of its own.

use std::{fs, path::Path};

use bftlog_client::{
    Author, MessageRecord,
    api::{self, Signing},
};

use crate::harness::*;

const NAMES: [&str; 3] = ["alice", "bob", "Zoë \"the\" 3rd"];

fn keys(node: &Daemon) -> Vec<api::Key> {
    node.cli(["key", "list"]).list()
}

fn held(node: &Daemon) -> Vec<String> {
    let is_held = |key: &api::Key| !matches!(key.signing, Signing::Ready | Signing::Starting);
    keys(node).into_iter().filter(is_held).map(|key| key.name).collect()
}

fn identities(node: &Daemon) -> Vec<(String, Author)> {
    keys(node).into_iter().map(|key| (key.name, key.author)).collect()
}

fn append_as(node: &Daemon, name: &str) -> MessageRecord {
    node.cli(["append", name, "--as", name]).json()
}

/// A node whose further keys have each signed once.
fn service() -> Daemon {
    let node = Daemon::start();
    for name in NAMES {
        let key: api::Key = node.cli(["key", "add", name]).json();
        assert_eq!((key.name.as_str(), key.signing), (name, Signing::Ready));
        assert_eq!(node.payloads(name), [""; 0]);
        assert_eq!(append_as(&node, name).author, key.author);
    }
    node
}

#[test]
fn each_key_has_a_log_of_its_own_through_a_kill() {
    let mut node = service();
    let before = identities(&node);
    assert!(before.iter().map(|it| it.0.as_str()).eq(["me", NAMES[2], "alice", "bob"]));
    node.append("main");
    let keyed = |name| node.cli(["append", "x", "--idempotency-key", "k", "--as", name]);
    let [alice, bob] =
        ["alice", "bob"].map(|name| keyed(name).args(["--dep", "me"]).json::<MessageRecord>());
    assert!(alice.author != bob.author && alice.deps[0].author == node.author());
    node.cli(["append", "x", "--as", "bob", "--dep", "bob"]).fails(&["own log"]);
    node.cli(["append", "x", "--as", "carol"]).fails(&["no key \"carol\"", "key add"]);
    node.cli(["key", "add", "bob"]).fails(&["already"]);
    node.cli(["name", "me", "bob"]).fails(&["own key"]);
    node.cli(["block", "bob"]).fails_as_misuse(&["own author"]);

    node.kill();
    assert_eq!(identities(&node), before);
    node.cli(["key", "add", "offline"]).ok();
    node.launch();
    assert_eq!([append_as(&node, "alice").seq, append_as(&node, "offline").seq], [3, 1]);
    assert_eq!((node.status().keys, node.status().held_keys), (5, 0));
}

#[test]
fn a_restored_home_holds_every_key_until_it_is_confirmed_singly_or_with_all() {
    let (mut node, neighbour) = (service(), Daemon::start());
    node.stop();
    Invocation::of("cp").arg("-a").arg(&node.home).arg(node.scratch("backup")).ok();
    node.launch();
    node.connect(&neighbour);
    append_as(&node, "bob");
    converge(&[&node, &neighbour]);
    node.stop();

    node.home = node.scratch("backup");
    assert_eq!(held(&node).len(), 4);
    node.launch();
    node.cli(["append", "a fork", "--as", "bob"]).fails(&["restored backup", "confirm --as bob"]);
    assert_eq!(node.status().held_keys, 4);
    assert_mentions(&node.status().warnings.concat(), &["2 more", "confirm --all"]);

    node.connect(&neighbour);
    let confirmed: api::Confirmed = node.cli(["key", "confirm", "--as", "bob"]).json();
    assert_eq!((confirmed.newest.unwrap().seq, confirmed.agree), (2, 1));
    assert_eq!(held(&node), ["me", NAMES[2], "alice"]);
    assert_eq!(node.cli(["key", "confirm", "--all"]).json::<api::Confirmed>().keys, 3);
    node.kill();
    node.launch();
    assert_eq!(NAMES.map(|name| append_as(&node, name).seq), [2, 3, 2]);
}

#[test]
fn keys_move_to_another_home_all_at_once_or_singly_and_sign_there_only_once_confirmed() {
    let (old, mut new, single) = (service(), Daemon::prepare(&[]), Daemon::prepare(&[]));
    let all = old.cli(["key", "export", "--all"]).ok();
    for (how, bytes) in as_people_save(&all) {
        assert_eq!(
            new.cli(["key", "import", "-"]).input(bytes).list::<api::Key>().len(),
            4,
            "{how}"
        );
    }
    assert_eq!(identities(&new), identities(&old));
    new.launch();
    new.cli(["key", "confirm", "--all"]).fails(&["confirmed 0 of 4", "no neighbour was heard"]);
    new.connect(&old);
    new.cli(["key", "confirm", "--all"]).ok();
    assert_eq!(append_as(&new, "bob").seq, 2);
    wait_until("the old home sees bob's key in use", || held(&old) == ["bob"]);
    old.cli(["append", "a fork", "--as", "bob"]).fails(&["in use elsewhere"]);

    let import =
        |text: &str, flags: &[&str]| single.cli(["key", "import", "-"]).args(flags).input(text);
    let [alice, bob] = ["alice", "bob"].map(|name| old.cli(["key", "export", "--as", name]).ok());
    import(&alice, &["--as", "customer"]).ok();
    import(&alice, &[]).fails(&["already, as \"customer\""]);
    import(&bob, &["--as", "customer"]).fails(&["--replace"]);
    import(&all, &["--as", "customer"]).fails(&["4 keys"]);
    import(&all.replacen("-key-1 ", "-key-1 0", 2), &[]).fails(&["line 1", "damaged"]);
    let replaced: api::Key = import(&bob, &["--as", "customer", "--replace"]).json();
    assert_eq!(
        (replaced.signing, replaced.retired),
        (Signing::Recovering, vec![identities(&old)[2].1])
    );
}

#[test]
fn a_key_that_has_forked_stops_alone_and_gets_a_successor() {
    let node = service();
    let exported = node.cli(["key", "export", "--as", "alice"]).ok();
    let seed: bftlog_client::Digest = exported.split(' ').nth(1).unwrap().parse().unwrap();
    let mut thief =
        Forger { key: bftlog_core::SecretKey::from_bytes(*seed.as_bytes()), last: None };
    node.import([&thief.write("a rival")]);
    node.cli(["append", "x", "--as", "alice"]).fails(&["forked", "key new --as alice"]);
    assert_eq!(held(&node), ["alice"]);
    let successor: api::Key = node.cli(["key", "new", "--as", "alice"]).json();
    assert_eq!(successor.retired, [thief.author()]);
    assert_eq!(append_as(&node, "alice").author, successor.author);
}

#[test]
fn a_write_that_was_cut_short_loses_no_key_and_damage_to_the_guards_holds_them_back() {
    let mut node = service();
    node.stop();
    let before = identities(&node);
    let (secrets, guards) = (node.home.join("keyring"), node.home.join("keyring-guards.jsonl"));
    let add = |file: &Path, text: &str| {
        fs::write(file, fs::read_to_string(file).unwrap() + text).unwrap()
    };
    add(&secrets, "\"carol\" bftlog-author-secret-key-1 12");
    add(&guards, "{\"author\":\"12");
    assert_eq!((identities(&node), held(&node)), (before, vec![]));
    node.cli(["key", "add", "carol"]).ok();
    assert_eq!((keys(&node).len(), held(&node)), (5, vec![]));

    add(&guards, "damage\n");
    node.launch();
    assert_eq!(held(&node).len(), 4);
    node.stop();
    add(&secrets, "damage\n");
    node.run_command().fails(&["keyring, line 6", "backup"]);
    fs::remove_file(&secrets).unwrap();
    node.run_command().fails(&["keyring", "missing", "key import"]);
}

#[test]
fn one_file_is_fed_to_each_key_once() {
    let node = service();
    let file = node.file("events.log", "one\ntwo\n");
    for name in ["alice", "bob", "alice"] {
        node.cli(["append", "--lines", "--resume", "--as", name, "--file"]).arg(&file).ok();
        assert_eq!(node.payloads(name), [name, "one", "two"]);
    }
}
