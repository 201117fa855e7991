//! A node that runs in this process, on loopback and in a temporary home.

use std::{
    thread,
    time::{Duration, Instant},
};

use bftlog_client::{Author, Client, Message, MessageRecord, api};
use bftlog_core::Authentic;
use bftlog_node::{Config, Home, Node};
use tempfile::TempDir;
use tokio::runtime::Runtime;

use crate::Result;

const DEADLINE: Duration = Duration::from_secs(120);

pub(crate) struct Member {
    pub(crate) name: &'static str,
    pub(crate) author: Author,
    /// The same connection would serve for a `bftlog run` in another process.
    pub(crate) node: Client,
    running: Option<Node>,
    runtime: Runtime,
    _home: TempDir,
}

impl Member {
    pub(crate) fn start(name: &'static str) -> Result<Self> {
        Self::start_with(name, Config::default())
    }

    pub(crate) fn start_notary() -> Result<Self> {
        let mut config = Config::default();
        config.notary = true;
        Self::start_with("a notary", config)
    }

    fn start_with(name: &'static str, mut config: Config) -> Result<Self> {
        config.listen = Some(vec!["127.0.0.1:0".parse()?]);
        // Nodes meet only where the story connects them.
        config.discovery = false;
        config.gossip_interval = Duration::from_millis(250);

        let (home, runtime) = (TempDir::new()?, Runtime::new()?);
        let running = Some(runtime.block_on(Node::start(&Home::new(home.path()), config))?);
        let mut node = Client::connect(home.path())?;
        node.set_timeout(Some(DEADLINE))?;
        Ok(Self { name, author: node.status()?.author, node, running, runtime, _home: home })
    }

    pub(crate) fn connect(&mut self, other: &mut Self) -> Result<()> {
        let address = other.node.status()?.listen.pop().ok_or("a node listens nowhere")?;
        self.node.call(&api::Connect::new(address))?;
        Ok(())
    }

    /// Hands the node some messages, together with the history that they rest on.
    pub(crate) fn import<const N: usize>(
        &mut self,
        history: &[MessageRecord],
        messages: [&Authentic; N],
    ) -> Result<()> {
        let mut all = messages.map(|message| Message::clone(message)).to_vec();
        for record in history {
            all.push(record.clone().into_message()?);
        }
        match self.node.call(&api::Import::new(&all))?.problems.pop() {
            Some(problem) => Err(problem.reason.into()),
            None => Ok(()),
        }
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.running.take().map(|it| self.runtime.block_on(it.stop())) {
            eprintln!("{}'s node did not stop cleanly: {error}", self.name);
        }
    }
}

/// Waits until the nodes have one frontier, and the notaries among them have nothing left to do.
pub(crate) fn converge(members: &mut [&mut Member]) -> Result<()> {
    let start = Instant::now();
    while start.elapsed() < DEADLINE {
        let statuses = members.iter_mut().map(|member| member.node.status());
        let statuses = statuses.collect::<std::result::Result<Vec<_>, _>>()?;
        let is_idle = statuses.iter().flat_map(|it| &it.notaries).all(|it| it.lag_messages == 0);
        if is_idle && statuses.windows(2).all(|pair| pair[0].digest == pair[1].digest) {
            return Ok(());
        }
        thread::sleep(Duration::from_millis(20));
    }
    Err("the nodes did not converge".into())
}
