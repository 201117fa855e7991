//! Errors, warnings and notes, each one line on standard error.

use std::{
    fmt::Display,
    io::{self, Write},
    process::ExitCode,
};

use bftlog_client::text::printable;

use super::{Span, span, takes_colour};

/// Prints an error with its causes.
pub(crate) fn error(error: &anyhow::Error) {
    let mut text = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        // Some errors quote their source as well as pointing to it.
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    line([Span::bad("error: "), Span::plain(text)]);
}

pub(crate) fn warning(text: impl Display) {
    line([Span::doubtful("warning: "), Span::plain(text)]);
}

pub(crate) fn note(text: impl Display) {
    line([Span::dim("note: "), Span::plain(text)]);
}

/// Prints the help, the version, or what is wrong with the arguments.
pub(crate) fn usage(error: &clap::Error) -> ExitCode {
    let mut arguments = std::env::args_os().map(|it| it.to_string_lossy().into_owned());
    // The parser quotes an argument as it is.
    if error.use_stderr() && arguments.any(|argument| printable(&argument) != argument) {
        error.to_string().lines().for_each(|text| line([Span::plain(text)]));
    } else {
        let _ = error.print();
    }
    ExitCode::from(if error.use_stderr() { 2 } else { 0 })
}

fn line(spans: impl IntoIterator<Item = Span>) {
    let mut stderr = io::stderr();
    let line = span::render(spans, takes_colour(&stderr));
    // If this fails there is nowhere left to say so.
    let _ = stderr.write_all(line.as_bytes());
}
