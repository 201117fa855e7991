//! Looks for what would keep a node from working, and says what to do about it.

use std::{fmt::Display, os::unix::fs::MetadataExt, path::Path, time::Duration};

use bftlog_client::{Client, api::NodeStatus};
use bftlog_core::limits::DISK_RESERVE_BYTES;
use bftlog_net::{Identity, Multiaddr};
use bftlog_store::{Store, files};
use bytesize::ByteSize;
use serde::Serialize;

use crate::{Config, Error, Home, config::DEFAULT_PORT, keys};

/// With less than this free, a busy node fills the disk within minutes.
const LOW_DISK_BYTES: u64 = 1 << 30;
const STATUS_TIMEOUT: Duration = Duration::from_secs(10);

/// The outcome of one check.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What was checked, such as `disk`.
    pub check: &'static str,
    /// How serious it is.
    pub level: Level,
    /// What was found.
    pub detail: String,
    /// What to do, where the detail does not say.
    pub advice: Option<String>,
}

/// How serious a finding is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    /// All is well.
    Ok,
    /// The node works, but deserves a look.
    Warning,
    /// The node cannot work as it should.
    Problem,
}

impl Level {
    fn finding(self, check: &'static str, detail: impl Display) -> Finding {
        Finding { check, level: self, detail: detail.to_string(), advice: None }
    }
}

impl Finding {
    fn advise(self, advice: impl Display) -> Self {
        Self { advice: Some(advice.to_string()), ..self }
    }
}

/// Checks a home, with the configuration that a node there would run with. It changes no data, and
/// dials only the bootstrap peers.
pub async fn examine(home: &Home, config: Result<Config, Error>) -> Vec<Finding> {
    let mut findings = vec![check_home(home.path())];
    findings.push(match &config {
        Ok(_) => Level::Ok.finding("config", "the configuration is valid"),
        Err(error) => Level::Problem.finding("config", error),
    });
    let config = config.unwrap_or_default();
    findings.extend(
        [keys::AUTHOR_FILE, keys::NODE_FILE].iter().filter_map(|it| check_secret(&home.join(it))),
    );
    findings.push(check_disk(home.path()));

    let path = home.path().to_owned();
    let status = tokio::task::spawn_blocking(move || status(&path)).await;
    match status.unwrap_or(Err(bftlog_client::Error::Disconnected)) {
        Ok(status) => findings.extend(check_running(&status)),
        Err(bftlog_client::Error::NotRunning(_)) => findings.extend(check_stopped(home, &config)),
        Err(error) => findings.push(Level::Problem.finding("node", error)),
    }

    // A private network lets only the node's own identity in.
    let identity = keys::load_identity(home).unwrap_or_else(|error| {
        findings.push(Level::Problem.finding("key", error));
        None
    });
    let identity = identity.unwrap_or_else(|| Identity::from_secret(rand::random()));
    let probes = config.bootstrap.iter().map(|address| check_bootstrap(address, identity.clone()));
    findings.extend(futures::future::join_all(probes).await);
    findings
}

fn status(home: &Path) -> Result<NodeStatus, bftlog_client::Error> {
    let mut client = Client::connect(home)?;
    client.set_timeout(Some(STATUS_TIMEOUT))?;
    client.status()
}

fn check_home(path: &Path) -> Finding {
    let shown = path.display();
    match path.metadata() {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Level::Warning
            .finding("home", format_args!("{shown} does not exist"))
            .advise("`bftlog run` creates it"),
        Err(error) => Level::Problem.finding("home", format_args!("{shown}: {error}")),
        Ok(metadata) if !metadata.is_dir() => Level::Problem
            .finding("home", format_args!("{shown} is not a directory"))
            .advise("use another --home"),
        Ok(metadata) if metadata.mode() & 0o022 != 0 => Level::Problem
            .finding("home", format_args!("other users can write to {shown}"))
            .advise("run `chmod go-w` on it"),
        Ok(_) if rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_err() => Level::Warning
            .finding("home", format_args!("this user cannot write to {shown}"))
            .advise("run the node, and `doctor`, as the home's owner"),
        Ok(_) => Level::Ok.finding("home", shown),
    }
}

fn check_secret(path: &Path) -> Option<Finding> {
    let (mode, shown) = (path.metadata().ok()?.mode(), path.display());
    Some(if mode & 0o077 == 0 {
        Level::Ok.finding("permissions", format_args!("only its owner can read {shown}"))
    } else {
        Level::Problem
            .finding("permissions", format_args!("other users can read or write {shown}"))
            .advise("run `chmod 600` on it")
    })
}

fn check_disk(home: &Path) -> Finding {
    let existing = home.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    let free = match files::free_space(existing) {
        Ok(free) => free,
        Err(error) => {
            return Level::Warning
                .finding("disk", format_args!("the free space is unknown: {error}"));
        }
    };
    let detail = format!("{} free", ByteSize(free));
    match free {
        LOW_DISK_BYTES.. => Level::Ok.finding("disk", detail),
        DISK_RESERVE_BYTES.. => {
            Level::Warning.finding("disk", detail).advise("free some space, or set `store_quota`")
        }
        _ => {
            Level::Problem.finding("disk", detail).advise("free some space; nothing can be stored")
        }
    }
}

fn check_running(status: &NodeStatus) -> Vec<Finding> {
    let detail =
        format_args!("running; reachability {}; neighbours: {}", status.reachability, status.peers);
    let node = match status.peers {
        0 => Level::Warning
            .finding("node", detail)
            .advise("set `bootstrap`, or run `bftlog connect ADDR`"),
        _ => Level::Ok.finding("node", detail),
    };
    let ports = status
        .listen
        .iter()
        .map(|address| Level::Ok.finding("port", format_args!("listening on {address}")));
    let warnings = status.warnings.iter().map(|warning| Level::Problem.finding("node", warning));
    [node].into_iter().chain(ports).chain(warnings).collect()
}

fn check_stopped(home: &Home, config: &Config) -> Vec<Finding> {
    let mut findings =
        vec![Level::Warning.finding("node", "not running").advise("start it with `bftlog run`")];
    if home.join(keys::AUTHOR_FILE).exists() {
        match keys::show(home).map(|key| key.reason) {
            Ok(None) => {}
            Ok(Some(reason)) => findings.push(Level::Warning.finding("key", reason)),
            Err(error) => findings.push(Level::Problem.finding("key", error)),
        }
    }
    if Store::exists(&home.store_path()) {
        findings.push(match Store::network_of(&home.store_path()) {
            Ok(network) if network.name() == config.network => {
                Level::Ok.finding("store", format_args!("of network {:?}", network.name()))
            }
            Ok(network) => Level::Problem
                .finding(
                    "store",
                    format_args!("it is of network {:?}, not {:?}", network.name(), config.network),
                )
                .advise("set `network` in config.toml, or pass --network to `run`"),
            Err(error) => Level::Problem.finding("store", error),
        });
    }
    let port = |address: &Multiaddr, if_taken: Level| match bftlog_net::check_listen(address) {
        Ok(()) => Level::Ok.finding("port", format_args!("{address} is free")),
        Err(error) => if_taken.finding("port", error),
    };
    match &config.listen {
        Some(listen) => findings.extend(listen.iter().map(|address| port(address, Level::Problem))),
        None => {
            findings.push(port(&crate::node::default_listeners(DEFAULT_PORT)[0], Level::Warning))
        }
    }
    if let Some(Err(error)) = config.metrics.map(std::net::TcpListener::bind) {
        findings.push(
            Level::Problem
                .finding("port", format_args!("cannot serve metrics: {error}"))
                .advise("change `metrics`"),
        );
    }
    findings
}

async fn check_bootstrap(address: &Multiaddr, identity: Identity) -> Finding {
    match bftlog_net::probe(address.clone(), identity).await {
        Ok(peer) => Level::Ok.finding("bootstrap", format_args!("{address} answers as {peer}")),
        Err(error) => Level::Problem.finding("bootstrap", format_args!("{address}: {error}")),
    }
}
