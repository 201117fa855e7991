//! The program's allocator.

/// A sync allocates on some threads and frees on others, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// `mi_option_purge_delay`, which the bindings do not name.
const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
/// What a fast sync has freed makes up a third of its peak at 100 ms, and more at the default of 1 s.
const PURGE_DELAY_MILLIS: std::ffi::c_long = 10;

/// Has freed memory go back to the system sooner. Call it before any thread is started.
#[allow(unsafe_code, reason = "mimalloc takes its options only through C or the environment")]
pub(crate) fn tune() {
    // SAFETY: the call stores an integer under a valid index, and no other thread reads it yet.
    unsafe { libmimalloc_sys::mi_option_set_default(PURGE_DELAY, PURGE_DELAY_MILLIS) }
}
