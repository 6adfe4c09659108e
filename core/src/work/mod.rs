//! Running long work: threads, cancellation, progress and limits.

mod sort;
#[cfg(test)]
mod tests;
mod threads;

use std::sync::Arc;

use rayon::ThreadPool;
pub use threads::Load;

use crate::{Error, ErrorKind, Result};

const MEGABYTE: f64 = (1 << 20) as f64;
/// A tight loop asks whether to stop once in so many steps, which take well under a millisecond.
const STEPS_BETWEEN_CHECKS: usize = 4096;

/// Says whether the caller wants the work stopped. Any thread may ask.
#[derive(Clone, Copy)]
pub struct Stop(pub fn() -> bool);

impl Stop {
    /// For work that is too short to cancel.
    pub const NEVER: Self = Self(|| false);

    /// Fails with [`ErrorKind::Cancelled`] if the work is to stop.
    pub fn check(self) -> Result<()> {
        if (self.0)() { Err(Self::cancelled()) } else { Ok(()) }
    }

    /// The error with which stopped work ends. The caller knows the true cause.
    pub fn cancelled() -> Error {
        Error::new(ErrorKind::Cancelled, "the work was cancelled", "")
    }

    /// For tight loops: checks only at some values of a counter.
    #[inline]
    pub fn check_at(self, step: usize) -> Result<()> {
        if step.is_multiple_of(STEPS_BETWEEN_CHECKS) { self.check() } else { Ok(()) }
    }
}

/// The program that runs the work. It is only called on the thread that started the work.
pub trait Host {
    /// The worker threads, or `None` to work on the calling thread.
    fn pool(&self) -> Result<Option<Arc<ThreadPool>>> {
        Ok(None)
    }

    /// Tells the user what was left out, guessed or relaxed. The hint may be empty.
    fn notice(&self, _message: &str, _hint: &str) {}

    /// Called often, with the share of the present step that is done.
    fn progress(&self, _fraction: f64) {}
}

struct Silent;
impl Host for Silent {}

/// The services and the limits of one call.
#[derive(Clone, Copy)]
pub struct Work<'a> {
    /// It cannot be shared between threads, so no worker can call it.
    pub host: &'a dyn Host,
    /// Workers get a copy.
    pub stop: Stop,
    /// The most cells that one call may stream.
    pub max_cells: f64,
    /// The most bytes that one whole-map operation may hold.
    pub max_memory: f64,
}

impl Default for Work<'_> {
    /// One thread, no notices, and about the limits that the extension starts with.
    fn default() -> Self {
        Self { host: &Silent, stop: Stop::NEVER, max_cells: 1e9, max_memory: 2e9 }
    }
}

impl Work<'_> {
    /// The same limits without threads and notices, for a part of the work that runs on a worker.
    pub fn alone(&self) -> impl Fn() -> Work<'static> + Sync + Send + use<> {
        let &Self { stop, max_cells, max_memory, .. } = self;
        move || Work { host: &Silent, stop, max_cells, max_memory }
    }

    /// Refuses work that holds about `bytes` if that passes the limit.
    pub fn check_memory(&self, bytes: f64) -> Result<()> {
        if bytes <= self.max_memory {
            return Ok(());
        }
        let megabytes = |bytes: f64| (bytes / MEGABYTE).ceil();
        Err(Error::limit(
            format!(
                "about {:.0} MB of memory would pass dggs.max_memory ({:.0} MB)",
                megabytes(bytes),
                megabytes(self.max_memory)
            ),
            "Work on smaller parts, or have a superuser raise dggs.max_memory.",
        ))
    }
}

/// A value that can say how much memory it holds, as the state of an aggregate must.
pub trait HeapSize {
    /// The bytes that it has allocated, in constant time.
    fn heap_size(&self) -> usize;
}

impl<T> HeapSize for Vec<T> {
    /// Without what the elements hold.
    #[inline]
    fn heap_size(&self) -> usize {
        self.capacity() * size_of::<T>()
    }
}
