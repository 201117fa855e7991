//! The node's log on standard error. It may quote peers, so it is escaped like all other output.

use std::{
    fmt::Debug,
    io::{self, Write},
};

use anyhow::{Context, Result};
use bftlog_client::text::printable;
use bftlog_node::{Config, LogFormat};
use tracing::field::Field;
use tracing_subscriber::{
    EnvFilter,
    field::MakeExt,
    fmt::format::{self, Writer},
};

use crate::output::{escape_json, takes_colour};

pub(super) fn start(config: &Config) -> Result<()> {
    let log = tracing_subscriber::fmt().with_env_filter(filter(config)?).log_internal_errors(false);
    if config.log_format == LogFormat::Json {
        log.json().flatten_event(true).with_writer(|| JsonLines).init();
    } else {
        log.fmt_fields(format::debug_fn(write_field).delimited(" "))
            .with_target(from_environment().is_some())
            .with_ansi(takes_colour(&io::stderr()))
            .with_writer(io::stderr)
            .init();
    }
    Ok(())
}

fn from_environment() -> Option<String> {
    std::env::var("RUST_LOG").ok().filter(|directives| !directives.is_empty())
}

/// The configured level is for our crates alone, because libraries warn of much that is routine on
/// an open network.
fn filter(config: &Config) -> Result<EnvFilter> {
    let filter = from_environment().unwrap_or_else(|| format!("bftlog={}", config.log_level));
    EnvFilter::try_new(&filter).with_context(|| {
        format!("RUST_LOG is {filter:?}, not a filter such as `debug` or `bftlog=debug`")
    })
}

fn write_field(writer: &mut Writer<'_>, field: &Field, value: &dyn Debug) -> std::fmt::Result {
    let value = printable(&format!("{value:?}"));
    match field.name() {
        "message" => writer.write_str(&value),
        name => write!(writer, "{name}={value}"),
    }
}

/// Standard error, for a subscriber that writes each event whole.
struct JsonLines;

impl Write for JsonLines {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        io::stderr().write_all(escape_json(&String::from_utf8_lossy(event)).as_bytes())?;
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
