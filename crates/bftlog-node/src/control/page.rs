//! Lists for a client that wants them in the result, a page at a time.
//!
//! The node remembers nothing between pages. Each item has a *key*, from which its method can go
//! on, and a page's `next` holds the key of its last item.

use std::{fmt::Display, str::FromStr};

use bftlog_client::{ErrorCode, limits::MAX_PAGE_ITEMS, rpc::Paging};
use serde::Serialize;

use crate::error::{Failure, refuse};

const DEFAULT_PAGE_ITEMS: u64 = 1000;
/// A page is built in memory, so it takes no further item once it has this size.
const PAGE_BYTES: usize = 4 << 20;

/// One page, as it is being filled.
#[derive(Debug)]
pub(super) struct Page {
    /// The method and the store, with which `next` begins so that no other accepts it.
    origin: String,
    /// The number of items on earlier pages.
    before: u64,
    /// The key of the last of those.
    after: Option<String>,
    size: u64,
    /// The items as JSON, with commas between them.
    items: Vec<u8>,
    count: u64,
    last_key: String,
}

impl Page {
    /// The page that a request for `method` asks of the store with this epoch.
    pub(super) fn new(method: &str, epoch: u32, paging: Paging) -> Result<Self, Failure> {
        let size = paging.page_size.unwrap_or(DEFAULT_PAGE_ITEMS).min(MAX_PAGE_ITEMS);
        if size == 0 {
            return Err(refuse(ErrorCode::INVALID_PARAMS, "`page_size` must be at least 1"));
        }
        let origin = format!("{method}/{epoch:08x}/");
        let read = |next: &str| {
            let (before, key) = next.strip_prefix(&origin)?.split_once('/')?;
            Some((before.parse().ok()?, Some(key.to_owned())))
        };
        let (before, after) =
            paging.after.as_deref().map_or(Some((0, None)), read).ok_or_else(bad_after)?;
        Ok(Self { origin, before, after, size, items: vec![], count: 0, last_key: String::new() })
    }

    /// The number of items on earlier pages.
    pub(super) fn before(&self) -> u64 {
        self.before
    }

    /// The most items that it takes.
    pub(super) fn size(&self) -> u64 {
        self.size
    }

    /// The key of the item that this page follows.
    pub(super) fn after<K: FromStr>(&self) -> Result<Option<K>, Failure> {
        self.after.as_deref().map(|key| key.parse().map_err(|_| bad_after())).transpose()
    }

    /// Adds an item, or fails with [`Failure::PageFull`].
    pub(super) fn push(&mut self, key: impl Display, item: &impl Serialize) -> Result<(), Failure> {
        if self.count == self.size || self.items.len() >= PAGE_BYTES {
            return Err(Failure::PageFull);
        } else if self.count > 0 {
            self.items.push(b',');
        }
        serde_json::to_writer(&mut self.items, item).expect("items always encode");
        (self.count, self.last_key) = (self.count + 1, key.to_string());
        Ok(())
    }

    /// The result for a page that more items follow.
    pub(super) fn into_full(self) -> String {
        let sent = self.before.saturating_add(self.count);
        let next = format!("{}{sent}/{}", self.origin, self.last_key);
        self.into_last(&serde_json::json!({ "next": next }).to_string())
    }

    /// The result for the last page: the method's own, which is a JSON object, with the items.
    pub(super) fn into_last(self, result: &str) -> String {
        let items = str::from_utf8(&self.items).expect("JSON is text");
        let comma = if result == "{}" { "" } else { "," };
        format!("{{\"items\":[{items}]{comma}{}", &result[1..])
    }
}

fn bad_after() -> Failure {
    let message = "`after` must be the `next` of an earlier page of this method, from this store; \
                   leave it out to begin anew";
    refuse(ErrorCode::BAD_CURSOR, message)
}
