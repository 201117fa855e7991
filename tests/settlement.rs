//! Notaries on real nodes, and what they settle.

mod receipts;

use bftlog_client::{
    Author, MessageRecord, Quorum,
    api::{self, Event, Notice, Signing},
};
use bftlog_core::settlement::Statement;

use crate::harness::*;

/// The keys of these forgers, in a quorum file beside a node's home.
fn quorum_of(node: &Daemon, notaries: &[Forger]) -> [String; 2] {
    let keys: Vec<Author> = notaries.iter().map(Forger::author).collect();
    ["--quorum".into(), node.file("quorum.toml", quorum_file(&keys)).display().to_string()]
}

fn settled_texts(node: &Daemon, author: impl ToString, quorum: &[&str]) -> Vec<String> {
    texts(&node.cli(["log", &author.to_string(), "--settled"]).args(quorum).list())
}

#[test]
fn an_append_with_a_quorum_takes_a_time_to_wait_without_the_flag_to_settle() {
    let (notaries, node) = (Notaries::start(&[]), Daemon::start());
    let append = node.cli(["append", "unheard", "--wait", "50ms"]).args(notaries.flag());
    append.fails(&["stored", "not settled"]);
}

#[test]
fn a_message_settles_with_one_notary_of_four_down_and_not_with_two() {
    let (mut notaries, node) = (Notaries::start(&[]), Daemon::start());
    notaries.join(&node);
    notaries.nodes[0].stop();
    let first: MessageRecord = node.cli(["append", "one", "--settle"]).args(notaries.flag()).json();
    let found: api::Settlement = node.cli(["settled", "me:1"]).args(notaries.flag()).json();
    assert_eq!((found.settled, found.id, &found.by[..]), (true, first.id, &notaries.keys[1..]));
    let notary = notaries.keys[1].to_string();
    assert_mentions(&node.cli(["log", &notary]).ok(), &["(an acknowledgement of 1 log)"]);

    notaries.nodes[1].stop();
    let append = node.cli(["append", "two", "--settle", "--wait", "50ms"]).args(notaries.flag());
    append.fails(&["stored", "not settled"]);
    converge(&[&node, &notaries.nodes[2], &notaries.nodes[3]]);
    let ask = || node.cli(["settled", "me:2", "--json"]).args(notaries.flag()).run().expect(1);
    wait_until("both that run have acknowledged", || ask().json::<api::Settlement>().by.len() == 2);
    assert!(!ask().json::<api::Settlement>().settled);
    node.cli(["receipt", "me:2"]).args(notaries.flag()).fails(&["not settled", "takes 3"]);
    assert_eq!(settled_texts(&node, "me", &notaries.flag()), ["one"]);

    let waiting = node.cli(["settled", "me:2", "--wait", "2m"]).args(notaries.flag()).spawn();
    notaries.nodes[0].launch();
    node.connect(&notaries.nodes[0]);
    waiting.wait().expect(0);
    assert_eq!(settled_texts(&node, "me", &notaries.flag()), ["one", "two"]);
}

#[test]
fn a_new_node_reads_a_settled_log_after_its_author_forks_at_the_start_and_all_compact() {
    let (notaries, node, mut author) = (Notaries::start(&[]), Daemon::start(), Forger::new(1));
    notaries.join(&node);
    let trail = author.write_many("entry", 3);
    node.import(&trail);
    node.cli(["settled", &name(&trail[2]), "--wait", "2m"]).args(notaries.flag()).ok();

    let rival = Forger::new(1).write("nothing happened");
    node.import([&rival, &author.write("too late")]);
    let all: Vec<_> = notaries.nodes.iter().chain([&node]).collect();
    converge(&all);
    all.iter().for_each(|node| _ = node.cli(["compact"]).ok());

    let newcomer = Daemon::start();
    newcomer.connect(&notaries.nodes[3]);
    converge(&[&newcomer, &notaries.nodes[3]]);
    assert_eq!(newcomer.state(author.author()).unwrap().seq, 0);
    let expected = ["entry 1", "entry 2", "entry 3"];
    assert_eq!(settled_texts(&newcomer, author.author(), &notaries.flag()), expected);
    let receipt = newcomer.cli(["receipt", &name(&trail[1])]).args(notaries.flag()).ok();
    bftlog(["verify", "-"]).args(notaries.flag()).input(receipt).ok();
    newcomer.cli(["settled", &name(&rival)]).args(notaries.flag()).fails(&["0 of", "forked"]);
    newcomer.cli(["append", "shipped", "--dep", &name(&trail[2])]).fails(&["has forked"]);
}

#[test]
fn what_was_called_settled_stays_so_when_its_notary_forks_is_blocked_and_is_compacted() {
    let (mut node, notary, mut author) = (Daemon::start(), Forger::new(9), Forger::new(1));
    let quorum = quorum_of(&node, std::slice::from_ref(&notary));
    let (other, payment) = (Forger::new(2).write("other"), author.write("pay"));
    // The acknowledgement that counts is the second on a branch, so no proof of the fork keeps it.
    let (trunk, branch) =
        (acknowledge(&notary, &Forger::new(3).write("x")), acknowledge(&notary, &other));
    let counts = acknowledge(&notary.after(&branch), &payment);
    node.import([&Forger::new(3).write("x"), &trunk, &other, &branch, &payment, &counts]);
    node.cli(["settled", &name(&payment)]).args(&quorum).ok();

    node.import([&Forger::new(1).write("a rival")]);
    node.restart();
    for key in [notary.author(), author.author()] {
        node.cli(["block", &key.to_string()]).ok();
    }
    node.cli(["compact"]).ok();
    node.restart();
    node.cli(["receipt", &name(&payment)]).args(&quorum).ok();
    let status = node.status();
    assert!(status.notaries.iter().map(|it| (it.notary, it.forked)).eq([(notary.author(), true)]));
    assert_mentions(&status.warnings.concat(), &["notary", "has forked"]);
}

#[test]
fn a_notary_restored_from_a_backup_does_not_sign_until_it_is_confirmed() {
    let (mut notary, node) = (Daemon::start_with(&["--notary"]), Daemon::start());
    let key = notary.status().notary.unwrap();
    let quorum = ["--quorum".as_ref(), node.file("q.toml", quorum_file(&[key])).as_os_str()]
        .map(std::ffi::OsStr::to_owned);
    let settle = |text| node.cli(["append", text, "--settle"]).args(&quorum).ok();
    node.connect(&notary);
    settle("before the backup");
    notary.stop();
    Invocation::of("cp").arg("-a").arg(&notary.home).arg(notary.scratch("backup")).ok();
    notary.launch();
    node.connect(&notary);
    settle("after it");
    notary.stop();

    notary.home = notary.scratch("backup");
    node.append("while it is down");
    notary.launch();
    node.connect(&notary);
    converge(&[&node, &notary]);
    let status = notary.status();
    assert_eq!((status.notaries[0].seq, status.notaries[0].lag_messages), (2, 1));
    assert_mentions(&status.warnings.concat(), &["restored backup", "key confirm --as notary"]);
    assert_eq!(
        notary.cli(["key", "show", "--as", "notary"]).json::<api::Key>().signing,
        Signing::Recovering
    );

    notary.cli(["key", "confirm", "--as", "notary"]).ok();
    node.cli(["settled", "me:3", "--wait", "2m"]).args(&quorum).ok();
    assert_eq!(node.status().forked, 0);
}

#[test]
fn nothing_but_the_notary_signs_with_its_key_or_in_its_manner() {
    let (mut node, elsewhere) = (Daemon::lone_notary(), Daemon::prepare(&[]));
    let key = node.status().notary.unwrap();
    for name in ["notary", &key.to_string()] {
        node.cli(["append", "a line", "--as", name])
            .fails_as_misuse(&["nothing but acknowledgements"]);
    }
    node.cli(["key", "add", "notary"]).fails_as_misuse(&["run --notary"]);
    let other = Forger::new(1).write("");
    let pose = Statement::new(node.author(), std::time::UNIX_EPOCH, &[other.reference()]).encode();
    node.cli(["append"]).input(pose).fails_as_misuse(&["pose as an acknowledgement"]);

    node.stop();
    let exported = node.cli(["key", "export", "--as", "notary"]).ok();
    for name in ["me", "customer"] {
        let import = elsewhere.cli(["key", "import", "-", "--as", name]);
        import.input(exported.as_str()).fails(&["a notary's key"]);
    }
    assert_eq!(
        elsewhere.cli(["key", "import", "-"]).input(exported).json::<api::Key>().name,
        "notary"
    );
}

#[test]
fn notaries_keep_up_with_300_busy_logs_and_fall_silent_afterwards() {
    let (notaries, node) = (Notaries::start(&[]), Daemon::start());
    notaries.join(&node);
    let mut client = node.client();
    let names: Vec<_> = (0..300).map(|number| format!("customer {number}")).collect();
    names.iter().for_each(|name| _ = client.call(&api::AddKey::new(name)).unwrap());
    for name in names.iter().chain(&names) {
        let mut append = api::Append::new(["a", "b"]);
        append.signer = Some(name.clone());
        client.call(&append).unwrap();
    }
    for name in &names {
        let mut ask = api::Settled::new(format!("{name}:4"));
        (ask.quorum, ask.wait_ms) = (Some(notaries.quorum()), Some(100_000));
        assert!(client.call(&ask).unwrap().settled, "{name}");
    }
    let all: Vec<_> = notaries.nodes.iter().chain([&node]).collect();
    converge(&all);
    wait_until("no notary lags", || {
        all[..4].iter().all(|it| it.status().notaries[0].lag_messages == 0)
    });
    converge(&all);
    for key in notaries.keys {
        let log = client.collect(&api::Log::new(key)).unwrap();
        let mut deps = log.iter().flat_map(|message| &message.deps);
        assert!(deps.all(|dep| !notaries.keys.contains(&dep.author)));
        assert!(log.len() <= 600, "{} acknowledgements for 600 appends", log.len());
    }
}

#[test]
fn a_subscriber_hears_of_each_step_of_settlement_once_from_any_cursor() {
    let node = Daemon::lone_notary();
    let firsts = [1, 2, 3].map(|seed| Forger::new(seed).write("first"));
    node.import(&firsts);
    node.cli(["append", "--lines", "--settle"]).input("a\nb\n").ok();
    let watch = |cursor: &str, flags: &[&str]| -> Vec<Notice> {
        node.cli(["watch", "--until-now", "--cursor", cursor]).args(flags).list().split_off(1)
    };
    let all = watch("start", &["--settled"]);
    let last = |it: &Notice| if let Event::Settled { last } = it.event { Some(last) } else { None };
    let settled: Vec<_> = all.iter().filter_map(last).collect();
    assert!(firsts.iter().all(|first| settled.contains(&first.reference())));
    assert_eq!((settled.len(), settled[3].author, settled[3].seq), (4, node.author(), 2));
    for (index, notice) in all.iter().enumerate() {
        assert_eq!(watch(&notice.cursor, &["--settled"]), all[index + 1..]);
    }
    assert_eq!(watch("start", &[]).len(), all.len() - 4, "they come only when asked for");
    assert_eq!(watch("start", &["--settled", "--author", "me"]).len(), 3);

    let following =
        node.cli(["log", "--settled", "--follow", "--tail", "1", "--to", "4", "--payload"]).spawn();
    following.wait_to_print("b\n");
    ["c", "d", "e"].into_iter().for_each(|text| _ = node.append(text));
    assert_eq!(following.wait().expect(0).text(), "b\nc\nd\n");
}

#[test]
fn nothing_is_appended_to_be_settled_without_a_quorum_that_can_be_heard() {
    let node = Daemon::start();
    for command in [&["append", "x", "--settle"][..], &["log", "--settled"], &["settled", "me:1"]] {
        node.cli(command).fails_as_misuse(&["--quorum", "config.toml"]);
    }
    let quorum = quorum_of(&node, &[Forger::new(1)]);
    node.cli(["policy", "--replicate", "followed"]).ok();
    node.cli(["append", "x", "--settle"]).args(&quorum).fails(&["does not replicate", "follow"]);
    assert_eq!(node.status().messages, 0);
}

#[test]
fn a_quorum_file_is_read_as_people_save_it_and_a_bad_one_is_refused_with_its_line() {
    let keys = [1, 2, 3, 4].map(|seed| Forger::new(seed).author());
    let (node, sound) = (Daemon::prepare(&[]), quorum_file(&keys));
    for (how, bytes) in as_people_save(&sound) {
        let quorum = bftlog_node::quorum::load(&node.file("quorum.toml", bytes));
        assert_eq!(quorum.ok(), Quorum::new(keys.to_vec(), Some(3)).ok(), "{how}");
    }
    let third = |with: &str| sound.replace(&keys[2].to_string(), with);
    for (text, parts) in [
        (third(&keys[0].to_string().to_uppercase()), ["line 4", "repeated"]),
        (third("abc"), ["line 4", "64 hexadecimal digits"]),
        (third(&"0".repeat(64)), ["line 4", "not a usable"]),
        (format!("{sound}threshold = 2"), ["line 7", "more than half"]),
        (format!("{sound}threshold = 5"), ["line 7", "no more than all"]),
        (format!("{sound}threshold = -1"), ["line 7", "threshold"]),
        (format!("{sound}treshold = 3"), ["line 7", "treshold"]),
        ("\nnotaries = []".into(), ["line 2", "from 1 to"]),
        (String::new(), ["line 1", "notaries"]),
    ] {
        let file = node.file("quorum.toml", text);
        node.cli(["settled", "me:1", "--quorum"]).arg(&file).fails(&parts);
        node.run_command().arg("--quorum").arg(&file).fails(&parts);
    }
}
