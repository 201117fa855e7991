//! The forms of the addresses, hosts and origins in the settings for HTTP.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use hyper::http::uri::Authority;

/// Where a client on this machine finds a server that is bound to `address`.
pub(crate) fn base_url(mut address: SocketAddr) -> String {
    match address {
        _ if !address.ip().is_unspecified() => {}
        SocketAddr::V4(_) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        SocketAddr::V6(_) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
    }
    format!("http://{address}")
}

/// The host and port of an origin.
pub(crate) fn site(origin: &str) -> Option<Authority> {
    origin.strip_prefix("http://").or(origin.strip_prefix("https://"))?.parse().ok()
}

/// Checks an item of `http_hosts`.
pub(super) fn check_host(host: &str) -> Result<(), String> {
    match host.parse::<Authority>() {
        Ok(parsed) if parsed.host() == host && !host.contains('*') => Ok(()),
        _ => Err(format!("{host:?} is not a bare name or address, with no scheme, port or `*`")),
    }
}

/// Checks an item of `http_origins`. It must be as a browser writes it, or it would never match.
pub(super) fn check_origin(origin: &str) -> Result<(), String> {
    let default_port = if origin.starts_with("https:") { 443 } else { 80 };
    match site(origin) {
        Some(site) if site.port_u16() == Some(default_port) => {
            Err(format!("browsers leave the default port out of an origin, unlike {origin:?}"))
        }
        Some(_) if !origin.contains(['*', '@']) => Ok(()),
        _ => Err(format!("{origin:?} is not http://HOST[:PORT] or https://…, with no path or `*`")),
    }
}
