//! The shapes of the lines on the socket: JSON-RPC 2.0, with two kinds of notification.
//!
//! A connection's requests are answered in order. Before its answer, a request may bring `item`
//! notifications, which make up a long result, and `progress` notifications.

use bftlog_core::limits::MAX_REQUEST_NESTING;
use serde::{Deserialize, Deserializer, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

use crate::{ErrorCode, Refusal};

/// A method of the control socket. The value holds its parameters.
pub trait Method: Serialize {
    /// The method's name.
    const NAME: &'static str;
    /// Its result.
    type Output: Serialize + DeserializeOwned;
}

/// A method that sends items before its result.
pub trait Streaming: Method {
    /// What each `item` notification holds.
    type Item: Serialize + DeserializeOwned;
}

/// How far a long request has come.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Progress {
    /// The messages dealt with so far.
    pub done: u64,
    /// How many there are in all, where that is known.
    pub total: Option<u64>,
}

impl Progress {
    /// `done` of `total`.
    pub fn new(done: u64, total: Option<u64>) -> Self {
        Self { done, total }
    }
}

/// A request, as a node reads it.
#[derive(Debug, Deserialize)]
#[serde(expecting = "a JSON-RPC request: one object with `jsonrpc`, `id` and `method`")]
#[non_exhaustive]
#[doc(hidden)]
pub struct Request<'a> {
    jsonrpc: String,
    /// What the answer repeats. A request without one gets no answer.
    #[serde(borrow, default, deserialize_with = "present")]
    pub id: Option<&'a RawValue>,
    /// The method's name.
    pub method: String,
    #[serde(borrow)]
    params: Option<&'a RawValue>,
}

/// An `id` of null is still an id.
fn present<'de, D: Deserializer<'de>>(id: D) -> Result<Option<&'de RawValue>, D::Error> {
    Deserialize::deserialize(id).map(Some)
}

impl<'a> Request<'a> {
    /// Reads one line.
    pub fn parse(line: &'a [u8]) -> Result<Self, Refusal> {
        if nesting(line) > MAX_REQUEST_NESTING {
            let cause =
                format_args!("the request nests deeper than the limit of {MAX_REQUEST_NESTING}");
            return Err(Refusal::new(ErrorCode::LIMIT, cause));
        }
        let json: &RawValue = serde_json::from_slice(line).map_err(|error| {
            Refusal::new(ErrorCode::PARSE, format_args!("the request is not JSON: {error}"))
        })?;
        let invalid = |cause: &dyn std::fmt::Display| {
            Refusal::new(
                ErrorCode::INVALID_REQUEST,
                format_args!("the request is malformed: {cause}"),
            )
        };
        if !json.get().starts_with('{') {
            return Err(invalid(&"send one object on each line"));
        }
        let request: Self = serde_json::from_str(json.get()).map_err(|error| invalid(&error))?;
        if request.jsonrpc != "2.0" {
            return Err(invalid(&r#"`jsonrpc` must be "2.0""#));
        } else if request.id.is_some_and(|id| id.get().starts_with(['{', '[', 't', 'f'])) {
            return Err(invalid(&"`id` must be a number or a string"));
        }
        Ok(request)
    }

    /// The parameters, as those of the method `M`.
    pub fn params<M: Method + DeserializeOwned>(&self) -> Result<M, Refusal> {
        let invalid = |cause: &dyn std::fmt::Display| {
            Refusal::new(
                ErrorCode::INVALID_PARAMS,
                format_args!("bad parameters for `{}`: {cause}", M::NAME),
            )
        };
        match self.params.map(RawValue::get).filter(|params| *params != "[]").unwrap_or("{}") {
            params if params.starts_with('{') => {
                serde_json::from_str(params).map_err(|error| invalid(&error))
            }
            _ => Err(invalid(&"give them by name, in an object")),
        }
    }
}

/// How deep the arrays and objects of some JSON go.
fn nesting(json: &[u8]) -> usize {
    let (mut depth, mut deepest, mut in_string) = (0usize, 0, false);
    let mut bytes = json.iter();
    while let Some(byte) = bytes.next() {
        match (in_string, byte) {
            (_, b'"') => in_string = !in_string,
            (true, b'\\') => _ = bytes.next(),
            (false, b'[' | b'{') => {
                depth += 1;
                deepest = deepest.max(depth);
            }
            (false, b']' | b'}') => depth = depth.saturating_sub(1),
            _ => {}
        }
    }
    deepest
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api;

    fn code(line: &str) -> Option<ErrorCode> {
        let params =
            Request::parse(line.as_bytes()).and_then(|request| request.params::<api::Log>());
        params.err().map(|refusal| refusal.code)
    }

    fn log(params: &str) -> String {
        format!(r#"{{"jsonrpc":"2.0","id":1,"method":"log","params":{params}}}"#)
    }

    #[test]
    fn each_kind_of_bad_request_has_its_own_code() {
        assert_eq!(code(&log(r#"{"author":"me"}"#)), None);
        assert_eq!(code("{"), Some(ErrorCode::PARSE));
        assert_eq!(code(r#"["2.0",1,"log",{}]"#), Some(ErrorCode::INVALID_REQUEST));
        assert_eq!(code(r#"{"jsonrpc":"1.0","method":"log"}"#), Some(ErrorCode::INVALID_REQUEST));
        assert_eq!(
            code(r#"{"jsonrpc":"2.0","id":{},"method":"log"}"#),
            Some(ErrorCode::INVALID_REQUEST)
        );
        for params in ["{}", r#"["me",1,2,3]"#, r#"{"author":"me","form":1}"#, r#"{"author":7}"#] {
            assert_eq!(code(&log(params)), Some(ErrorCode::INVALID_PARAMS), "{params}");
        }
    }

    #[test]
    fn nesting_is_limited_but_brackets_in_strings_do_not_count() {
        let brackets = "[".repeat(MAX_REQUEST_NESTING);
        assert_eq!(code(&log(&brackets)), Some(ErrorCode::LIMIT));
        assert_eq!(code(&log(&format!(r#"{{"author":"\"{brackets}"}}"#))), None);
    }

    #[test]
    fn a_null_id_is_answered_and_a_missing_one_is_not() {
        let id = |line: &str| Request::parse(line.as_bytes()).unwrap().id.map(ToString::to_string);
        assert_eq!(id(r#"{"jsonrpc":"2.0","id":null,"method":"status"}"#), Some("null".into()));
        assert_eq!(id(r#"{"jsonrpc":"2.0","method":"status"}"#), None);
    }
}
