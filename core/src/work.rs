//! Running long work: threads, cancellation, progress and limits.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, mpsc};

use rayon::ThreadPool;

use crate::grid::Level;
use crate::{Error, ErrorKind, Result};

/// Work shorter than this many nanoseconds is not worth waking another thread for.
const WORTH_THREADS: f64 = 400_000.0;

/// Says whether the caller wants the work stopped. Any thread may ask.
#[derive(Clone, Copy)]
pub struct Stop(pub fn() -> bool);

impl Stop {
    pub const NEVER: Self = Self(|| false);

    pub fn check(self) -> Result<()> {
        if (self.0)() { Err(Error::new(ErrorKind::Cancelled, "the work was cancelled", "")) } else { Ok(()) }
    }

    /// For tight loops: checks at every 4096th `step`.
    #[inline]
    pub fn check_at(self, step: usize) -> Result<()> {
        if step.is_multiple_of(4096) { self.check() } else { Ok(()) }
    }
}

/// The program that runs the work. It is only called on the thread that started the work.
pub trait Host {
    /// The worker threads, or `None` to work on the calling thread.
    fn pool(&self) -> Option<Arc<ThreadPool>> {
        None
    }
    fn notice(&self, _message: &str, _hint: &str) {}
    fn progress(&self, _fraction: f64) {}
}

struct Silent;
impl Host for Silent {}

#[derive(Clone, Copy)]
pub struct Work<'a> {
    pub host: &'a dyn Host,
    pub stop: Stop,
    /// The most cells that one call may stream.
    pub max_cells: f64,
    /// The most bytes that one whole-map operation may hold.
    pub max_memory: f64,
}

impl Default for Work<'_> {
    fn default() -> Self {
        Self { host: &Silent, stop: Stop::NEVER, max_cells: 1e9, max_memory: 2e9 }
    }
}

/// The expected size of a job. It steers threads and progress, never results.
#[derive(Clone, Copy)]
pub struct Load {
    pub tasks: f64,
    pub nanos: f64,
}

impl Work<'_> {
    /// Computes `tasks` on the worker threads and hands the results to `consume` in order.
    ///
    /// `tasks` and `consume` run on the calling thread, beside the workers. Only a few tasks are under
    /// way at a time, so memory stays flat. All workers are idle again when this returns or unwinds.
    pub fn stream<T: Send, R: Send>(
        &self,
        load: Load,
        mut tasks: impl Iterator<Item = Result<T>>,
        compute: impl Fn(T) -> Result<R> + Sync,
        mut consume: impl FnMut(R) -> Result<()>,
    ) -> Result<()> {
        let mut done = 0.0;
        let mut finish = |result: Result<R>| {
            self.stop.check()?;
            done += 1.0;
            self.host.progress((done / load.tasks).min(0.99));
            consume(result?)
        };
        let parallel = load.nanos > WORTH_THREADS && load.tasks > 1.0;
        let Some(pool) = parallel.then(|| self.host.pool()).flatten() else {
            return tasks.try_for_each(|task| finish(compute(task?)));
        };
        // Long tasks have large results, so fewer of them wait.
        let ahead = if load.nanos / load.tasks > 2e7 { 1 } else { 4 };
        let window = ahead * pool.current_num_threads() + 1;
        let (compute, stop) = (&compute, self.stop);
        pool.in_place_scope_fifo(|scope| {
            let mut pending = VecDeque::new();
            loop {
                while pending.len() < window {
                    let Some(task) = tasks.next().transpose()? else { break };
                    let (sender, receiver) = mpsc::sync_channel(1);
                    pending.push_back(receiver);
                    scope.spawn_fifo(move |_| {
                        let run = AssertUnwindSafe(|| stop.check().and_then(|()| compute(task)));
                        // The receiver is gone once an earlier task has failed.
                        let _ = sender.send(catch_unwind(run));
                    });
                }
                let Some(next) = pending.pop_front() else { return Ok(()) };
                finish(
                    next.recv().expect("every task answers").unwrap_or_else(|panic| resume_unwind(panic)),
                )?;
            }
        })
    }

    /// Computes `0..len` in chunks and hands the results to `consume` in order. An item takes about `nanos`.
    pub fn for_chunks<R: Send>(
        &self,
        len: usize,
        nanos: f64,
        compute: impl Fn(Range<usize>) -> Result<R> + Sync,
        mut consume: impl FnMut(R),
    ) -> Result<()> {
        let chunk = ((500_000.0 / nanos) as usize).max(1).next_power_of_two();
        let load = Load { tasks: len.div_ceil(chunk) as f64, nanos: len as f64 * nanos };
        let chunks = (0..len).step_by(chunk).map(|start| Ok(start..len.min(start + chunk)));
        self.stream(load, chunks, compute, |result| {
            consume(result);
            Ok(())
        })
    }

    /// [`Self::for_chunks`], with the results joined.
    pub fn map_chunks<R: Send>(
        &self,
        len: usize,
        nanos: f64,
        compute: impl Fn(Range<usize>) -> Result<Vec<R>> + Sync,
    ) -> Result<Vec<R>> {
        let mut all = Vec::with_capacity(len);
        self.for_chunks(len, nanos, compute, |part| all.extend(part))?;
        Ok(all)
    }

    /// Sorts in steps that can be cancelled.
    pub fn sort_by<T>(
        &self,
        items: &mut [T],
        order: impl Fn(&T, &T) -> std::cmp::Ordering + Copy,
    ) -> Result<()> {
        self.stop.check()?;
        if items.len() <= 1 << 20 {
            items.sort_unstable_by(order);
            return Ok(());
        }
        if items.is_sorted_by(|a, b| order(a, b).is_le()) {
            return Ok(());
        }
        let (below, _, above) = items.select_nth_unstable_by(items.len() / 2, order);
        self.sort_by(below, order)?;
        self.sort_by(above, order)
    }

    /// Refuses to stream about `cells` cells of `level` if that passes the limit.
    pub fn check_cells(&self, cells: f64, level: Level) -> Result<()> {
        if cells <= self.max_cells {
            return Ok(());
        }
        Err(Error::limit(
            format!("about {cells:.0} cells of {level} would pass dggs.max_cells ({:.0})", self.max_cells),
            fitting_resolution(level, cells / self.max_cells, "dggs.max_cells"),
        ))
    }

    /// Refuses work that holds about `bytes` if that passes the limit. A `level` improves the hint.
    pub fn check_memory(&self, bytes: f64, level: Option<Level>) -> Result<()> {
        if bytes <= self.max_memory {
            return Ok(());
        }
        let megabytes = |bytes: f64| (bytes / 1_048_576.0).ceil();
        Err(Error::limit(
            format!(
                "about {:.0} MB of memory would pass dggs.max_memory ({:.0} MB)",
                megabytes(bytes),
                megabytes(self.max_memory)
            ),
            match level {
                Some(level) => fitting_resolution(level, bytes / self.max_memory, "dggs.max_memory"),
                None => "Work on smaller parts, or have a superuser raise dggs.max_memory.".to_owned(),
            },
        ))
    }

    /// Tells the user that a non-empty input was too small to hold the centre of a cell.
    pub fn notice_no_cells(&self, level: Level, area: f64) {
        let finer = level.kind().resolution_for(area / 16.0).max(level.resolution() + 1);
        let hint = match level.at(finer) {
            Ok(_) => format!("Try the finer resolution {finer}."),
            Err(_) => "This is the finest resolution of the grid.".to_owned(),
        };
        self.host.notice(&format!("no cell of {level} is in the area, which is {area:.1} m2"), &hint);
    }
}

fn fitting_resolution(level: Level, excess: f64, setting: &str) -> String {
    let steps = (excess.ln() / (level.aperture() as f64).ln()).ceil().min(100.0) as i32;
    match level.at(level.resolution() - steps) {
        Ok(fits) => {
            format!(
                "Resolution {} would fit. Or use a smaller area, or have a superuser raise {setting}.",
                fits.resolution()
            )
        }
        Err(_) => format!("Use a smaller area, or have a superuser raise {setting}."),
    }
}
