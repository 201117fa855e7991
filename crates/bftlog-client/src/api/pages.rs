//! Lists a page at a time.

use serde::{Deserialize, Serialize};

use crate::rpc::{Method, Streaming};

/// Asks for one page of a method's items, in the result.
///
/// Set `after` to the page's `next` and call again, until there is no `next`. Each page is read
/// from the node's state at that moment, and no connection needs to stay open in between.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Paged<M> {
    /// The method, with the same parameters for every page.
    #[serde(flatten)]
    pub method: M,
    /// The most items to send. A page has at most 10,000, and fewer if they are large.
    pub page_size: u64,
    /// The `next` of the page before.
    pub after: Option<String>,
}

impl<M: Streaming> Paged<M> {
    /// The first page.
    pub fn new(method: M, page_size: u64) -> Self {
        Self { method, page_size, after: None }
    }
}

impl<M: Streaming> Method for Paged<M> {
    const NAME: &'static str = M::NAME;
    type Output = Page<M::Item, M::Output>;
}

/// The result of [`Paged`].
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Page<Item, Output> {
    /// The items of this page.
    pub items: Vec<Item>,
    /// Opaque, and present only if more items follow.
    pub next: Option<String>,
    /// On the last page, the method's own result. On earlier pages its fields have their defaults.
    #[serde(flatten)]
    pub output: Output,
}
