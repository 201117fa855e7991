//! The shapes of the lines on the socket: JSON-RPC 2.0, with two kinds of notification.
//!
//! A connection's requests are answered in order. Before its answer, a request may bring `item`
//! notifications, which make up a long result, and `progress` notifications.

mod parameters;

use serde::{Deserialize, Deserializer, Serialize, de::DeserializeOwned};
use serde_json::value::RawValue;

#[doc(hidden)]
pub use self::parameters::{Paging, Parameters};
use crate::{
    ErrorCode, Refusal,
    limits::{MAX_BATCH_REQUESTS, MAX_REQUEST_NESTING},
};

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

/// What one line from a client holds. Its requests are yet to be read.
#[derive(Debug)]
#[doc(hidden)]
pub enum Envelope<'a> {
    /// One request.
    Single(&'a RawValue),
    /// An array of requests, which gets an array of answers.
    Batch(Vec<&'a RawValue>),
}

impl<'a> Envelope<'a> {
    /// Reads one line.
    pub fn parse(line: &'a [u8]) -> Result<Self, Refusal> {
        let json = parse_json(line)?;
        let Ok(requests) = serde_json::from_str::<Vec<&RawValue>>(json.get()) else {
            return Ok(Self::Single(json));
        };
        match requests.len() {
            0 => Err(malformed("the batch is empty")),
            1..=MAX_BATCH_REQUESTS => Ok(Self::Batch(requests)),
            _ => Err(Refusal::new(
                ErrorCode::LIMIT,
                format_args!(
                    "a batch holds at most {MAX_BATCH_REQUESTS} requests; none was served"
                ),
            )),
        }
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
    /// Reads a line that holds one request.
    pub fn parse(line: &'a [u8]) -> Result<Self, Refusal> {
        Self::read(parse_json(line)?)
    }

    /// Reads one request of an [`Envelope`].
    pub fn read(json: &'a RawValue) -> Result<Self, Refusal> {
        if !json.get().starts_with('{') {
            return Err(malformed("send one object on each line, or an array of them"));
        }
        let request: Self = serde_json::from_str(json.get()).map_err(malformed)?;
        if request.jsonrpc != "2.0" {
            return Err(malformed(r#"`jsonrpc` must be "2.0""#));
        } else if request.id.is_some_and(|id| id.get().starts_with(['{', '[', 't', 'f'])) {
            return Err(malformed("`id` must be a number or a string"));
        }
        Ok(request)
    }

    /// The method's own parameters, and those for paging if the client gave any.
    pub fn parameters(&self) -> Result<(Parameters<'a>, Option<Paging>), Refusal> {
        let split = || {
            let mut own = self.params.map(Parameters::read).transpose()?.unwrap_or_default();
            own.take_paging().map(|paging| (own, paging))
        };
        split().map_err(|cause| bad_parameters(&self.method, &cause))
    }

    /// The method's own parameters, as those of `M`.
    pub fn params<M: Method + DeserializeOwned>(&self) -> Result<M, Refusal> {
        self.parameters()?.0.of()
    }
}

impl Parameters<'_> {
    /// The parameters, as those of the method `M`.
    pub fn of<M: Method + DeserializeOwned>(&self) -> Result<M, Refusal> {
        self.decode().map_err(|cause| bad_parameters(M::NAME, &cause))
    }
}

fn parse_json(line: &[u8]) -> Result<&RawValue, Refusal> {
    let mut nesting = Nesting::default();
    nesting.scan(line);
    if nesting.deepest > MAX_REQUEST_NESTING {
        let cause =
            format_args!("the request nests deeper than the limit of {MAX_REQUEST_NESTING}");
        return Err(Refusal::new(ErrorCode::LIMIT, cause));
    }
    serde_json::from_slice(line).map_err(|error| {
        Refusal::new(ErrorCode::PARSE, format_args!("the request is not JSON: {error}"))
    })
}

fn malformed(cause: impl std::fmt::Display) -> Refusal {
    Refusal::new(ErrorCode::INVALID_REQUEST, format_args!("the request is malformed: {cause}"))
}

fn bad_parameters(method: &str, cause: &str) -> Refusal {
    let message = format_args!("bad parameters for `{method:.64}`: {cause}");
    Refusal::new(ErrorCode::INVALID_PARAMS, message)
}

/// Follows the brackets of JSON as it arrives, and checks nothing else.
#[derive(Debug, Default)]
#[doc(hidden)]
pub struct Nesting {
    depth: usize,
    deepest: usize,
    in_string: bool,
    is_escaped: bool,
}

impl Nesting {
    /// Reads on, until the outermost array or object ends. If it does, returns the bytes read.
    pub fn scan(&mut self, json: &[u8]) -> Option<usize> {
        for (index, byte) in json.iter().enumerate() {
            match (self.in_string, byte) {
                _ if self.is_escaped => self.is_escaped = false,
                (_, b'"') => self.in_string = !self.in_string,
                (true, b'\\') => self.is_escaped = true,
                (false, b'[' | b'{') => {
                    self.depth += 1;
                    self.deepest = self.deepest.max(self.depth);
                }
                (false, b']' | b'}') if self.depth > 1 => self.depth -= 1,
                (false, b']' | b'}') => return Some(index + 1),
                _ => {}
            }
        }
        None
    }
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
