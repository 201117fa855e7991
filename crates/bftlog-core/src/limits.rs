//! Every limit of bftlog, each with its unit in its name and its reason beside it.
//!
//! The first two are part of the message format, and those that `docs/protocol.md` names are part
//! of the protocol. The limits on a client's requests and imports may only rise. The others may
//! change between releases.

use std::time::Duration;

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

// Messages.

/// A message is checked and stored whole, so it must fit in memory many times over.
pub const MAX_PAYLOAD_BYTES: usize = MIB;
/// Bounds the look-ups that one message can cause.
pub const MAX_DEPS: usize = 256;
/// A network's name is sent before a peer is trusted with anything.
pub const MAX_NETWORK_NAME_BYTES: usize = 255;
/// Checking a key costs as much as five signatures; this many checked keys take about 7 MiB.
pub const MAX_CACHED_KEYS: usize = 28_000;

// Imports.

/// An import holds this many messages whose parents have not come yet.
pub const MAX_WAITING_MESSAGES: usize = 131_072;
/// The same, for bundles of large messages.
pub const MAX_WAITING_BYTES: usize = 128 * MIB;
/// Each import may fill the room for waiting messages.
pub const MAX_IMPORTS: usize = 2;
/// The largest message as JSON, with room for white space.
pub const MAX_LINE_BYTES: usize = 2 * MIB;

// Gossip.

/// The largest message, or the largest fetch, with room to spare.
pub const MAX_FRAME_BYTES: usize = MIB + 256 * KIB;
/// About a thousand small messages, where checking signatures in a batch stops getting cheaper.
pub const BATCH_BYTES: usize = 512 * KIB;
/// The logs in one announcement, or in one listing of a subtree.
pub const MAX_CLAIMS_PER_FRAME: usize = 1024;
/// Proofs in one frame. The largest still fit.
pub const MAX_PROOFS_PER_FRAME: usize = 16;
/// A neighbour that owes an answer and is silent for this long is dropped.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// Long enough to make misbehaving pointless, short enough to forgive a faulty build.
pub const BAN: Duration = Duration::from_secs(600);
/// Peer ids are free, so only the newest bans are remembered.
pub const MAX_BANS: usize = 1024;

// The control socket.

/// Each client holds a buffer of up to [`MAX_REQUEST_BYTES`], and may hold a thread.
pub const MAX_CONTROL_CLIENTS: usize = 128;
/// A batch of appends or imported messages that holds at least the largest message.
pub const MAX_REQUEST_BYTES: usize = 4 * MIB;
/// No method's parameters nest deeper than six.
pub const MAX_REQUEST_NESTING: usize = 32;
/// One batch is signed without a pause, and must not keep neighbours waiting.
pub const MAX_BATCH_MESSAGES: usize = 4096;
/// A client that leaves a request half sent, or an answer unread, for this long is dropped.
pub const CLIENT_TIMEOUT: Duration = Duration::from_secs(600);
/// A retry comes soon after the original, so only the newest idempotency keys are kept.
pub const MAX_IDEMPOTENCY_KEYS: usize = 10_000;
/// Room for a UUID and a label.
pub const MAX_IDEMPOTENCY_KEY_BYTES: usize = 256;
/// After a start, appends wait this long for neighbours to reveal a rolled-back disk, and longer while one is answering.
pub const STARTUP_HOLD: Duration = Duration::from_secs(3);

// The store.

/// A segment is sealed at this size. It bounds what a start reads, and the room that compaction needs.
pub const SEGMENT_BYTES: u64 = 64 * MIB as u64;
/// Commits stop this far short of a full disk, so that the guard and a start can still write.
pub const DISK_RESERVE_BYTES: u64 = 16 * MIB as u64;

// The metrics endpoint.

/// Scrapers are few, and each costs a look at the node's state.
pub const MAX_SCRAPERS: usize = 16;
/// From a scraper's connection to the end of its answer.
pub const SCRAPE_TIMEOUT: Duration = Duration::from_secs(10);

// Small files.

/// The configuration, a key or a proof: room for tens of thousands of followed authors.
pub const MAX_SMALL_FILE_BYTES: usize = 4 * MIB;
