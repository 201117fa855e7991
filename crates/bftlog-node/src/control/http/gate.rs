//! Keeps the pages of other sites out, even if they have come by a token.
//!
//! A browser says in `Origin` which site's page makes a request. A site can also point its own name
//! at this machine, so that its requests look like those of our page, and only `Host` shows that.

use std::net::IpAddr;

use hyper::{
    Request,
    header::{HOST, HeaderName, HeaderValue, ORIGIN},
    http::uri::Authority,
};

use crate::{Config, config::http::site};

pub(super) struct Gate {
    hosts: Vec<String>,
    origins: Vec<String>,
}

impl Gate {
    pub(super) fn new(config: &Config) -> Self {
        Self { hosts: config.http_hosts.clone(), origins: config.http_origins.clone() }
    }

    /// Lets in a request that has arrived at the address `local`, or says why not. Returns its
    /// origin if that is another site's, and so has to be told that it may read the answer.
    pub(super) fn admit<B>(
        &self,
        request: &Request<B>,
        local: IpAddr,
    ) -> Result<Option<HeaderValue>, &'static str> {
        let host = only(request, HOST).and_then(|host| host.parse::<Authority>().ok());
        let host = host
            .filter(|host| request.uri().authority().is_none_or(|target| target == host))
            .filter(|host| self.is_ours(host, local))
            .ok_or("the `Host` of this request is not this node's; add it to `http_hosts`")?;
        if !request.headers().contains_key(ORIGIN) {
            return Ok(None);
        }
        let is_same = |origin: &str| site(origin).is_some_and(|site| site == host);
        match only(request, ORIGIN) {
            Some(origin) if is_same(origin) => Ok(None),
            Some(origin) if self.origins.iter().any(|it| it.eq_ignore_ascii_case(origin)) => {
                Ok(request.headers().get(ORIGIN).cloned())
            }
            _ => Err("the `Origin` of this request is not let in; add it to `http_origins`"),
        }
    }

    /// Any port will do, since tunnels and containers change it.
    fn is_ours(&self, host: &Authority, local: IpAddr) -> bool {
        let name = host.host();
        let is_here = |ip: IpAddr| ip.is_loopback() || ip == local.to_canonical();
        !host.as_str().contains('@')
            && (name.eq_ignore_ascii_case("localhost")
                || name.trim_matches(['[', ']']).parse().is_ok_and(is_here)
                || self.hosts.iter().any(|it| it.eq_ignore_ascii_case(name)))
    }
}

/// The text of a header that was given exactly once.
fn only<B>(request: &Request<B>, name: HeaderName) -> Option<&str> {
    let mut values = request.headers().get_all(name).iter();
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}
