//! Which payload each line becomes.

use std::{fmt, io::BufRead};

use bftlog_client::{
    Payload, api,
    limits::MAX_BATCH_MESSAGES,
    text::{Piece, Pieces, Place, TextError},
};
use bftlog_core::{
    limits::{MAX_PAYLOAD_BYTES, MAX_RECIPIENTS},
    sealing,
};
use bytesize::ByteSize;

/// The most dependencies in all the messages of a request. Each message repeats those that are named,
/// and the node signs a request without a pause.
const BATCH_DEPS: usize = 8 * MAX_BATCH_MESSAGES;

/// How much of the input one payload can hold, and how many payloads one request.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Room {
    /// What sealing takes of it.
    overhead: usize,
    deps: usize,
}

impl Room {
    pub(super) fn in_payloads_of(request: &api::Append) -> Self {
        let recipients = request.to.as_ref().map(|to| to.len().min(MAX_RECIPIENTS));
        Self { overhead: recipients.map_or(0, sealing::overhead), deps: request.deps.len() }
    }

    pub(super) fn bytes(self) -> usize {
        MAX_PAYLOAD_BYTES - self.overhead
    }

    pub(super) fn payloads(self) -> usize {
        (BATCH_DEPS / self.deps.max(1)).clamp(1, MAX_BATCH_MESSAGES)
    }
}

impl fmt::Display for Room {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = ByteSize(MAX_PAYLOAD_BYTES as u64);
        match self.overhead {
            0 => write!(f, "{whole}"),
            overhead => write!(f, "{} bytes ({whole} less {overhead} for sealing)", self.bytes()),
        }
    }
}

#[derive(Debug, Clone, Copy, Default, clap::Args)]
#[group(requires = "lines", conflicts_with = "text")]
pub(super) struct Rules {
    /// Make messages of blank lines too
    #[arg(long)]
    keep_blank: bool,
    /// Split at LF and change nothing else: any bytes, blank lines and carriage returns stay
    #[arg(long)]
    pub(super) raw: bool,
    /// What to do with a line that is longer than a payload can be, 1 MiB
    #[arg(long, value_name = "WHAT", default_value = "stop")]
    overlong: Overlong,
    #[arg(skip)]
    pub(super) room: Room,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, clap::ValueEnum)]
enum Overlong {
    #[default]
    Stop,
    Skip,
    Truncate,
    Split,
}

/// A payload, and the number of the line that it comes from.
#[derive(Debug)]
pub(super) struct Line {
    pub(super) number: u64,
    pub(super) payload: Payload,
}

/// Why a line ends the input.
#[derive(Debug, thiserror::Error)]
pub(super) enum Unfit {
    #[error(transparent)]
    Unreadable(std::io::Error),
    #[error("{0}, or pass --raw to take any bytes")]
    NotText(TextError),
    #[error(
        "line {0} is longer than the limit of {1} on a payload; go on past such lines with \
         --overlong skip, truncate or split"
    )]
    TooLong(u64, Room),
    #[error(
        "line 1 is the whole input and holds carriage returns; if they end lines, pass it through \
         `tr '\\r' '\\n'`, and if not, pass --raw"
    )]
    OnlyCarriageReturns,
}

impl From<TextError> for Unfit {
    fn from(error: TextError) -> Self {
        match error {
            TextError::Io(error) => Self::Unreadable(error),
            other => Self::NotText(other),
        }
    }
}

impl Rules {
    /// The pieces of a source that stands at `place`.
    pub(super) fn pieces<R: BufRead>(self, source: R, place: Place) -> Pieces<R> {
        let open = if self.raw { Pieces::raw } else { Pieces::text };
        open(source, self.room.bytes(), place)
    }

    /// The payload that a piece becomes, if any. `warn` hears of each overlong line that is let by.
    pub(super) fn apply(self, piece: Piece, warn: impl Fn(String)) -> Result<Option<Line>, Unfit> {
        let Piece { line: number, is_first, is_last, .. } = piece;
        if is_first && !is_last {
            let outcome = match self.overlong {
                Overlong::Stop => return Err(Unfit::TooLong(number, self.room)),
                Overlong::Skip => "it is left out",
                Overlong::Truncate => "only its start is kept",
                Overlong::Split => "it is split over several messages",
            };
            warn(format!("line {number} is longer than {}, so {outcome}", self.room));
        }
        let is_kept = match self.overlong {
            _ if is_first && is_last => {
                self.raw || self.keep_blank || !piece.bytes.trim_ascii().is_empty()
            }
            Overlong::Skip => false,
            Overlong::Truncate => is_first,
            Overlong::Split | Overlong::Stop => true,
        };
        if !is_kept {
            return Ok(None);
        }
        let bytes = if self.raw { piece.bytes } else { piece.into_text()?.into() };
        Ok(Some(Line { number, payload: Payload(bytes.into()) }))
    }
}
