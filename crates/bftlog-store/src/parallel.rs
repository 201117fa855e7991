//! Shares work among the cores.

use std::{panic, sync::LazyLock, thread};

use bftlog_core::{Authentic, Message, Rejection, Verifier};

/// How many there are. Asking the system reads files, so it is asked once.
pub fn cores() -> usize {
    static CORES: LazyLock<usize> =
        LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

/// Lets the process's other threads go before this one, which then keeps no request waiting for a
/// core. A busy program still leaves it a tenth of its core.
pub fn give_way() {
    // Only on Linux does niceness apply to the calling thread alone.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}

/// Gives each core a share of at least `least` items, and joins the results in their order. The
/// calling thread takes the first share.
pub fn on_all_cores<T: Sync, U: Send>(
    items: &[T],
    least: usize,
    work: impl Fn(&[T]) -> Vec<U> + Sync,
) -> Vec<U> {
    let mut shares = items.chunks(items.len().div_ceil(cores()).max(least));
    let own = shares.next().unwrap_or_default();
    thread::scope(|scope| {
        let work = &work;
        let start = |share| thread::Builder::new().spawn_scoped(scope, move || work(share));
        let others: Vec<_> = shares.map(|share| start(share).map_err(|_| share)).collect();
        let mut results = work(own);
        for other in others {
            results.extend(match other {
                Ok(thread) => thread.join().unwrap_or_else(|it| panic::resume_unwind(it)),
                // No thread was to be had for it.
                Err(share) => work(share),
            });
        }
        results
    })
}

/// Checks messages, and the stubs among them, on all cores.
pub fn verify(verifier: &Verifier, messages: &[Message]) -> Vec<Result<Authentic, Rejection>> {
    on_all_cores(messages, 1, |share| verifier.verify_with_stubs(share.to_vec()))
}
