//! Notices a closed pipe without writing to it.

use std::{io, os::fd::AsFd, process, thread};

use tokio::{io::Interest, net::unix::pipe};

/// Ends the process quietly once standard output is a pipe with no reader. Otherwise `watch | head`
/// would linger until the next event, which may never come.
pub(crate) fn exit_when_reader_leaves() {
    thread::spawn(|| {
        // A file cannot be watched, and has no reader to lose.
        if wait_for_hangup().is_ok() {
            process::exit(0);
        }
    });
}

fn wait_for_hangup() -> io::Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_io().build()?.block_on(async {
        // Unchecked, so that it stays blocking for the thread that writes to it.
        let stdout = io::stdout().as_fd().try_clone_to_owned()?;
        let stdout = pipe::Sender::from_owned_fd_unchecked(stdout)?;
        loop {
            // Linux reports it as an error, and macOS only to one who waits to write.
            let ready = stdout.ready(Interest::WRITABLE | Interest::ERROR).await?;
            if ready.is_error() || ready.is_write_closed() {
                return Ok(());
            }
            // This has Tokio wait for the next change.
            _ = stdout.try_io(|| Err::<(), _>(io::ErrorKind::WouldBlock.into()));
        }
    })
}
