//! Calls whose answers are passed on without being decoded.

use bftlog_client::rpc::{Method, Streaming};
use serde_json::value::RawValue;

/// A method whose result and items stay JSON text. Decoding a message's hex only to encode it again
/// would cost more than all else that a bulk command does.
#[derive(Debug, serde::Serialize)]
#[serde(transparent)]
pub(crate) struct Verbatim<M>(pub(crate) M);

impl<M: Method> Method for Verbatim<M> {
    const NAME: &'static str = M::NAME;
    type Output = Box<RawValue>;
}

impl<M: Streaming> Streaming for Verbatim<M> {
    type Item = Box<RawValue>;
}
