//! The `bftlog` command line: parsing and printing around the node and its client.

mod allocator;
mod cli;
mod commands;
mod context;
mod input;
mod output;
mod signals;
mod time;
mod verbatim;

use std::process::ExitCode;

use bftlog_client::ErrorCode;

use crate::{cli::Cli, context::Context, output::Output};

fn main() -> ExitCode {
    allocator::tune();
    let Cli { home, json, command } = match Cli::read() {
        Ok(cli) => cli,
        Err(error) => return output::usage(&error),
    };
    let Some(command) = command else {
        Cli::print_help();
        return ExitCode::from(2);
    };
    let mut out = Output::new(json);
    let outcome = command.run(&Context::new(home), &mut out);
    let flushed = out.flush();
    match outcome.and(flushed) {
        Err(error) if !error.is::<output::Closed>() => {
            output::error(&error);
            if is_wrong_usage(&error) { ExitCode::from(2) } else { ExitCode::FAILURE }
        }
        _ => ExitCode::SUCCESS,
    }
}

/// The node is what reads the names of authors, messages and peers.
fn is_wrong_usage(error: &anyhow::Error) -> bool {
    let code = error.downcast_ref().and_then(bftlog_client::Error::code);
    matches!(code, Some(ErrorCode::INVALID_PARAMS | ErrorCode::NO_QUORUM))
}
