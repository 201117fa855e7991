//! What stock JSON-RPC libraries do on the socket: batches, nulls, and lists in the result.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use bftlog_client::api;
use serde_json::{Value, json};

use crate::harness::*;

struct Socket(BufReader<UnixStream>);

impl Socket {
    fn open(node: &Daemon) -> Self {
        let stream = UnixStream::connect(node.home.join("control.sock")).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        Self(BufReader::new(stream))
    }

    fn send(&mut self, text: &str) {
        self.0.get_mut().write_all(text.as_bytes()).unwrap();
    }

    fn line(&mut self) -> Value {
        serde_json::from_str(&(&mut self.0).lines().next().unwrap().unwrap()).unwrap()
    }

    /// Sends a line, and takes the next line for its answer, as most libraries do.
    fn ask(&mut self, json: &Value) -> Value {
        self.send(&format!("{json}\n"));
        self.line()
    }

    #[track_caller]
    fn result(&mut self, method: &str, params: &Value) -> Value {
        let mut answer = self.ask(&request(1, method, params.clone()));
        assert!(answer["result"].is_object(), "{method} {params}: {answer}");
        answer["result"].take()
    }

    /// The items that come as notifications, and the result.
    fn stream(&mut self, method: &str, params: &Value) -> (Vec<Value>, Value) {
        let (mut items, mut line) = (Vec::new(), self.ask(&request(1, method, params.clone())));
        while line.get("id").is_none() {
            items.extend(line["params"].get("item").cloned());
            line = self.line();
        }
        (items, line["result"].take())
    }
}

fn request(id: u64, method: &str, params: Value) -> Value {
    json!({"jsonrpc": "2.0", "id": id, "method": method, "params": params})
}

#[test]
fn an_unmodified_library_appends_pages_through_a_list_and_sends_a_batch() {
    let node = Daemon::start();
    let mut transport = jsonrpc::simple_uds::UdsTransport::new(node.home.join("control.sock"));
    transport.timeout = Some(DEADLINE);
    let client = jsonrpc::Client::with_transport(transport);
    let call = |method, params| client.call::<Value>(method, Some(&jsonrpc::arg(params))).unwrap();
    call("append", json!({"payloads": ["YQ==", "Yg==", "Yw=="], "deps": null}));

    let first = call("timeline", json!({"page_size": 2, "after": null, "since": null}));
    let second = call("timeline", json!({"page_size": 2, "after": first["next"]}));
    let items = [&first, &second].map(|page| page["items"].as_array().unwrap().clone());
    assert_eq!((items.concat(), second.get("next")), (node.cli(["log"]).list(), None));

    let batch = ["frontier", "status"].map(|method| client.build_request(method, None));
    let answers = client.send_batch(&batch).unwrap().into_iter().flatten();
    let results: Vec<Value> = answers.map(|answer| answer.result().unwrap()).collect();
    assert_eq!([&results[0]["items"][0]["seq"], &results[1]["seq"]], [3, 3]);
}

#[test]
fn a_batch_gets_one_array_with_an_answer_for_each_request_that_has_an_id() {
    let node = Daemon::start();
    let mut socket = Socket::open(&node);
    let unanswered =
        json!({"jsonrpc": "2.0", "method": "append", "params": {"payloads": ["b25l"]}});
    socket.send(&format!("[{unanswered}]\n"));
    let answers = socket.ask(&json!([
        unanswered,
        request(1, "log", json!({"author": "me"})),
        7,
        request(2, "nonsense", json!({})),
        request(3, "subscribe", json!(null)),
        request(4, "status", json!([])),
    ]));
    let [log, invalid, unknown, events, status] = &answers.as_array().unwrap()[..] else {
        panic!("{answers}");
    };
    assert_eq!(log["result"]["items"], json!(node.cli(["log"]).list::<Value>()));
    assert_eq!((&invalid["id"], &invalid["error"]["code"]), (&json!(null), &json!(-32600)));
    assert_eq!((&unknown["id"], &unknown["error"]["code"]), (&json!(2), &json!(-32601)));
    assert_eq!(events["result"]["items"][0]["event"], "start");
    assert_eq!((&status["result"]["seq"], status["result"].get("items")), (&json!(2), None));

    assert_eq!(socket.ask(&json!([]))["error"]["code"], -32600);
    assert_eq!(socket.ask(&json!(vec![unanswered; 1025]))["error"]["code"], 7);
    assert_eq!(node.status().seq, 2);
}

#[test]
fn a_batch_that_stops_the_node_is_answered_once_it_has() {
    let mut node = Daemon::start();
    let methods = (1..).zip(["status", "stop", "status"]);
    let batch: Value = methods.map(|(id, method)| request(id, method, json!({}))).collect();
    let answers = Socket::open(&node).ask(&batch);
    assert!(!node.home.join("control.sock").exists());
    assert_eq!(answers[0]["result"]["seq"], 0);
    assert_eq!((&answers[1]["result"], &answers[2]["error"]["code"]), (&json!({}), &json!(13)));
    wait_until("the node ends", || node.process().has_ended());
}

#[test]
fn null_stands_for_an_optional_parameter_that_is_not_given() {
    let node = Daemon::start();
    let mut socket = Socket::open(&node);
    for (method, params) in [
        ("append", json!({"payloads": [""], "deps": null, "dep_all": null, "expected_seq": null})),
        ("import", json!({"messages": null, "more": null})),
        ("policy", json!({"reset": null, "private": null})),
        ("state", json!([{"author": "me"}])),
        ("messages", json!({"authors": null, "page_size": 5, "after": null})),
    ] {
        socket.result(method, &params);
    }
    let error = &socket.ask(&request(1, "append", json!({"payloads": null})))["error"];
    assert_mentions(error["message"].as_str().unwrap(), &["missing", "payloads"]);
    let error = &socket.ask(&request(1, "log", json!({"author": "me", "to": "3"})))["error"];
    assert_mentions(error["message"].as_str().unwrap(), &["`to`"]);
}

#[test]
fn a_request_needs_no_newline_after_it() {
    let node = Daemon::start();
    let mut socket = Socket::open(&node);
    let name = |id| request(id, "name", json!({"author": "me", "name": "\"}}\\"})).to_string();
    name(1).split_inclusive('}').for_each(|part| socket.send(part));
    assert_eq!(socket.line()["result"]["name"], "\"}}\\");
    socket.send(&format!("{}[{}]", name(2), name(3)));
    assert_eq!((socket.line()["id"].take(), socket.line()[0]["id"].take()), (json!(2), json!(3)));
}

#[test]
fn every_list_has_the_same_items_in_pages_as_in_a_stream() {
    let (node, neighbours) = (Daemon::start(), [Daemon::start(), Daemon::start()]);
    let [mut liar, mut other_liar, mut honest] = [1, 2, 3].map(Forger::new);
    let trunk = liar.write_many("trunk", 3);
    let rivals = [liar.clone().write("left"), other_liar.clone().write("a"), other_liar.write("b")];
    let replies = [vec![honest.write_on(&[&rivals[0]], "reply")], honest.write_many("more", 6)];
    node.import(
        [&trunk[..], &rivals, &replies.concat(), &[liar.write("right")]].into_iter().flatten(),
    );
    let (liar, honest) = (liar.author(), honest.author());
    for (author, name) in [(liar, "liar"), (honest, "honest")] {
        node.client().call(&api::Name::new(author, name)).unwrap();
    }
    neighbours.iter().for_each(|neighbour| node.connect(neighbour));

    let mut socket = Socket::open(&node);
    for (method, params) in [
        ("frontier", json!({})),
        ("forks", json!({})),
        ("names", json!({})),
        ("peers", json!({})),
        ("log", json!({"author": honest})),
        ("log", json!({"author": honest, "from": 2, "limit": 5})),
        ("timeline", json!({"since": "2000-01-31T00:00:00+01:00", "tail": 8})),
        ("messages", json!({})),
        ("messages", json!({"authors": [honest], "limit": 5})),
        ("export", json!({"logs": true})),
        ("history", json!({"message": "honest:6"})),
        ("history", json!({"message": "honest", "limit": 8})),
        ("range", json!({"from": "honest:1", "to": "honest:6"})),
        ("impact", json!({"author": liar})),
        ("subscribe", json!({"cursor": "start", "until_now": true})),
    ] {
        // All but the id of a peer changes from moment to moment.
        let steady = |item: &Value| item.get("peer_id").unwrap_or(item).clone();
        let (streamed, result) = socket.stream(method, &params);
        assert!(streamed.len() > 1, "{method} {params}: {result}");
        for page_size in [1, 3, 100] {
            let (mut params, mut items) = (params.clone(), Vec::new());
            params["page_size"] = page_size.into();
            let last = loop {
                let Value::Object(mut page) = socket.result(method, &params) else {
                    unreachable!()
                };
                let Some(Value::Array(new)) = page.remove("items") else { panic!("{method}") };
                assert!((1..=page_size).contains(&new.len()), "{method} {params}");
                items.extend(new.iter().map(steady));
                let Some(next) = page.remove("next") else { break page };
                params["after"] = next;
            };
            assert_eq!(items, streamed.iter().map(steady).collect::<Vec<_>>(), "{method} {params}");
            assert_eq!(Value::Object(last), result, "{method} {params}");
        }
    }
}

#[test]
fn pages_of_large_items_are_short_and_go_on_across_a_restart_but_not_on_another_node() {
    let mut node = Daemon::start();
    node.cli(["append", "--lines"]).input(format!("{}\n", "x".repeat(1 << 20)).repeat(5)).ok();
    let mut paged = api::Paged::new(api::Log::new("me"), 1000);
    let first = node.client().call(&paged).unwrap();
    paged.after = first.next;
    node.restart();
    let second = node.client().call(&paged).unwrap();
    assert_eq!((first.items.len(), second.items.len()), (3, 2));
    assert_eq!((second.next, second.output.count), (None, 5));

    let refusal = Daemon::start().client().call(&paged).unwrap_err();
    assert_mentions(&refusal.to_string(), &["`after`", "this store"]);
}
