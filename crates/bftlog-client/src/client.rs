//! One connection to a node.

use std::{
    io::{self, BufRead, BufReader, Write},
    marker::PhantomData,
    os::unix::net::UnixStream,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::{
    Error, MessageRecord, Refusal, api,
    rpc::{Method, Progress, Streaming},
    socket,
};

type ProgressHandler = Box<dyn FnMut(Progress) + Send>;

/// A connection to the control socket of a running node.
pub struct Client {
    home: PathBuf,
    stream: BufReader<UnixStream>,
    line: String,
    timeout: Option<Duration>,
    on_progress: Option<ProgressHandler>,
    /// Whether the last request is still unanswered. The next one then needs a new connection.
    busy: bool,
}

#[derive(Serialize)]
struct Request<'a, M> {
    jsonrpc: &'static str,
    id: u8,
    method: &'static str,
    params: &'a M,
}

#[derive(Deserialize)]
#[serde(bound = "Item: DeserializeOwned")]
struct Line<'a, Item> {
    params: Option<Notification<Item>>,
    #[serde(borrow)]
    result: Option<&'a RawValue>,
    error: Option<Refusal>,
}

#[derive(Deserialize)]
struct Notification<Item> {
    item: Option<Item>,
    progress: Option<Progress>,
}

enum Reply<Item, Output> {
    Item(Item),
    Done(Output),
}

impl Client {
    /// Connects to the node that runs in this home.
    pub fn connect(home: impl AsRef<Path>) -> Result<Self, Error> {
        let home = home.as_ref().to_owned();
        let stream = open(&home)?;
        Ok(Self {
            home,
            stream,
            line: String::new(),
            timeout: None,
            on_progress: None,
            busy: false,
        })
    }

    /// Fails a call when the node is silent for this long. By default a call waits for ever.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<(), Error> {
        self.timeout = timeout;
        Ok(self.stream.get_ref().set_read_timeout(timeout)?)
    }

    /// Has `handler` told of the progress of `sync`, `export` and `check`.
    pub fn on_progress(&mut self, handler: impl FnMut(Progress) + Send + 'static) {
        self.on_progress = Some(Box::new(handler));
    }

    /// Calls a method and waits for its result. Any items are passed over.
    pub fn call<M: Method>(&mut self, method: &M) -> Result<M::Output, Error> {
        self.send(method)?;
        loop {
            if let Reply::Done(output) = self.receive::<serde::de::IgnoredAny, _>()? {
                return Ok(output);
            }
        }
    }

    /// Calls a method that sends items. The node sends them no faster than they are taken, and
    /// dropping the iterator abandons the rest.
    pub fn stream<M: Streaming>(&mut self, method: &M) -> Result<Items<'_, M>, Error> {
        self.send(method)?;
        Ok(Items { client: self, output: None, method: PhantomData })
    }

    /// Calls a method that sends items, and gathers them all.
    pub fn collect<M: Streaming>(&mut self, method: &M) -> Result<Vec<M::Item>, Error> {
        self.stream(method)?.collect()
    }

    /// The node's identity and counts.
    pub fn status(&mut self) -> Result<api::NodeStatus, Error> {
        self.call(&api::Status::default())
    }

    /// Appends one message with no dependencies, and returns once it is on stable storage.
    pub fn append(&mut self, payload: impl Into<Vec<u8>>) -> Result<MessageRecord, Error> {
        let appended = self.call(&api::Append::new([payload]))?.messages.pop();
        appended.ok_or_else(|| Error::Protocol("it holds no message".into()))
    }

    /// Stops the node, and returns once it has shut down and let go of its home.
    pub fn stop(mut self) -> Result<(), Error> {
        self.call(&api::Stop::default()).map(drop)
    }

    fn send<M: Method>(&mut self, params: &M) -> Result<(), Error> {
        if self.busy {
            self.stream = open(&self.home)?;
            self.set_timeout(self.timeout)?;
        }
        self.busy = true;
        let request = Request { jsonrpc: "2.0", id: 1, method: M::NAME, params };
        let mut line = serde_json::to_vec(&request).expect("parameters always encode");
        line.push(b'\n');
        match self.stream.get_mut().write_all(&line).map_err(Error::from) {
            // A node that refuses a client says why before it hangs up, so go on to read.
            Err(Error::Disconnected) => Ok(()),
            other => other,
        }
    }

    fn receive<Item: DeserializeOwned, Output: DeserializeOwned>(
        &mut self,
    ) -> Result<Reply<Item, Output>, Error> {
        let unreadable = |error: serde_json::Error| Error::Protocol(error.to_string());
        loop {
            self.line.clear();
            self.stream.read_line(&mut self.line)?;
            if !self.line.ends_with('\n') {
                return Err(Error::Disconnected);
            }
            let line: Line<'_, Item> = serde_json::from_str(&self.line).map_err(unreadable)?;
            let Some(Notification { item, progress }) = line.params else {
                self.busy = false;
                let result = line.error.map_or(Ok(line.result), Err)?.map_or("null", RawValue::get);
                return serde_json::from_str(result).map(Reply::Done).map_err(unreadable);
            };
            if let Some(item) = item {
                return Ok(Reply::Item(item));
            } else if let (Some(progress), Some(handler)) = (progress, &mut self.on_progress) {
                handler(progress);
            }
        }
    }
}

impl std::fmt::Debug for Client {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Client").field("home", &self.home).finish_non_exhaustive()
    }
}

fn open(home: &Path) -> Result<BufReader<UnixStream>, Error> {
    use io::ErrorKind::{ConnectionRefused, NotFound};
    match socket::with_address(home, socket::FILE_NAME, |address| UnixStream::connect(address)) {
        Ok(stream) => Ok(BufReader::with_capacity(1 << 16, stream)),
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused) => {
            Err(Error::NotRunning(home.into()))
        }
        Err(error) => Err(Error::Connect(home.into(), error)),
    }
}

/// The items of one call. It ends with the call, or after the first error.
pub struct Items<'a, M: Streaming> {
    client: &'a mut Client,
    /// Set once the call has ended; holds its result, unless it failed.
    output: Option<Option<M::Output>>,
    method: PhantomData<M>,
}

impl<M: Streaming> Items<'_, M> {
    /// The call's result, once every item has been taken.
    pub fn output(&self) -> Option<&M::Output> {
        self.output.as_ref()?.as_ref()
    }

    /// Whether more has arrived already. A printer flushes when it has not.
    pub fn has_buffered(&self) -> bool {
        !self.client.stream.buffer().is_empty()
    }
}

impl<M: Streaming> Iterator for Items<'_, M> {
    type Item = Result<M::Item, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.output.is_some() {
            return None;
        }
        match self.client.receive() {
            Ok(Reply::Item(item)) => Some(Ok(item)),
            Ok(Reply::Done(output)) => {
                self.output = Some(Some(output));
                None
            }
            Err(error) => {
                self.output = Some(None);
                Some(Err(error))
            }
        }
    }
}
