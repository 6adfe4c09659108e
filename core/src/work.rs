//! Running long work: threads, cancellation, progress and limits.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, mpsc};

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

/// The jobs that no thread has begun, and how many more workers may join in.
struct Queue<J>(Mutex<(VecDeque<J>, usize)>);

impl<J> Queue<J> {
    fn new(workers: usize) -> Self {
        Self(Mutex::new((VecDeque::new(), workers)))
    }

    /// Returns whether one more worker is to join in.
    fn push(&self, job: J) -> bool {
        let (jobs, free) = &mut *self.0.lock().expect("nothing panics under the lock");
        jobs.push_back(job);
        free.checked_sub(1).map(|left| *free = left).is_some()
    }

    /// A worker that gets no job leaves.
    fn pop(&self, is_worker: bool) -> Option<J> {
        let (jobs, free) = &mut *self.0.lock().expect("nothing panics under the lock");
        *free += usize::from(is_worker && jobs.is_empty());
        jobs.pop_front()
    }
}

impl Work<'_> {
    /// Computes `tasks` on the worker threads and hands the results to `consume` in order.
    ///
    /// `tasks` and `consume` run on the calling thread. It computes too when it would wait, and counts as
    /// one of the threads: as one more, it would share a core and hold up the others. Only a few tasks are
    /// under way at a time, so memory stays flat. All workers are idle again when this returns or unwinds.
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
        let ahead = ((4e7 * load.tasks / load.nanos) as usize).clamp(1, 8);
        let (threads, stop) = (pool.current_num_threads(), self.stop);
        let queue = Queue::new(threads.max(2) - 1);
        let run = |(task, sender): (T, mpsc::SyncSender<_>)| {
            // The receiver is gone once an earlier task has failed.
            let _ = sender.send(catch_unwind(AssertUnwindSafe(|| stop.check().and_then(|()| compute(task)))));
        };
        pool.in_place_scope(|scope| {
            let mut pending = VecDeque::new();
            loop {
                while pending.len() <= ahead * threads {
                    let Some(task) = tasks.next().transpose()? else { break };
                    let (sender, receiver) = mpsc::sync_channel(1);
                    pending.push_back(receiver);
                    if queue.push((task, sender)) {
                        scope.spawn(|_| std::iter::from_fn(|| queue.pop(true)).for_each(run));
                    }
                }
                let Some(next) = pending.pop_front() else { return Ok(()) };
                let answer = loop {
                    if let Ok(answer) = next.try_recv() {
                        break answer;
                    }
                    match queue.pop(false) {
                        Some(job) => run(job),
                        None => break next.recv().expect("every task answers"),
                    }
                };
                finish(answer.unwrap_or_else(|panic| resume_unwind(panic)))?;
            }
        })
    }

    /// Does `aside`, which takes about `nanos`, on a worker while the calling thread does `here`.
    /// `aside` has no threads of its own, and its notices are lost. Its error comes first.
    pub fn beside<A: Send, B>(
        &self,
        nanos: f64,
        aside: impl FnOnce(&Work) -> Result<A> + Send,
        here: impl FnOnce() -> Result<B>,
    ) -> Result<(A, B)> {
        let &Self { stop, max_cells, max_memory, .. } = self;
        let aside = move || aside(&Work { host: &Silent, stop, max_cells, max_memory });
        let Some(pool) = (nanos > WORTH_THREADS).then(|| self.host.pool()).flatten() else {
            return Ok((aside()?, here()?));
        };
        let mut first = None;
        let second = pool.in_place_scope(|scope| {
            scope.spawn(|_| first = Some(aside()));
            here()
        });
        Ok((first.expect("the scope has waited")?, second?))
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

    /// Sorts in steps that can be cancelled. The order of equal items does not depend on the threads.
    pub fn sort_by<T: Send>(
        &self,
        items: &mut [T],
        order: impl Fn(&T, &T) -> std::cmp::Ordering + Copy + Sync,
    ) -> Result<()> {
        if items.is_sorted_by(|a, b| order(a, b).is_le()) {
            return Ok(());
        }
        let (len, mut parts) = (items.len(), vec![items]);
        let longest = (len / 4 + 1).clamp(1 << 13, 1 << 20);
        loop {
            let is_last = parts[0].len() <= longest;
            let load = Load { tasks: parts.len() as f64, nanos: 20.0 * len as f64 };
            let mut halves = Vec::new();
            let (order, tasks) = (&order, parts.into_iter().map(Ok));
            self.stream(
                load,
                tasks,
                |part| Ok(sort_step(part, is_last, order)),
                |two| {
                    halves.extend(two.into_iter().flatten());
                    Ok(())
                },
            )?;
            if is_last {
                return Ok(());
            }
            parts = halves;
        }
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

/// Sorts `part`, or only puts its lesser half first and returns the halves.
fn sort_step<T>(
    part: &mut [T],
    is_last: bool,
    order: impl Fn(&T, &T) -> std::cmp::Ordering,
) -> Option<[&mut [T]; 2]> {
    if is_last {
        part.sort_unstable_by(order);
        return None;
    }
    let (below, _, above) = part.select_nth_unstable_by(part.len() / 2, order);
    Some([below, above])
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
