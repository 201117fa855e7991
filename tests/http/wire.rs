//! An HTTP client that also sends what a well-behaved one would not.

use std::{
    collections::HashMap,
    fs,
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
};

use serde_json::{Value, json};

use crate::harness::{DEADLINE, Daemon};

/// A node's HTTP server, and the token to show it.
#[derive(Clone, Default)]
pub(super) struct Web {
    pub(super) address: String,
    pub(super) token: String,
    pub(super) read_token: String,
}

/// An answer whose body is yet to be read.
pub(super) struct Answer {
    pub(super) status: u16,
    headers: HashMap<String, String>,
    input: BufReader<TcpStream>,
    unread: String,
}

pub(super) fn request(method: &str, params: Value) -> String {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }).to_string()
}

impl Web {
    pub(super) fn node() -> Daemon {
        Daemon::start_with(&["--http", "127.0.0.1:0"])
    }

    pub(super) fn of(node: &Daemon) -> Self {
        let [token, read_token] = ["http.token", "http-read.token"]
            .map(|name| fs::read_to_string(node.home.join(name)).unwrap().trim_end().into());
        Self { address: node.status().http.unwrap().replace("http://", ""), token, read_token }
    }

    /// The same with the read-only token.
    pub(super) fn reader(&self) -> Self {
        Self { token: self.read_token.clone(), ..self.clone() }
    }

    pub(super) fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream
    }

    /// Sends a request. `changes` replace the usual headers, and an empty one leaves its header out.
    pub(super) fn begin(&self, line: &str, changes: &[(&str, &str)], body: &str) -> TcpStream {
        let (bearer, length) = (format!("Bearer {}", self.token), body.len().to_string());
        let mut headers = HashMap::from([
            ("host", &*self.address),
            ("authorization", &bearer),
            ("content-length", &length),
        ]);
        headers.extend(changes.iter().copied());
        headers.retain(|_, value| !value.is_empty());
        let head: String = headers.iter().map(|(name, it)| format!("{name}: {it}\r\n")).collect();
        let mut stream = self.connect();
        // The node may answer and hang up before it has read everything.
        _ = stream.write_all(format!("{line} HTTP/1.1\r\n{head}\r\n{body}").as_bytes());
        stream
    }

    pub(super) fn send(&self, line: &str, changes: &[(&str, &str)], body: &str) -> Answer {
        let mut input = BufReader::new(self.begin(line, changes, body));
        let mut lines = (&mut input).lines().map(Result::unwrap);
        let status = lines.next().unwrap().split(' ').nth(1).unwrap().parse().unwrap();
        let header = |line: String| line.split_once(": ").map(|(a, b)| (a.into(), b.into()));
        Answer { status, headers: lines.map_while(header).collect(), input, unread: String::new() }
    }

    pub(super) fn post(&self, body: &str) -> Answer {
        self.send("POST /rpc", &[], body)
    }

    /// The result of a request that must succeed.
    #[track_caller]
    pub(super) fn call(&self, method: &str, params: Value) -> Value {
        let answer = self.post(&request(method, params)).json();
        answer.get("result").unwrap_or_else(|| panic!("{method}: {answer}")).clone()
    }
}

impl Answer {
    /// Empty if there is none.
    pub(super) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    pub(super) fn text(&mut self) -> String {
        match self.header("content-length").parse() {
            Ok(length) => self.read(length),
            Err(_) => std::iter::from_fn(|| self.chunk()).collect(),
        }
    }

    pub(super) fn json(&mut self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    /// The id and the data of the next server-sent event, unless the stream has ended.
    pub(super) fn event(&mut self) -> Option<(String, Value)> {
        loop {
            let Some(end) = self.unread.find("\n\n") else {
                let chunk = self.chunk()?;
                self.unread += &chunk;
                continue;
            };
            let block: String = self.unread.drain(..end + 2).collect();
            if let Some((id, data)) =
                block.strip_prefix("id: ").and_then(|it| it.split_once("\ndata: "))
            {
                return Some((id.into(), serde_json::from_str(data).unwrap()));
            }
        }
    }

    fn chunk(&mut self) -> Option<String> {
        let mut line = String::new();
        self.input.read_line(&mut line).unwrap();
        let length = usize::from_str_radix(line.trim_end(), 16).unwrap();
        let chunk = self.read(length);
        assert_eq!(self.read(2), "\r\n");
        (length > 0).then_some(chunk)
    }

    fn read(&mut self, length: usize) -> String {
        let mut bytes = vec![0; length];
        self.input.read_exact(&mut bytes).unwrap();
        String::from_utf8(bytes).unwrap()
    }
}
