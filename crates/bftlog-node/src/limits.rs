//! The limits of a node, each with its unit in its name and its reason beside it.

use std::time::Duration;

// A node.

/// Each client of the control socket holds a buffer of up to `MAX_REQUEST_BYTES`, and may hold a thread.
pub const MAX_CONTROL_CLIENTS: usize = 128;
/// Each import may fill the room for waiting messages.
pub const MAX_IMPORTS: usize = 2;
/// After a start, appends wait this long for neighbours to reveal a rolled-back disk, and longer while one is answering.
pub const STARTUP_HOLD: Duration = Duration::from_secs(3);
/// Peer ids are free, so only the newest bans are remembered.
pub const MAX_BANS: usize = 1024;
/// Each own key takes a few kilobytes of memory, and a question to each neighbour that connects.
pub const MAX_KEYS: usize = 100_000;
/// A name for an author or an own key is a label, and is printed in tables.
pub const MAX_NAME_BYTES: usize = 256;

// The metrics endpoint.

/// Scrapers are few, and each costs a look at the node's state.
pub const MAX_SCRAPERS: usize = 16;
/// From a scraper's connection to the end of its answer.
pub const SCRAPE_TIMEOUT: Duration = Duration::from_secs(10);
