//! What holds for the command line as a whole.

use std::io;

use crate::harness::*;

#[test]
fn wrong_usage_has_exit_status_two_and_names_the_argument() {
    for (args, culprit) in [
        (&["frontiers"][..], "frontiers"),
        (&["append", "text", "--lines"], "--lines"),
        (&["append", "text", "--keep-blank"], "--keep-blank"),
        (&["append", "--raw"], "--lines"),
        (&["append", "--lines", "--follow"], "--file"),
        (&["append", "--lines", "--file=f", "--resume", "--expected-seq=1"], "--expected-seq"),
        (&["append", "--lines", "--file=f", "--cursor-file=c"], "--resume"),
        (&["sync", "--timeout", "soon"], "soon"),
        (&["run", "--listen", "/ip4/127.0.0.1/tpc/0"], "tpc"),
        (&["run", "--gossip-interval", "0s"], "0s"),
        (&["policy", "--store-quota", "plenty"], "plenty"),
        (&["show"], "<REF>"),
    ] {
        assert_mentions(&bftlog(args).run().expect(2).stderr, &[culprit]);
    }
}

#[test]
fn a_malformed_name_is_wrong_usage_and_an_unknown_one_is_a_refusal() {
    let node = Daemon::start();
    node.cli(["show", "zz"]).fails_as_misuse(&["AUTHOR:SEQ"]);
    node.cli(["log", "zz"]).fails_as_misuse(&["is not an author"]);
    node.cli(["append", "text", "--dep", "zz"]).fails_as_misuse(&["is not an author"]);
    node.cli(["allow", "x"]).fails_as_misuse(&["is not a peer id"]);
    node.cli(["show", "me:1"]).fails(&["there is no message"]);
}

/// The write end of a pipe that nobody reads.
fn closed_pipe() -> io::PipeWriter {
    io::pipe().unwrap().1
}

#[test]
fn a_closed_pipe_ends_every_command_quietly() {
    let node = Daemon::start();
    node.cli(["append", "--lines"]).input(numbered_lines(2000)).ok();
    for command in [
        "status",
        "log",
        "log --json --follow",
        "show me:1 --payload",
        "export",
        "graph --no-fold",
        "watch",
        "watch --cursor start",
        "completions bash",
        "--help",
    ] {
        let finished = node.cli(command.split(' ')).stdout(closed_pipe()).run().expect(0);
        assert_eq!(finished.stderr, "", "from {command}");
    }
}

#[test]
fn a_closed_pipe_drops_no_input_and_hides_no_failure() {
    let node = Daemon::start();
    let append = node.cli(["append", "--lines", "--json"]).input(numbered_lines(10_000));
    assert_eq!(append.stdout(closed_pipe()).run().expect(0).stderr, "");
    assert_eq!(node.status().seq, 10_000);
    let import = node.cli(["import", "-"]).input(bundle([]) + "damaged\n");
    import.stdout(closed_pipe()).fails(&["line 2"]);
}

#[test]
#[cfg(target_os = "linux")]
fn an_export_to_a_full_disk_fails() {
    let full = std::fs::File::options().write(true).open("/dev/full").unwrap();
    Daemon::start().cli(["export"]).stdout(full).fails(&["standard output", "No space"]);
}

#[test]
fn completions_and_man_pages_cover_the_commands() {
    for shell in ["bash", "zsh", "fish"] {
        assert_mentions(&bftlog(["completions", shell]).ok(), &["frontier", "dep-all"]);
    }
    let directory = tempfile::tempdir().unwrap();
    bftlog(["man"]).arg(directory.path().join("man1")).ok();
    let page = |name| std::fs::read_to_string(directory.path().join("man1").join(name)).unwrap();
    assert_mentions(&page("bftlog.1"), &["frontier"]);
    assert_mentions(&page("bftlog-key-confirm.1"), &["force"]);
}

/// The commands that a help text lists.
fn commands_in(help: &str) -> impl Iterator<Item = &str> {
    let indented = help.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next());
    indented.filter(|word| word.starts_with(char::is_lowercase))
}

#[test]
fn with_no_command_the_help_lists_the_commands_in_small_groups() {
    let help = bftlog([""; 0]).run().expect(2).text();
    assert_eq!(help, bftlog(["--help"]).ok());
    let groups: Vec<_> = help.split("\n\n").map(|group| commands_in(group).count()).collect();
    assert!(groups.iter().all(|commands| *commands <= 10), "{help}");
    assert!(groups.iter().sum::<usize>() >= 37, "{help}");
    assert_mentions(&help, &["Run a node:\n  run ", "Write and read:\n  append ", "--home"]);
}

#[test]
fn the_reference_names_every_command_and_flag() {
    let reference = include_str!("../docs/commands.md");
    let mut commands = vec![Vec::<String>::new()];
    while let Some(command) = commands.pop() {
        let help = bftlog(&command).arg("--help").ok();
        for name in commands_in(&help).filter(|name| *name != "help") {
            let subcommand = [&command[..], &[name.into()]].concat();
            assert_mentions(reference, &[&format!("`{}", subcommand.join(" "))]);
            commands.push(subcommand);
        }
        let words = help.split(|c: char| c != '-' && !c.is_ascii_lowercase());
        assert_mentions(reference, &words.filter(|it| it.starts_with("--")).collect::<Vec<_>>());
    }
}
