//! The threads that decode frames and check their signatures, one for each core.

use std::{
    io,
    sync::{Arc, mpsc},
    thread,
};

use bftlog_store::parallel;
use parking_lot::Mutex;
use tokio::sync::oneshot;

type Job = Box<dyn FnOnce() + Send>;

/// The threads end once every clone of this is dropped.
#[derive(Clone)]
pub(super) struct Checkers(mpsc::Sender<Job>);

impl Checkers {
    pub(super) fn start() -> io::Result<Self> {
        let (jobs, queue) = mpsc::channel::<Job>();
        let queue = Arc::new(Mutex::new(queue));
        for _ in 0..parallel::cores() {
            let queue = Arc::clone(&queue);
            let next = move || queue.lock().recv().ok();
            thread::Builder::new().name("checker".into()).spawn(move || {
                parallel::give_way();
                std::iter::from_fn(next).for_each(|job| job());
            })?;
        }
        Ok(Self(jobs))
    }

    /// Queues some work. Whoever calls this bounds the queue.
    pub(super) fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> oneshot::Receiver<T> {
        let (done, result) = oneshot::channel();
        _ = self.0.send(Box::new(move || _ = done.send(work())));
        result
    }
}
