//! `settled` and `receipt`, and the waiting that `append --settle` does.

use std::{
    path::PathBuf,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context as _, Result, bail, ensure};
use bftlog_client::{Client, Error, ErrorCode, Quorum, Reference, api};
use bftlog_node::{Config, quorum};

use crate::{
    context::Context,
    output::{self, Output, Span, reference},
};

/// `append --settle` waits this long before it says that it is waiting.
const QUIET_WAIT: Duration = Duration::from_secs(5);
/// How soon it notices that a node which had stopped is back.
const RETRY: Duration = Duration::from_millis(100);

#[derive(Debug, Default, clap::Args)]
pub(crate) struct QuorumArg {
    /// A file that lists the notaries to trust [default: `quorum` in config.toml]
    #[arg(long, value_name = "FILE", value_hint = clap::ValueHint::FilePath)]
    quorum: Option<PathBuf>,
}

impl QuorumArg {
    pub(super) fn is_given(&self) -> bool {
        self.quorum.is_some()
    }

    /// For a command that is about settlement only with this flag or if `is_asked`: whether it is,
    /// and then the quorum.
    pub(super) fn load_if(
        &self,
        is_asked: bool,
        context: &Context,
    ) -> Result<(bool, Option<Quorum>)> {
        if is_asked || self.is_given() {
            Ok((true, self.load(context)?))
        } else {
            Ok((false, None))
        }
    }

    /// The quorum of the flag, or else that of the home's `config.toml`. Without either, a running
    /// node may still have one of its own.
    pub(super) fn load(&self, context: &Context) -> Result<Option<Quorum>> {
        let configured = || {
            // A member of the node's group may use its socket, and yet not read its files.
            let path = context.home().ok().map(|home| home.config_path());
            let path = path.filter(|path| std::fs::File::open(path).is_ok());
            anyhow::Ok(path.map(|path| Config::load(&path)).transpose()?.and_then(|it| it.quorum))
        };
        let file = self.quorum.clone().map_or_else(configured, |file| Ok(Some(file)))?;
        Ok(file.map(|file| quorum::load(&file)).transpose()?)
    }
}

#[derive(Debug, clap::Args)]
pub(crate) struct SettledArgs {
    /// An id, AUTHOR:SEQ, or AUTHOR:SEQ:ID
    #[arg(value_name = "REF")]
    message: String,
    #[command(flatten)]
    quorum: QuorumArg,
    /// Wait this long for the message to arrive and settle, such as 30s
    #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
    wait: Option<Duration>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct ReceiptArgs {
    #[command(flatten)]
    which: SettledArgs,
    /// Leave the payload out; the receipt still shows its length and hash
    #[arg(long)]
    no_payload: bool,
}

fn millis(time: Duration) -> u64 {
    time.as_millis().try_into().unwrap_or(u64::MAX)
}

pub(crate) fn settled(args: &SettledArgs, context: &Context, out: &mut Output) -> Result<()> {
    let mut method = api::Settled::new(&args.message);
    (method.quorum, method.wait_ms) = (args.quorum.load(context)?, args.wait.map(millis));
    let mut client = context.connect_to_print(out)?;
    let settlement = client.call(&method)?;
    let api::Settlement { settled, author, seq, id, .. } = settlement;
    let message = out.names.reference(Reference { author, seq, id });
    if out.is_json() {
        out.json(&settlement)?;
    } else {
        if settled {
            out.line([Span::plain(format_args!("{message} is ")), Span::good("settled")])?;
        }
        let by = settlement.by.iter().map(|it| Span::plain(out.names.beside(it, *it)));
        out.field("notary", by.collect::<Vec<_>>())?;
    }
    if !settled {
        require_replicated(&mut client, method.quorum)?;
        bail!("{message} is not settled: {}", shortfall(&settlement));
    }
    Ok(())
}

pub(crate) fn receipt(args: &ReceiptArgs, context: &Context, out: &mut Output) -> Result<()> {
    let SettledArgs { message, quorum, wait } = &args.which;
    let mut method = api::GetReceipt::new(message);
    (method.quorum, method.wait_ms) = (quorum.load(context)?, wait.map(millis));
    method.without_payload = args.no_payload;
    out.json(&context.connect()?.call(&method)?)
}

fn shortfall(settlement: &api::Settlement) -> String {
    let (found, threshold) = (settlement.by.len(), settlement.threshold);
    let fork = if settlement.is_dead { "; its author has forked before it" } else { "" };
    format!("{found} of the quorum's notaries have acknowledged it, and it takes {threshold}{fork}")
}

/// Fails if the node's policy keeps out so many notaries that nothing can settle.
fn require_replicated(client: &mut Client, quorum: Option<Quorum>) -> Result<()> {
    let mut method = api::GetQuorum::default();
    method.quorum = quorum;
    let api::QuorumState { notaries, threshold, unreplicated, .. } = client.call(&method)?;
    let keys: Vec<_> = unreplicated.iter().map(ToString::to_string).collect();
    ensure!(
        (notaries.len() - keys.len()) as u64 >= threshold,
        "nothing can settle on this node, which does not replicate the notaries {}; `bftlog \
         follow` them, or `bftlog unblock` them",
        keys.join(", ")
    );
    Ok(())
}

/// Waits for messages that have just been appended.
#[derive(Debug)]
pub(super) struct Settler {
    home: PathBuf,
    quorum: Option<Quorum>,
    /// How long to wait for each message. `None` is for ever.
    patience: Option<Duration>,
    /// Whether a node that stops is waited for.
    outlasts_node: bool,
}

impl Settler {
    /// Checks the quorum, so that nothing is signed with a bad one.
    pub(super) fn new(
        quorum: &QuorumArg,
        patience: Option<Duration>,
        outlasts_node: bool,
        context: &Context,
    ) -> Result<Self> {
        let quorum = quorum.load(context)?;
        if let Some(mut client) = context.connect_if_running()? {
            require_replicated(&mut client, quorum.clone())?;
        }
        Ok(Self { home: context.home()?.path().into(), quorum, patience, outlasts_node })
    }

    /// Returns once a message is settled, and with it all before it in its log.
    pub(super) fn wait_for(&self, message: Reference) -> Result<()> {
        let name = reference(message);
        self.wait(message).with_context(|| {
            format!("the log is stored up to {name}, but not settled; see `bftlog settled {name}`")
        })
    }

    fn wait(&self, message: Reference) -> Result<()> {
        let (started, mut method) = (Instant::now(), api::Settled::new(message));
        method.quorum.clone_from(&self.quorum);
        let mut is_quiet = true;
        loop {
            let left = self.patience.map(|patience| patience.saturating_sub(started.elapsed()));
            method.wait_ms = Some(millis(left.unwrap_or(QUIET_WAIT).min(QUIET_WAIT)));
            let is_last_try = left.is_some_and(|left| left <= QUIET_WAIT);
            match Client::connect(&self.home).and_then(|mut client| client.call(&method)) {
                Ok(settlement) if settlement.settled => return Ok(()),
                Ok(it) if is_last_try || it.is_dead => bail!("{}", shortfall(&it)),
                Ok(it) if std::mem::take(&mut is_quiet) => {
                    output::note(format_args!(
                        "waiting for {}: {}",
                        reference(message),
                        shortfall(&it)
                    ));
                }
                Ok(_) => {}
                Err(error)
                    if self.outlasts_node && is_down(&error) && left != Some(Duration::ZERO) =>
                {
                    thread::sleep(RETRY);
                }
                Err(error) => return Err(error.into()),
            }
        }
    }
}

fn is_down(error: &Error) -> bool {
    matches!(error, Error::NotRunning(_) | Error::Disconnected | Error::Io(_))
        || error.code() == Some(ErrorCode::STOPPING)
}
