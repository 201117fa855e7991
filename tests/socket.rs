//! The control socket, as a program in any language sees it.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::{
        fs::PermissionsExt,
        net::{UnixListener, UnixStream},
    },
    time::Duration,
};

use bftlog_client::{Error, api};
use serde_json::{Value, json};

use crate::harness::*;

fn open(node: &Daemon) -> BufReader<UnixStream> {
    let stream = UnixStream::connect(node.home.join("control.sock")).unwrap();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    stream.set_write_timeout(Some(DEADLINE)).unwrap();
    BufReader::new(stream)
}

fn answer(socket: &mut BufReader<UnixStream>) -> Value {
    serde_json::from_str(&socket.lines().next().unwrap().unwrap()).unwrap()
}

fn ask(socket: &mut BufReader<UnixStream>, line: &str) -> Value {
    writeln!(socket.get_mut(), "{line}").unwrap();
    answer(socket)
}

#[test]
fn a_client_with_a_timeout_says_that_a_suspended_node_did_not_answer() {
    let mut node = Daemon::start();
    node.stop();
    let _silent = UnixListener::bind(node.home.join("control.sock")).unwrap();
    let mut client = node.client();
    client.set_timeout(Some(Duration::from_millis(10))).unwrap();
    let error = client.append("in doubt").unwrap_err();
    assert!(matches!(error, Error::TimedOut) && error.is_in_doubt(), "{error}");
}

#[test]
fn a_client_reads_words_that_a_later_release_may_add() {
    assert_eq!(serde_json::from_str::<api::Replicate>("\"new\"").unwrap(), api::Replicate::Unknown);
    assert_eq!(serde_json::from_str::<api::Verdict>("\"new\"").unwrap(), api::Verdict::Unknown);
}

#[test]
fn only_the_owner_can_open_the_socket() {
    let node = Daemon::start();
    let mode = node.home.join("control.sock").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn the_status_method_returns_what_the_command_prints() {
    let node = Daemon::start();
    node.append("one");
    let answer = ask(&mut open(&node), r#"{"jsonrpc":"2.0","id":"a","method":"status"}"#);
    let printed: Value = node.cli(["status"]).json();
    assert_eq!(answer, json!({"jsonrpc": "2.0", "id": "a", "result": printed}));
    let counts = ["peers", "logs", "forked", "messages"].map(|name| printed[name].as_u64());
    assert_eq!(counts, [0, 1, 0, 1].map(Some));
    let suffix = format!("/p2p/{}", printed["peer_id"].as_str().unwrap());
    assert_eq!(printed["listen"], json!([node.listen.clone() + &suffix]));
}

#[test]
fn a_bad_request_is_answered_with_its_cause_and_the_connection_goes_on() {
    let node = Daemon::start();
    node.append("kept");
    let mut socket = open(&node);
    let call = |rest: &str| format!(r#"{{"jsonrpc":"2.0","id":1,{rest}}}"#);
    for (line, code, cause) in [
        (r#"{"jsonrpc":"2.0",,}"#.into(), -32700, "column 18"),
        (call(r#""method":"statsu""#), -32601, "statsu"),
        (call(r#""method":"append","params":{"payloads":["*"]}"#), -32602, "base64"),
        (call(r#""method":"log","params":{"autor":"me"}"#), -32602, "autor"),
        (call(r#""method":"policy","params":{"replicate":"some"}"#), -32602, "followed"),
    ] {
        let error = &ask(&mut socket, &line)["error"];
        assert_eq!(error["code"], code, "{error}");
        assert_mentions(error["message"].as_str().unwrap(), &[cause]);
    }
    assert_eq!(ask(&mut socket, &call(r#""method":"status""#))["result"]["messages"], 1);
}

#[test]
#[cfg(target_os = "linux")]
fn a_line_of_a_gibibyte_is_refused_in_bounded_memory() {
    let mut node = Daemon::start();
    let before = node.process().peak_memory_bytes();
    let mut socket = open(&node);
    let mebibyte = vec![b'x'; 1 << 20];
    let _ = (0..1024).try_for_each(|_| socket.get_mut().write_all(&mebibyte));
    assert_mentions(answer(&mut socket)["error"]["message"].as_str().unwrap(), &["limit"]);
    assert!(node.process().peak_memory_bytes() - before < 64 << 20);
    assert_eq!(node.append("still running").seq, 1);
}
