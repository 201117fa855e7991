//! Files that earlier releases wrote. See `tests/fixtures/README.md`.

use bftlog_client::{LogRecord, MessageRecord};
use bftlog_core::{Network, Proof, Verifier};
use bftlog_store::Store;
use serde::{Deserialize, Serialize};

use super::*;

/// What the release that wrote a home said of it.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Recorded {
    author: String,
    peer_id: String,
    digest: String,
    pub(super) messages: u64,
    frontier: Vec<LogRecord>,
    offline_proofs: Vec<String>,
    blocked: Vec<String>,
    retired: Vec<String>,
    pub(super) receipt: MessageRecord,
    /// The cursor of each event. Applications keep them.
    cursors: Vec<String>,
}

impl Recorded {
    fn of(node: &Daemon) -> Self {
        let (status, key) = (node.status(), node.cli(["key", "show"]).json::<api::Key>());
        let names = |authors: Vec<_>| authors.iter().map(ToString::to_string).collect();
        Self {
            author: status.author.to_string(),
            peer_id: status.peer_id,
            digest: status.digest.to_string(),
            messages: status.messages,
            frontier: node.frontier(),
            offline_proofs: names(status.offline_proofs),
            blocked: names(node.cli(["policy"]).json::<api::Policy>().block),
            retired: names(key.retired),
            receipt: node.cli(["append", "once", "--dep-all", "--idempotency-key", "kept"]).json(),
            cursors: events(node, "start").into_iter().map(|notice| notice.cursor).collect(),
        }
    }
}

fn events(node: &Daemon, cursor: &str) -> Vec<api::Notice> {
    node.cli(["watch", "--until-now", "--cursor", cursor]).list()
}

fn directory() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../tests/fixtures")
}

/// A node whose home is that of a set of fixtures.
pub(super) fn unpacked(set: impl AsRef<Path>) -> Daemon {
    let node = Daemon::prepare(&[]);
    tool("tar", &[&"-C", &node.scratch(""), &"-xzf", &directory().join(set).join("home.tar.gz")]);
    node
}

pub(super) fn recorded(set: impl AsRef<Path>) -> Recorded {
    serde_json::from_slice(&fs::read(directory().join(set).join("recorded.json")).unwrap()).unwrap()
}

/// Each set of fixtures, with its record.
fn sets() -> Vec<(PathBuf, Recorded)> {
    let records = files_under(&directory()).into_iter().filter(|it| it.ends_with("recorded.json"));
    let read = |path: PathBuf| (path.parent().unwrap().into(), recorded(path.parent().unwrap()));
    let sets: Vec<_> = records.map(read).collect();
    assert!(!sets.is_empty());
    sets
}

/// The messages of a bundle, in an order that no release chooses.
fn messages(bundle: &str) -> Vec<MessageRecord> {
    let lines = bundle.lines().skip(1).map(|line| serde_json::from_str(line).unwrap());
    let mut messages: Vec<MessageRecord> = lines.collect();
    messages.sort_by_key(|message| message.id);
    messages
}

#[test]
fn a_home_of_each_earlier_format_opens_whole_and_grows() {
    for (set, recorded) in sets() {
        let mut node = unpacked(&set);
        assert_eq!(node.cli(["check"]).json::<api::Checked>().messages, recorded.messages);
        node.launch();
        assert_eq!(Recorded::of(&node), recorded);
        let all = events(&node, "start");
        for (index, cursor) in recorded.cursors.iter().enumerate() {
            assert_eq!(events(&node, cursor)[1..], all[index + 1..]);
        }
        let bundle = fs::read_to_string(set.join("bundle.jsonl")).unwrap();
        assert_same(&messages(&node.cli(["export"]).ok()), &messages(&bundle));

        assert_held(&node, Signing::Recovering, "restored backup");
        node.cli(["key", "confirm", "--force"]).ok();
        assert_eq!(node.append("today").prev, Some(recorded.receipt.id));
        node.restart();
        node.cli(["check"]).ok();
    }
}

#[test]
fn a_bundle_and_a_proof_of_each_earlier_format_mean_what_they_did() {
    for (set, recorded) in sets() {
        let node = Daemon::start();
        node.cli(["import"]).arg(set.join("bundle.jsonl")).ok();
        assert_eq!(node.status().digest.to_string(), recorded.digest);
        assert_eq!(node.frontier(), recorded.frontier);

        let forked = recorded.frontier.iter().find(|log| !log.forks.is_empty()).unwrap();
        let verified: serde_json::Value = bftlog(["verify"]).arg(set.join("proof.json")).json();
        assert_eq!(verified["author"], forked.author.to_string());
        assert_eq!(verified["seq"], forked.seq + 1);
    }
}

/// A store of three segments, with a fork, a dependency on its dead branch, evidence, a large
/// payload and an offline proof.
pub(super) fn write_store(path: &Path) {
    let [mut honest, mut forker, mut sloppy, accused] = [1, 2, 3, 4].map(Forger::new);
    let mut history = forker.write_many("forker", 3);
    let dead = forker.after(&history[0]).write("the other branch");
    history.extend([dead.clone(), honest.write_on(&[&dead], "on a dead branch")]);
    history.extend([honest.write(vec![0xfe; 13_000]), sloppy.write(""), sloppy.evidence()]);

    let mut store = Store::open(path, &Network::default()).unwrap();
    store.set_segment_bytes(1).unwrap();
    let fork = ["left", "right"].map(|it| accused.clone().write(it).signed_header());
    let proof = Proof::new(&Verifier::new(Network::default()), fork).unwrap();
    store.replica_mut().keep_offline_proof(proof);
    for commit in history.chunks(4) {
        commit.iter().for_each(|message| _ = store.replica_mut().admit(message).unwrap());
        store.commit().unwrap();
    }
}

#[test]
#[ignore = "writes a new set of fixtures"]
fn write_fixtures() {
    let set = (1..).map(|it| directory().join(format!("v{it}"))).find(|it| !it.exists()).unwrap();
    let mut node = Daemon::prepare(&[]);
    node.configure("network = \"default\"\n");
    write_store(&node.home.join("store"));
    node.launch();
    node.append("under the retired key");
    node.cli(["key", "new"]).ok();
    node.cli(["block", &Forger::new(5).author().to_string()]).ok();
    // The first call appends the message that has the receipt.
    let recorded = [(); 2].map(|()| Recorded::of(&node));

    fs::create_dir_all(&set).unwrap();
    let write = |name, text: String| fs::write(set.join(name), text).unwrap();
    write("recorded.json", serde_json::to_string_pretty(&recorded[1]).unwrap() + "\n");
    write("bundle.jsonl", node.cli(["export"]).ok());
    write("proof.json", node.cli(["proof", &Forger::new(2).author().to_string()]).ok());
    node.stop();
    let (archive, parent) = (set.join("home.tar.gz"), node.scratch(""));
    tool("tar", &[&"-C", &parent, &"--numeric-owner", &"-czf", &archive, &"home"]);
}
