//! What the tests share: commands, daemons, forged histories and waiting.
//!
//! Every process is killed when its handle is dropped, and every wait has a deadline.

#![allow(dead_code, reason = "a toolbox, of which each topic uses a part")]

mod daemon;
mod forge;
mod impostor;
mod notaries;
mod process;

use std::{
    fmt::Debug,
    thread,
    time::{Duration, Instant},
};

pub(crate) use rustix::process::Signal;

pub(crate) use self::{daemon::*, forge::*, impostor::*, notaries::*, process::*};

/// Far more than anything needs, also on a loaded machine. Only a failing test waits this long.
pub(crate) const DEADLINE: Duration = Duration::from_secs(120);

/// Polls until `probe` has a value.
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    wait_within(DEADLINE, what, probe)
}

/// The same with another deadline, for work that takes minutes.
#[track_caller]
fn wait_within<T>(deadline: Duration, what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let (start, mut pause) = (Instant::now(), Duration::from_millis(1));
    loop {
        if let Some(value) = probe() {
            return value;
        }
        assert!(start.elapsed() < deadline, "gave up waiting until {what}");
        thread::sleep(pause);
        pause = (pause * 2).min(Duration::from_millis(25));
    }
}

/// Polls until `holds` does.
#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Asserts that a text holds each of the parts.
#[track_caller]
pub(crate) fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is missing from:\n{text}");
    }
}

/// Like `assert_eq!`, for lists that are too long to print.
#[track_caller]
pub(crate) fn assert_same<T: PartialEq + Debug>(actual: &[T], expected: &[T]) {
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        assert_eq!(actual, expected, "at index {index}");
    }
    assert_eq!(actual.len(), expected.len(), "the lengths differ");
}

/// `line 1\n` and so on.
pub(crate) fn numbered_lines(count: usize) -> String {
    (1..=count).map(|number| format!("line {number}\n")).collect()
}

/// One text in each of the ways that editors and shells save it, by name.
pub(crate) fn as_people_save(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let windows = text.replace('\n', "\r\n");
    let utf16 = |encode: fn(u16) -> [u8; 2]| {
        format!("\u{feff}{windows}").encode_utf16().flat_map(encode).collect()
    };
    vec![
        ("a byte-order mark", format!("\u{feff}{text}").into()),
        ("CRLF", windows.clone().into()),
        ("UTF-16LE", utf16(u16::to_le_bytes)),
        ("UTF-16BE", utf16(u16::to_be_bytes)),
        ("blank lines", format!("\n{}", text.replace('\n', "\n\n \t\n")).into()),
        ("no final newline", text.trim_end_matches('\n').into()),
    ]
}

/// The binary of release 0.1.0, for the tests whose names start with `with_release`.
pub(crate) fn first_release() -> Invocation {
    let binary = std::env::var_os("BFTLOG_RELEASE");
    Invocation::of(binary.expect("BFTLOG_RELEASE names the release's binary"))
}
