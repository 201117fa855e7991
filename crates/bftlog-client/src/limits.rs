//! The limits of the control protocol, each with its unit in its name and its reason beside it.

use std::time::Duration;

const MIB: usize = 1 << 20;

// Requests.

/// A batch of appends or imported messages that holds at least the largest message.
pub const MAX_REQUEST_BYTES: usize = 4 * MIB;
/// No method's parameters nest deeper than six.
pub const MAX_REQUEST_NESTING: usize = 32;
/// A few bytes of a JSON-RPC batch can ask for much work, during which the connection serves nothing else.
pub const MAX_BATCH_REQUESTS: usize = 1024;
/// A page of a list is held in memory until it is whole.
pub const MAX_PAGE_ITEMS: u64 = 10_000;
/// One batch is signed without a pause, and must not keep neighbours waiting.
pub const MAX_BATCH_MESSAGES: usize = 4096;
/// Room for a UUID and a label.
pub const MAX_IDEMPOTENCY_KEY_BYTES: usize = 256;
/// A client that leaves a request half sent, or an answer unread, for this long is dropped.
pub const CLIENT_TIMEOUT: Duration = Duration::from_secs(600);

// Small files.

/// The configuration, a key or a proof: room for tens of thousands of followed authors.
pub const MAX_SMALL_FILE_BYTES: usize = 4 * MIB;
