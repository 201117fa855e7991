//! `git export` and `git import`, and the queries against Git and a naive oracle.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    fs,
    path::Path,
};

use bftlog_client::{MessageId, MessageRecord, Relation, api};
use bftlog_core::Authentic;
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};
use serde_json::{Value, json};

use crate::harness::*;

pub(crate) fn git(directory: &Path, args: &[&str]) -> Invocation {
    // `env -i` keeps out the variables that Git sets when a hook runs these tests.
    let path = format!("PATH={}", std::env::var("PATH").unwrap());
    let git = Invocation::of("env").args(["-i", &path, "GIT_CONFIG_NOSYSTEM=1", "git", "-C"]);
    git.arg(directory).args(args)
}

/// Exports to a repository beside the node's home.
fn export(node: &Daemon) -> std::path::PathBuf {
    node.cli(["git", "export"]).arg(node.scratch("logs.git")).ok();
    node.scratch("logs.git")
}

fn node_with<'a>(messages: impl IntoIterator<Item = &'a Authentic>) -> Daemon {
    let node = Daemon::start();
    node.import(messages);
    node
}

/// The commit of each message in a repository.
fn commits(repository: &Path) -> HashMap<MessageId, String> {
    let log = git(repository, &["log", "--all", "--format=%x00%H%n%b"]).ok();
    let entry = |text: &str| {
        let id = text.lines().find_map(|line| line.strip_prefix("id "))?;
        Some((id.parse().unwrap(), text[..40].to_owned()))
    };
    log.split('\0').filter_map(entry).collect()
}

/// A random history of valid messages. Authors 0 and 1 fork, and the others depend on any branch.
struct History {
    messages: Vec<Authentic>,
}

type Ids = BTreeSet<MessageId>;

impl History {
    fn random(rng: &mut StdRng, length: usize) -> Self {
        let mut history = Self { messages: vec![] };
        for step in 0..length {
            let (number, forger) = (step % 5, Forger::new(step as u8 % 5));
            let own = history.of(&forger);
            let forks = number < 2 && step > length / 3 && rng.random_bool(0.5);
            let prev = if forks { own[own.len() / 2 - 1..].choose(rng) } else { own.last() };
            let earlier = prev.map(|prev| history.chain(prev)).unwrap_or_default();
            let mut deps = vec![];
            for other in (0..5).filter(|other| *other != number as u8).map(Forger::new) {
                // M7: the chain of a new dependency holds every earlier one on its author.
                let named = earlier.iter().flat_map(|it| &it.header().deps);
                let named: Ids =
                    named.filter(|it| it.author == other.author()).map(|it| it.id).collect();
                let mut allowed = history.of(&other);
                allowed.retain(|it| ids(history.chain(it)).is_superset(&named));
                deps.extend(allowed.choose(rng).copied().filter(|_| rng.random_bool(0.3)));
            }
            let mut forger = prev.map_or(forger.clone(), |prev| forger.after(prev));
            let message = forger.write_on(&deps, step.to_string());
            history.messages.push(message);
        }
        history
    }

    fn of(&self, forger: &Forger) -> Vec<&Authentic> {
        self.messages.iter().filter(|it| it.header().author == forger.author()).collect()
    }

    fn find(&self, id: MessageId) -> &Authentic {
        self.messages.iter().find(|it| it.id() == id).unwrap()
    }

    /// The log history, oldest first.
    fn chain<'a>(&'a self, tip: &'a Authentic) -> Vec<&'a Authentic> {
        let mut chain = tip.header().prev.map_or(vec![], |prev| self.chain(self.find(prev)));
        chain.push(tip);
        chain
    }

    fn causal(&self, tip: &Authentic) -> Ids {
        let mut seen = Ids::from([tip.id()]);
        for message in self.messages.iter().rev() {
            if seen.contains(&message.id()) {
                seen.extend(message.header().parents().map(|parent| parent.id));
            }
        }
        seen
    }

    /// An author's log up to `last`, and the first message of each dead branch.
    fn log(&self, forger: &Forger) -> (Vec<&Authentic>, Ids) {
        let mut log: Vec<&Authentic> = vec![];
        loop {
            let mut successors = self.of(forger);
            successors.retain(|it| it.header().prev == log.last().map(|last| last.id()));
            match successors[..] {
                [only] => log.push(only),
                _ => return (log, ids(successors)),
            }
        }
    }
}

fn ids<'a>(messages: impl IntoIterator<Item = &'a Authentic>) -> Ids {
    messages.into_iter().map(Authentic::id).collect()
}

/// Runs a check on a node that holds a random history, for a few seeds.
fn on_random_histories(check: impl Fn(&mut StdRng, &History, &Daemon)) {
    for seed in 0..3 {
        println!("seed {seed}");
        let mut rng = StdRng::seed_from_u64(seed);
        let history = History::random(&mut rng, 70);
        let node = node_with(&history.messages);
        assert_eq!((node.status().messages, node.status().forked), (70, 2));
        check(&mut rng, &history, &node);
    }
}

#[test]
fn relate_equals_git_merge_base_and_the_oracle() {
    on_random_histories(|rng, history, node| {
        let repository = export(node);
        let commits = commits(&repository);
        let exported: Vec<_> =
            history.messages.iter().filter(|it| commits.contains_key(&it.id())).collect();
        let is_ancestor = |a: &Authentic, b: &Authentic| {
            let args = ["merge-base", "--is-ancestor", &commits[&a.id()], &commits[&b.id()]];
            let code = git(&repository, &args).run().status.code();
            assert_eq!(code, Some(if history.causal(b).contains(&a.id()) { 0 } else { 1 }));
            code == Some(0)
        };
        let mut met = vec![];
        for round in 0..30 {
            let a = exported.choose(rng).unwrap();
            let b = if round == 0 { a } else { exported.choose(rng).unwrap() };
            let expected = match (is_ancestor(a, b), is_ancestor(b, a)) {
                (true, true) => Relation::Same,
                (true, false) => Relation::Before,
                (false, true) => Relation::After,
                (false, false) => Relation::Concurrent,
            };
            let related: api::Related = node.cli(["relate", &name(a), &name(b)]).json();
            assert_eq!(related.relation, expected);
            met.push(expected);
        }
        assert!(
            [Relation::Before, Relation::After, Relation::Concurrent]
                .iter()
                .all(|it| met.contains(it))
        );
    });
}

#[test]
fn history_range_and_prefix_equal_the_oracle() {
    on_random_histories(|rng, history, node| {
        let printed = |args: &[&str]| -> Vec<_> {
            node.cli(args).list::<MessageRecord>().iter().map(|it| it.id).collect()
        };
        for round in 0..15 {
            let own = history.of(&Forger::new(round % 3));
            let [a, b] = [(); 2].map(|()| *own.choose(rng).unwrap());
            let causal = printed(&["history", &name(a)]);
            assert_eq!(Ids::from_iter(causal.clone()), history.causal(a));
            for (index, id) in causal.iter().enumerate() {
                assert!(
                    history.find(*id).header().parents().all(|it| causal[..index].contains(&it.id))
                );
            }

            let before = ids(history.chain(a));
            let (shared, range): (Vec<_>, Vec<_>) =
                history.chain(b).into_iter().partition(|it| before.contains(&it.id()));
            let range: Vec<_> = range.into_iter().map(Authentic::id).collect();
            assert_eq!(printed(&["range", &name(a), &name(b)]), range);
            let prefix: api::CommonPrefix = node.cli(["prefix", &name(a), &name(b)]).json();
            assert_eq!(prefix.prefix, shared.last().map(|it| it.reference()));
        }
    });
}

#[test]
fn impact_equals_the_oracle() {
    on_random_histories(|_, history, node| {
        let mut affected = 0;
        for number in 0..3 {
            let (_, branches) = history.log(&Forger::new(number));
            let others = (0..5).filter(|other| *other != number).map(Forger::new);
            let rests_on =
                |it: &Authentic| (it.id(), Vec::from_iter(&history.causal(it) & &branches));
            let mut expected: BTreeMap<_, _> =
                others.flat_map(|other| history.log(&other).0).map(rests_on).collect();
            expected.retain(|_, branches| !branches.is_empty());

            let author = Forger::new(number).author().to_string();
            let impact: Vec<api::Impacted> = node.cli(["impact", &author]).list();
            assert_eq!(impact.len(), expected.len());
            assert_eq!(
                BTreeMap::from_iter(impact.into_iter().map(|it| (it.message.id, it.branches))),
                expected
            );
            affected += expected.len();
        }
        assert!(affected > 0, "nothing rests on a dead branch");
    });
}

#[test]
fn an_export_passes_fsck_and_its_clone_gives_a_fresh_node_the_same_digest() {
    let history = History::random(&mut StdRng::seed_from_u64(7), 70);
    let mut writer = Forger::new(9);
    // More messages and more bytes than one request to the node holds.
    let mut more = writer.write_many("line", 5000);
    more.extend((0..4).map(|_| writer.write(b"\0\xff".repeat(1 << 19))));
    more.extend([writer.evidence(), Forger::new(10).evidence()]);
    let (source, fresh) = (node_with(history.messages.iter().chain(&more)), Daemon::start());

    let repository = export(&source);
    git(&repository, &["fsck", "--strict"]).ok();
    let clone = fresh.scratch("clone");
    git(&repository, &["clone", "--no-local", "--no-checkout", "."]).arg(&clone).ok();
    let imported: api::Imported = fresh.cli(["git", "import"]).arg(&clone).json();
    assert_eq!((imported.known, imported.invalid), (0, 2));
    assert_eq!(fresh.status().digest, source.status().digest);

    let again: api::Imported = fresh.cli(["git", "import"]).arg(&clone).json();
    assert_eq!((again.added, again.known), (0, imported.added));
    let branches = |repository: &Path| git(repository, &["for-each-ref"]).ok();
    assert_eq!(branches(&export(&fresh)), branches(&repository));
}

#[test]
fn two_remotes_that_each_hold_one_branch_import_into_the_proof() {
    let mut liar = Forger::new(1);
    let first = liar.write("first");
    let branches = ["left", "right"].map(|label| liar.clone().write_many(label, 3));
    let node = Daemon::start();
    let repository = node.scratch("both");
    fs::create_dir(&repository).unwrap();
    git(&repository, &["init"]).ok();
    for (remote, branch) in ["origin", "team/mirror"].into_iter().zip(&branches) {
        let source = node_with([&first].into_iter().chain(branch));
        git(&repository, &["remote", "add", "--fetch", remote]).arg(export(&source)).ok();
    }

    node.cli(["git", "import"]).arg(&repository).ok();
    let log = node.state(liar.author()).unwrap();
    assert_eq!(log.last, Some(first.id()));
    assert_eq!(log.forks, Vec::from_iter(ids(branches.iter().map(|branch| &branch[0]))));
    let proof = node.file("proof.json", node.cli(["proof", &liar.author().to_string()]).ok());
    assert_eq!(bftlog(["verify"]).arg(proof).json::<Value>()["seq"], 2);
}

#[test]
fn a_tampered_commit_and_a_misnamed_branch_are_refused_by_name_and_the_rest_is_kept() {
    let forgers = [1, 2, 3, 4].map(Forger::new);
    let logs = forgers[..3].iter().map(|it| it.clone().write_many("text", 3)).collect::<Vec<_>>();
    let source = node_with(logs.iter().flatten());
    let repository = export(&source);
    let branch = |index: usize| format!("locals/{}/last", forgers[index].author());

    let original = git(&repository, &["cat-file", "commit", &branch(1)]).ok();
    let store = git(&repository, &["hash-object", "-w", "-tcommit", "--stdin"]);
    let tampered = store.input(original.replace("payload dGV4", "payload bmV4")).ok();
    git(&repository, &["branch", "--force", &branch(1), tampered.trim()]).ok();
    git(&repository, &["branch", "--move", &branch(2), &branch(3)]).ok();

    let node = Daemon::start();
    let finished = node.cli(["git", "import", "--json"]).arg(&repository).fails(&[
        &format!("commit {}: rejected: the payload is not the one", tampered.trim()),
        &format!("branch refs/heads/{}: rejected: it is named for another author", branch(3)),
    ]);
    let imported: api::Imported = finished.json();
    assert_eq!((imported.added, imported.rejected), (5, 2));
    let seqs = forgers.map(|it| node.state(it.author()).map(|log| (log.seq, log.invalid)));
    assert_eq!(seqs, [Some((3, None)), Some((2, None)), None, None]);
}

#[test]
fn the_users_variables_and_configuration_change_neither_the_commits_nor_their_place() {
    let node = node_with(&Forger::new(1).write_many("text", 3));
    let plain = export(&node);
    let (decoy, target) = (node.scratch("decoy"), node.scratch("target"));
    let settings = "[init]\ndefaultObjectFormat = sha256\n[commit]\ngpgSign = true\n[broken";
    let config = node.file(".gitconfig", settings);
    let run = |verb| {
        let mut command = node.cli(["git", verb]).arg(&target).env("HOME", node.scratch(""));
        for name in ["GIT_DIR", "GIT_OBJECT_DIRECTORY", "GIT_COMMON_DIR", "GIT_WORK_TREE"] {
            command = command.env(name, &decoy);
        }
        let command = command.env("GIT_CONFIG_GLOBAL", &config).env("GIT_NAMESPACE", "elsewhere");
        command.env("GIT_DEFAULT_HASH", "sha256").env("GIT_TRACE", "/dev/stdout").json::<Value>()
    };
    let counts = json!({"messages": 3, "logs": 1, "updated": 1, "removed": 0, "other_logs": 0});
    assert_eq!(run("export"), counts);
    assert_eq!(run("import")["known"], 3);
    assert_eq!(git(&target, &["for-each-ref"]).ok(), git(&plain, &["for-each-ref"]).ok());
    assert!(!decoy.exists());
}

#[test]
fn an_empty_node_that_exports_to_its_backup_destroys_nothing() {
    let source = node_with(&Forger::new(1).write_many("text", 3));
    let (repository, empty) = (export(&source), Daemon::start());
    let finished = empty.cli(["git", "export"]).arg(&repository).run().expect(0);
    assert_mentions(&finished.stderr, &["1 log", "git import"]);
    empty.cli(["git", "import"]).arg(&repository).ok();
    assert_eq!(empty.status().digest, source.status().digest);
}

#[test]
fn a_wrong_directory_another_network_and_a_missing_git_are_each_explained() {
    let (node, staging) = (Daemon::start(), Daemon::start_with(&["--network", "staging"]));
    node.append("text");
    let (repository, new) = (export(&node), node.scratch("new"));
    let run = |node: &Daemon, verb, directory: &Path| node.cli(["git", verb]).arg(directory);

    run(&node, "export", &node.home).fails(&["neither empty nor a Git repository"]);
    run(&node, "import", &node.home).fails(&["is not a Git repository"]);
    run(&staging, "export", &repository).fails(&["network \"default\""]);
    run(&staging, "import", &repository).fails(&["refs/heads/locals/", "network \"default\""]);
    run(&node, "import", &repository).env("PATH", &new).fails(&["git was not found"]);
    run(&node, "export", &new).env("PATH", &new).fails(&["git was not found"]);
    assert!(!new.exists());
}
