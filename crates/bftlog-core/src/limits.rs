//! The limits of messages and imports, each with its unit in its name and its reason beside it.

const KIB: usize = 1024;
const MIB: usize = 1024 * KIB;

// Messages.

/// A message is checked and stored whole, so it must fit in memory many times over.
pub const MAX_PAYLOAD_BYTES: usize = MIB;
/// Bounds the look-ups that one message can cause.
pub const MAX_DEPS: usize = 256;
/// Of a sealed payload, beside its sender. Each costs a reader one key exchange for each key that it tries.
pub const MAX_RECIPIENTS: usize = 32;
/// A network's name is sent before a peer is trusted with anything.
pub const MAX_NETWORK_NAME_BYTES: usize = 255;
/// Checking a key costs as much as five signatures; this many checked keys take about 7 MiB.
pub const MAX_CACHED_KEYS: usize = 28_000;
/// About a thousand small messages, where checking signatures in a batch stops getting cheaper.
pub const BATCH_BYTES: usize = 512 * KIB;

// Settlement.

/// Bounds the work of one question about settlement, and the size of a receipt.
pub const MAX_NOTARIES: usize = 100;

// Imports.

/// An import holds this many messages whose parents have not come yet.
pub const MAX_WAITING_MESSAGES: usize = 131_072;
/// The same, for bundles of large messages.
pub const MAX_WAITING_BYTES: usize = 128 * MIB;
/// The largest message as JSON, with room for white space.
pub const MAX_LINE_BYTES: usize = 2 * MIB;

// Gossip.

/// The logs in one announcement, or in one listing of a subtree.
pub const MAX_CLAIMS_PER_FRAME: usize = 1024;
/// Proofs in one frame. The largest still fit.
pub const MAX_PROOFS_PER_FRAME: usize = 16;
