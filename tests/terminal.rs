//! What reaches a terminal: colour and progress, and never a stranger's control characters.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixListener,
    sync::mpsc,
    thread,
    time::Duration,
};

use bftlog_client::{Client, api};
use serde_json::{Value, json};

use crate::harness::*;

/// Clears the screen, sets the title, overwrites the line and reverses the text.
const HOSTILE: &str = "\x1b[2J\x1b]0;title\x07\r\x7f\u{9b}31m\u{202e}end";

#[track_caller]
fn assert_harmless(text: &str) {
    let harmful = |c: char| (c.is_control() && c != '\n') || c == '\u{202e}';
    assert!(!text.contains(harmful) && text.contains("end"), "{text:?}");
}

/// A command whose output and errors go to a terminal, by way of util-linux's `script`.
#[cfg(target_os = "linux")]
fn on_terminal(node: &Daemon, command: &str) -> Invocation {
    let script = Invocation::of("script").args(["-qec", &format!("\"$BINARY\" {command}")]);
    let script = script.arg("/dev/null").env("SHELL", "/bin/sh");
    script.env("BINARY", BINARY).env("BFTLOG_HOME", &node.home)
}

#[test]
fn no_command_prints_the_control_characters_of_a_payload_or_a_name() {
    let node = Daemon::start();
    let mut liar = Forger::new(1);
    let dead = liar.clone().write(HOSTILE);
    node.import([&dead]);
    node.cli(["append", HOSTILE, "--dep-all"]).ok();
    node.import([&liar.write("rival")]);
    node.cli(["name", "me", HOSTILE]).ok();
    for command in ["names", "names --json", "frontier", "graph --dot"] {
        assert_harmless(&node.cli(command.split(' ')).ok());
    }
    let impact = format!("impact {}", liar.author());
    let watch = "watch --cursor start --until-now";
    for command in ["log", "show me:1", "history me:1", "range me:0 me:1", "graph", watch, &impact]
    {
        // A drawing has room only for the start of a payload.
        let text = node.cli(command.split(' ')).ok();
        assert_mentions(&text, &[r"\u{1b}[2J"]);
        assert_harmless(&(text + "end"));
    }
}

#[test]
fn errors_escape_what_they_quote_from_arguments_and_files() {
    let node = Daemon::start();
    assert_harmless(&node.cli(["log", HOSTILE]).fails_as_misuse(&[]).stderr);
    assert_harmless(&bftlog(["verify", HOSTILE]).fails(&[]).stderr);
    assert_harmless(&bftlog([HOSTILE]).run().expect(2).stderr);
    let line = json!({ "seq": HOSTILE });
    let import = node.cli(["import", "-"]).input(format!("{}{line}\n", bundle([])));
    assert_harmless(&import.fails(&["line 2"]).stderr);
}

#[test]
fn json_and_the_nodes_log_escape_a_name_and_keep_its_value() {
    let name = "\u{202e}end";
    for format in ["text", "json"] {
        let mut node = Daemon::start_with(&["--network", name, "--log-format", format]);
        let status = node.cli(["status", "--json"]).ok();
        assert_harmless(&status);
        assert_eq!(serde_json::from_str::<Value>(&status).unwrap()["network"], name);
        node.stop();
        assert_harmless(&node.logged());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn colour_is_for_a_terminal_only_and_no_color_turns_it_off() {
    let node = Daemon::start();
    node.append("hello");
    assert_mentions(&on_terminal(&node, "frontier").ok(), &["\x1b[32mgrowing"]);
    let piped = node.cli(["frontier"]).ok();
    assert!(!piped.contains('\x1b'));
    assert_eq!(on_terminal(&node, "frontier").env("NO_COLOR", "1").ok().replace('\r', ""), piped);
}

#[test]
#[cfg(target_os = "linux")]
fn a_raw_payload_with_control_characters_goes_to_a_pipe_and_not_to_a_terminal() {
    let node = Daemon::start();
    node.append("plain\ttext\nin lines");
    node.append(HOSTILE);
    assert_eq!(node.cli(["show", "me:2", "--payload"]).ok(), HOSTILE);
    assert_eq!(on_terminal(&node, "show me:1 --payload").ok(), "plain\ttext\r\nin lines\r\n");
    for command in ["show me:2 --payload", "log --payload"] {
        let shown = on_terminal(&node, command).run().expect(1).text();
        assert!(shown.contains("control characters") && !shown.contains("title"), "{shown:?}");
    }
}

#[test]
#[cfg(target_os = "linux")]
fn tables_take_the_width_of_the_terminal() {
    use unicode_width::UnicodeWidthStr;
    let (node, neighbour) = (Daemon::start(), Daemon::start());
    node.cli(["name", "me", &"名前".repeat(20)]).ok();
    node.append(&"日本語 text ".repeat(40));
    node.connect(&neighbour);
    let shown = |command: &str, columns: usize| {
        let resized =
            format!("--version >/dev/null; stty cols {columns} rows 24; \"$BINARY\" {command}");
        let text = on_terminal(&node, &resized).env("NO_COLOR", "1").ok();
        let widest = text.lines().map(UnicodeWidthStr::width).max().unwrap();
        assert!(widest <= columns, "{command} at {columns} columns:\n{text}");
        (text, widest)
    };
    for command in ["log", "watch --cursor start --until-now"] {
        for columns in [60, 80, 220] {
            assert!(shown(command, columns).1 >= columns - 1, "{command} leaves room unused");
        }
    }
    for command in ["peers", "frontier", "graph", "names", "log"] {
        [1, 40].into_iter().for_each(|columns| _ = shown(command, columns));
    }
    let id = neighbour.status().peer_id;
    assert_mentions(&shown("peers", 80).0, &[&id[..15], &neighbour.listen, "STATE"]);
    assert_mentions(&shown("peers", 220).0, &[&id, &neighbour.listen, "outbound", "RTT"]);
}

#[test]
#[cfg(target_os = "linux")]
fn an_import_of_a_file_shows_how_many_messages_there_are_in_all() {
    let mut node = Daemon::start();
    let file = node.file("bundle", bundle(&Forger::new(1).write_many("m", 3)) + "\n");
    let status = json!({ "id": 1, "result": node.status() });
    node.stop();
    // In the node's place is one that never takes the messages.
    let listener = UnixListener::bind(node.home.join("control.sock")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let import = on_terminal(&node, "import \"$FILE\"").env("FILE", file).spawn();
    let (socket, _) = wait_for("the command connects", || listener.accept().ok());
    writeln!(&socket, "{status}").unwrap();
    import.wait_to_print("3 of 3 messages");
}

#[test]
#[cfg(target_os = "linux")]
fn an_import_shows_its_count_and_rate_on_a_terminal() {
    let node = Daemon::start();
    let file = node.file("bundle", bundle(&Forger::new(1).write_many("m", 3)));
    // The input stays open until the test ends the line that `read` waits for.
    let script = "--version; { cat \"$FILE\"; read -r _; } | \"$BINARY\" import -";
    let mut import = on_terminal(&node, script).env("FILE", file).spawn();
    import.wait_to_print("importing 3 messages, ");
    import.stdin().write_all(b"\n").unwrap();
    import.wait_to_print("3 added");
}

#[test]
#[cfg(target_os = "linux")]
fn sync_export_and_check_show_the_nodes_progress_with_a_rate_on_a_terminal() {
    let mut node = Daemon::start();
    let status = json!({ "id": 1, "result": node.status() });
    node.stop();
    // In the node's place is one that reports progress, and then stalls.
    let listener = UnixListener::bind(node.home.join("control.sock")).unwrap();
    listener.set_nonblocking(true).unwrap();
    let progress = json!({ "params": { "progress": { "done": 1200, "total": 5000 } } });
    for (command, activity) in
        [("sync", "syncing"), ("export >/dev/null", "exporting"), ("check", "checking")]
    {
        let process = on_terminal(&node, command).spawn();
        let (socket, _) = wait_for("the command connects", || listener.accept().ok());
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        let mut requests = BufReader::new(&socket).lines();
        while requests.next().unwrap().unwrap().contains("\"status\"") {
            writeln!(&socket, "{status}").unwrap();
        }
        writeln!(&socket, "{progress}").unwrap();
        for part in [activity, "1,200 of 5,000 messages, ", "/s"] {
            process.wait_to_print(part);
        }
    }
}

#[test]
fn a_slow_sync_or_export_and_a_check_report_how_far_they_have_come() {
    let (mut node, runtime) = (Daemon::start(), runtime());
    let (reports, reported) = mpsc::channel();
    let mut client = Client::connect(&node.home).unwrap();
    client.on_progress(move |it| _ = reports.send((it.done, it.total)));

    let log = Forger::new(1).write_many(&"x".repeat(1000), 2000);
    let mut slow = runtime.block_on(Impostor::join(&node.address())).unwrap();
    runtime.block_on(slow.offer(claim(&log[1999]))).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| client.call(&api::Sync::default()));
        assert_eq!(reported.recv_timeout(DEADLINE), Ok((0, Some(2000))));
        runtime.block_on(slow.send(&messages_frame(&log[..7]))).unwrap();
        wait_until("the delivery shows", || reported.try_recv() == Ok((7, Some(2000))));
        drop(slow);
    });

    node.import(&log);
    reported.try_iter().for_each(drop);
    let mut export = client.stream(&api::Export::default()).unwrap();
    export.next();
    // The socket holds far less than the export, so the node waits as long.
    thread::sleep(Duration::from_millis(500));
    assert_eq!(export.count(), 1999);
    assert!(reported.try_iter().any(|(done, total)| done > 0 && total == Some(2000)));

    node.stop();
    let mut checked = Vec::new();
    let home = bftlog_node::Home::new(&node.home);
    bftlog_node::maintenance::check(&home, |it| checked.push((it.done, it.total))).unwrap();
    assert!(checked.iter().any(|(done, total)| *done > 0 && *total == Some(2000)));
}
