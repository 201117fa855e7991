//! The forms of answers, and the headers that all of them have.

use std::convert::Infallible;

use bftlog_client::{ErrorCode, Refusal};
use bytes::Bytes;
use http_body_util::{BodyExt, Full, combinators::UnsyncBoxBody};
use hyper::{Response, StatusCode, header::HeaderValue};

use crate::control::session::error_line;

pub(super) type Body = UnsyncBoxBody<Bytes, Infallible>;
pub(super) type Reply = Response<Body>;

pub(super) const JSON: &str = "application/json";

/// The page runs its own files and nothing else, and no text can become markup in it: with
/// `trusted-types`, a browser refuses `innerHTML` and its kin.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

pub(super) fn whole(bytes: impl Into<Bytes>) -> Body {
    Full::new(bytes.into()).boxed_unsync()
}

pub(super) fn ok(content_type: &'static str, body: Body) -> Reply {
    with(Response::new(body), [("content-type", content_type)])
}

pub(super) fn empty() -> Reply {
    let mut reply = Response::new(whole(""));
    *reply.status_mut() = StatusCode::NO_CONTENT;
    reply
}

/// A refusal is a JSON-RPC error whatever its status, so that a client needs one way to read it.
pub(super) fn refusal(status: StatusCode, code: ErrorCode, message: impl ToString) -> Reply {
    let mut reply = ok(JSON, whole(error_line(&Refusal::new(code, message))));
    *reply.status_mut() = status;
    reply
}

/// Tells a browser what a page of an allowed origin may send.
pub(super) fn preflight() -> Reply {
    let headers = [
        ("access-control-allow-methods", "GET, POST"),
        ("access-control-allow-headers", "authorization, content-type, last-event-id"),
        ("access-control-max-age", "600"),
    ];
    with(empty(), headers)
}

pub(super) fn with<const N: usize>(
    mut reply: Reply,
    headers: [(&'static str, &'static str); N],
) -> Reply {
    for (name, value) in headers {
        reply.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    reply
}

/// Adds the headers of every answer. `guest` is another origin that may read this one.
pub(super) fn finish(mut reply: Reply, guest: Option<HeaderValue>) -> Reply {
    if let Some(origin) = guest {
        reply = with(reply, [("access-control-expose-headers", "bftlog-access")]);
        reply.headers_mut().insert("access-control-allow-origin", origin);
    }
    let headers = [
        ("cache-control", "no-store"),
        ("content-security-policy", POLICY),
        ("cross-origin-opener-policy", "same-origin"),
        ("cross-origin-resource-policy", "same-origin"),
        ("referrer-policy", "no-referrer"),
        ("x-content-type-options", "nosniff"),
    ];
    with(reply, headers)
}
