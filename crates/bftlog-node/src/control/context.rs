//! The parts of a running node that requests are served with.

use std::sync::Arc;

use bftlog_core::{Verifier, limits::MAX_IMPORTS};
use bftlog_net::Net;
use parking_lot::RwLock;
use tokio::{runtime, sync::Semaphore};

use crate::engine::EngineHandle;

/// What all clients share.
pub(crate) struct Context {
    pub(super) engine: EngineHandle,
    pub(super) net: Net,
    pub(super) verifier: Arc<Verifier>,
    pub(super) runtime: runtime::Handle,
    pub(super) imports: Arc<Semaphore>,
    /// Checks share it, and a compaction takes it for itself.
    pub(super) upkeep: RwLock<()>,
}

impl Context {
    /// It must be called within the node's runtime.
    pub(crate) fn new(engine: EngineHandle, net: Net, verifier: Arc<Verifier>) -> Arc<Self> {
        let (runtime, imports) =
            (runtime::Handle::current(), Arc::new(Semaphore::new(MAX_IMPORTS)));
        Arc::new(Self { engine, net, verifier, runtime, imports, upkeep: RwLock::default() })
    }
}
