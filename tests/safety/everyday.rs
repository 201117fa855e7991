//! Second daemons, odd paths, permissions and retries.

use std::os::unix::fs::PermissionsExt;

use bftlog_client::ErrorCode;

use super::*;

#[test]
fn a_second_daemon_on_the_same_home_or_port_names_the_cause_and_harms_nothing() {
    let (node, mut rival) = (Daemon::start(), Daemon::prepare(&[]));
    append_numbers(&node, 1..=1);
    rival.run_command().arg("--home").arg(&node.home).fails(&["already running", "bftlog stop"]);
    let free = std::mem::replace(&mut rival.listen, node.listen.clone());
    rival.run_command().fails(&["is in use", &node.listen]);

    append_numbers(&node, 2..=2);
    rival.listen = free;
    rival.launch();
    append_numbers(&rival, 1..=1);
    rival.connect(&node);
    converge(&[&node, &rival]);
}

#[test]
fn a_home_of_200_bytes_with_spaces_and_accents_works() {
    let mut node = Daemon::prepare(&[]);
    let start = node.scratch("Données de l'été/mon journal ");
    let padding = 200usize.saturating_sub(start.as_os_str().len());
    node.home = format!("{}{}", start.display(), "x".repeat(padding)).into();
    node.launch();
    node.append("<1>");
    node.kill();
    node.cli(["check"]).ok();
    node.launch();
    node.append("<2>");
    assert_eq!(node.payloads("me"), numbers(2));
    node.stop();
}

#[test]
fn only_the_owner_can_reach_any_file_whatever_the_umask() {
    let mut node = Daemon::prepare(&[]);
    let run =
        ["-c", r#"umask 0; exec "$0" run --no-discovery --listen "$1""#, BINARY, &node.listen];
    node.launch_as(Invocation::of("sh").args(run).env("BFTLOG_HOME", &node.home));
    node.cli(["key", "new"]).ok();
    node.cli(["block", &Forger::new(1).author().to_string()]).ok();
    node.connect(&Daemon::start());
    node.stop();

    let is_private = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o077 == 0;
    let (files, checkpoint) = (files_under(&node.home), node.home.join("store/checkpoint"));
    assert!(files.len() > 10);
    for file in files {
        // sled makes its own files, in a directory that nobody else can enter.
        assert!(is_private(file.parent().unwrap()), "{file:?}");
        assert!(is_private(&file) || file.starts_with(&checkpoint), "{file:?}");
    }
}

#[test]
fn a_retry_after_a_kill_or_a_compaction_gets_the_first_answer_or_a_conflict() {
    let mut node = Daemon::start();
    let (mut keyed, mut numbered) = (api::Append::new(["<1>", "<2>"]), api::Append::new(["<3>"]));
    (keyed.idempotency_key, numbered.expected_seq) = (Some("order 17".into()), Some(3));
    let mut junk = Forger::new(1);
    node.import(&junk.write_many("junk", 2));
    let answer = node.client().call(&keyed).unwrap();
    node.client().call(&numbered).unwrap();
    node.cli(["block", &junk.author().to_string()]).ok();
    for _ in 0..2 {
        node.kill();
        node.launch();
        assert_eq!(node.client().call(&keyed).unwrap(), answer);
        assert_eq!(node.client().call(&numbered).unwrap_err().code(), Some(ErrorCode::CONFLICT));
        node.cli(["compact"]).ok();
    }
    keyed.payloads.pop();
    assert_eq!(node.client().call(&keyed).unwrap_err().code(), Some(ErrorCode::CONFLICT));
    assert_eq!(node.payloads("me"), numbers(3));
}
