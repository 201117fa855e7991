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
/// The logs that one fetch may name, so that it fits in a frame.
pub const MAX_SPANS: usize = 12_288;
/// What a neighbour may send for a fetch before any of it has proved useful.
pub const INITIAL_WINDOW_BYTES: usize = 256 * KIB;
/// What a neighbour may have in flight: enough for 80 MB/s over a round trip of 100 ms.
pub const MAX_WINDOW_BYTES: usize = 8 * MIB;
/// No more is produced for a neighbour while this much waits for it to read.
pub const UNSENT_BYTES: usize = MIB;
/// The subtrees that one question about the hash tree may name.
pub const MAX_PREFIXES: usize = 256;
/// The logs in one announcement, or in one listing of a subtree.
pub const MAX_CLAIMS_PER_FRAME: usize = 1024;
/// The logs wanted from one neighbour at a time. Narrowing pauses until they are fetched.
pub const MAX_GOALS: usize = 12_288;
/// The logs whose fork point is probed for in one request.
pub const MAX_PROBES: usize = 64;
/// Each probe divides the range in which a fork lies by this much.
pub const PROBE_WIDTH: usize = 16;
/// Offline proofs, or pieces of evidence, in one request. The largest proofs still fit in a frame.
pub const MAX_PROOFS_PER_FRAME: usize = 16;
/// Ancestry that a neighbour may deliver before the message that needs it has validated.
pub const ANCESTRY_BUDGET_BYTES: usize = 64 * MIB;
/// Past that budget, what it may deliver in each round, so that a long dead branch still arrives.
pub const ANCESTRY_BYTES_PER_ROUND: usize = 4 * MIB;
/// Better witnesses or evidence of one author from one neighbour: enough to replace both witnesses.
pub const REFINEMENTS_PER_ROUND: u8 = 2;
/// A neighbour that owes an answer and is silent for this long is dropped.
pub const ANSWER_TIMEOUT: Duration = Duration::from_secs(30);
/// A fetch that brings less than [`STALL_BYTES`] in this time loses its logs to another neighbour.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(2);
/// See [`STALL_TIMEOUT`].
pub const STALL_BYTES: usize = 32 * KIB;
/// Even a fast fetch yields its logs after this long: it may be busy with everything but one log.
pub const FETCH_LEASE: Duration = Duration::from_secs(30);
/// After a stalled or failed fetch, a neighbour's fetches keep no other waiting for this long.
pub const SUSPICION: Duration = Duration::from_secs(60);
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
/// After a start, appends wait this long at most for neighbours to reveal a rolled-back disk.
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
