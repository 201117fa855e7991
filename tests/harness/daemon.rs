//! A node in a home of its own.

use std::{
    ffi::OsStr,
    fs,
    net::{Ipv4Addr, TcpListener},
    path::PathBuf,
    sync::atomic::{AtomicU32, Ordering},
    thread,
};

use bftlog_client::{Author, Client, LogRecord, MessageRecord, api};
use bftlog_core::Authentic;
use tempfile::TempDir;

use super::{
    DEADLINE, Finished, Invocation, Process, Signal, bftlog, bundle, wait_for, wait_until,
};

/// A `bftlog run` on loopback with discovery off. It is killed when dropped, and if the test is
/// failing, its log is printed.
pub(crate) struct Daemon {
    /// Change it while the node is down to run in another home.
    pub(crate) home: PathBuf,
    /// Further flags of `run`, for the next start. They replace the harness's own of that name.
    pub(crate) flags: Vec<String>,
    /// The address to listen on. After the first start it has the port that was picked.
    pub(crate) listen: String,
    process: Option<Process>,
    earlier_logs: String,
    /// Last, so that it is removed once the process is gone.
    directory: TempDir,
}

impl Daemon {
    #[track_caller]
    pub(crate) fn start() -> Self {
        Self::start_with(&[])
    }

    #[track_caller]
    pub(crate) fn start_with(flags: &[&str]) -> Self {
        let mut daemon = Self::prepare(flags);
        daemon.launch();
        daemon
    }

    /// A node that has not been started, and whose home does not exist yet.
    pub(crate) fn prepare(flags: &[&str]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        Self {
            home: directory.path().join("home"),
            flags: flags.iter().map(ToString::to_string).collect(),
            listen: format!("/ip4/{}/tcp/0", own_loopback()),
            process: None,
            earlier_logs: String::new(),
            directory,
        }
    }

    /// The command that [`launch`](Self::launch) runs, for a test of a start that must fail.
    pub(crate) fn run_command(&self) -> Invocation {
        let defaults = [["--listen", &self.listen], ["--gossip-interval", "250ms"]];
        let defaults = defaults.iter().filter(|[name, _]| !self.flags.iter().any(|it| it == name));
        self.cli(["run", "--no-discovery"]).args(defaults.flatten()).args(&self.flags)
    }

    /// Starts the node, on the port that it had before if any, and waits until it answers.
    #[track_caller]
    pub(crate) fn launch(&mut self) {
        self.launch_as(self.run_command());
    }

    /// The same with a command of the test's making.
    #[track_caller]
    pub(crate) fn launch_as(&mut self, command: Invocation) {
        assert!(self.process.is_none(), "the node is running already");
        let process = self.process.insert(command.spawn());
        let status = wait_for("the node answers", || {
            assert!(!process.has_ended(), "the node ended at its start");
            Client::connect(&self.home).and_then(|mut client| client.status()).ok()
        });
        if let Some((address, _)) = status.listen.first().and_then(|it| it.split_once("/p2p/")) {
            self.listen = address.into();
        }
    }

    /// Shuts the node down cleanly.
    #[track_caller]
    pub(crate) fn stop(&mut self) {
        self.cli(["stop"]).ok();
        self.wait().expect(0);
    }

    /// `kill -9`.
    #[track_caller]
    pub(crate) fn kill(&mut self) {
        self.end_with(Signal::KILL);
    }

    #[track_caller]
    pub(crate) fn restart(&mut self) {
        self.stop();
        self.launch();
    }

    /// Sends a signal, and waits for the end.
    #[track_caller]
    pub(crate) fn end_with(&mut self, signal: Signal) -> Finished {
        self.process().signal(signal);
        self.wait()
    }

    #[track_caller]
    fn wait(&mut self) -> Finished {
        let finished = self.process.take().expect("the node is not running").wait();
        self.earlier_logs += &finished.stderr;
        finished
    }

    #[track_caller]
    pub(crate) fn process(&mut self) -> &mut Process {
        self.process.as_mut().expect("the node is not running")
    }

    /// All that it has logged, in this run and earlier ones.
    pub(crate) fn logged(&self) -> String {
        self.earlier_logs.clone() + &self.process.as_ref().map(Process::stderr).unwrap_or_default()
    }

    /// A path beside the home, which goes away with the daemon.
    pub(crate) fn scratch(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Writes a file beside the home.
    pub(crate) fn file(&self, name: &str, content: impl AsRef<[u8]>) -> PathBuf {
        fs::write(self.scratch(name), content).unwrap();
        self.scratch(name)
    }

    /// Writes `config.toml`, for the next start.
    pub(crate) fn configure(&self, toml: impl AsRef<[u8]>) {
        use std::os::unix::fs::DirBuilderExt;
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.home).unwrap();
        fs::write(self.home.join("config.toml"), toml).unwrap();
    }

    /// A command for this node's home.
    pub(crate) fn cli(&self, args: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Invocation {
        bftlog(args).env("BFTLOG_HOME", &self.home)
    }

    /// A connection to its control socket.
    #[track_caller]
    pub(crate) fn client(&self) -> Client {
        let mut client = Client::connect(&self.home).unwrap();
        client.set_timeout(Some(DEADLINE)).unwrap();
        client
    }

    #[track_caller]
    pub(crate) fn status(&self) -> api::NodeStatus {
        self.client().status().unwrap()
    }

    #[track_caller]
    pub(crate) fn author(&self) -> Author {
        self.status().author
    }

    /// Where it can be dialled, with its peer id.
    #[track_caller]
    pub(crate) fn address(&self) -> String {
        self.status().listen.remove(0)
    }

    #[track_caller]
    pub(crate) fn connect(&self, other: &Self) {
        self.cli(["connect", &other.address()]).ok();
    }

    #[track_caller]
    pub(crate) fn append(&self, text: &str) -> MessageRecord {
        self.cli(["append", text]).json()
    }

    /// Imports messages of the default network, none of which may be rejected or unresolved.
    #[track_caller]
    pub(crate) fn import<'a>(
        &self,
        messages: impl IntoIterator<Item = &'a Authentic>,
    ) -> api::Imported {
        self.cli(["import", "-"]).input(bundle(messages)).json()
    }

    #[track_caller]
    pub(crate) fn frontier(&self) -> Vec<LogRecord> {
        self.client().collect(&api::Frontier::default()).unwrap()
    }

    /// The state of one log, if the node knows it.
    #[track_caller]
    pub(crate) fn state(&self, author: Author) -> Option<LogRecord> {
        self.frontier().into_iter().find(|log| log.author == author)
    }

    /// The payloads of one log, as text.
    #[track_caller]
    pub(crate) fn payloads(&self, author: impl ToString) -> Vec<String> {
        texts(&self.client().collect(&api::Log::new(author)).unwrap())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("--- the log of the node at {} ---\n{}", self.listen, self.logged());
        }
    }
}

/// The payloads of messages, as text.
pub(crate) fn texts(messages: &[MessageRecord]) -> Vec<String> {
    messages.iter().map(|message| String::from_utf8_lossy(&message.payload).into()).collect()
}

/// Waits until the nodes have one frontier.
#[track_caller]
pub(crate) fn converge(nodes: &[&Daemon]) {
    wait_until("the nodes have the same digest", || {
        let digest = nodes[0].status().digest;
        nodes.iter().all(|node| node.status().digest == digest)
    });
}

/// A TCP address at which nothing listens, and that no other test uses.
pub(crate) fn unused_address() -> String {
    let address = TcpListener::bind((own_loopback(), 0)).unwrap().local_addr().unwrap();
    format!("/ip4/{}/tcp/{}", address.ip(), address.port())
}

/// A loopback address for one node alone. While that node is down, no other test's node can take
/// its port, or be dialled in its stead. Only Linux answers on more than one such address.
fn own_loopback() -> Ipv4Addr {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    if !cfg!(target_os = "linux") {
        return Ipv4Addr::LOCALHOST;
    }
    let number = NEXT.fetch_add(1, Ordering::Relaxed) % (1 << 11);
    let process = 1 + std::process::id() % ((1 << 13) - 2);
    Ipv4Addr::from_bits(127 << 24 | process << 11 | number)
}
