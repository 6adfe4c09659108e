//! Shares work among threads. No worker outlives the call that gave it work, even if that call unwinds.

use std::collections::VecDeque;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rayon::ThreadPool;

use super::Work;
use crate::Result;

/// Work shorter than this many nanoseconds is not worth waking another thread for.
const WORTH_THREADS_NANOS: f64 = 400_000.0;
/// A chunk takes about this long, so that handing it over costs a few percent.
const CHUNK_NANOS: f64 = 500_000.0;
/// Each thread has tasks for about this long waiting, but no more than [`MOST_AHEAD`]. Long tasks have
/// large results, so fewer of them wait.
const AHEAD_NANOS: f64 = 4e7;
const MOST_AHEAD: usize = 8;
/// While the calling thread waits, it asks this often whether to stop. Only it can learn of some reasons.
const POLL: Duration = Duration::from_millis(20);
/// Estimates of the tasks are rough, so progress never claims the end.
const NEARLY_DONE: f64 = 0.99;

/// The expected size of a job. It steers threads and progress, never results.
#[derive(Clone, Copy)]
pub struct Load {
    /// About how many tasks there are.
    pub tasks: f64,
    /// About how long all of them take on one thread.
    pub nanos: f64,
}

/// A task's result, or the payload with which it unwound.
type Answer<R> = std::thread::Result<Result<R>>;

struct Waiting<J> {
    /// Those that no thread has begun.
    jobs: VecDeque<J>,
    idle_workers: usize,
}

struct Queue<J>(Mutex<Waiting<J>>);

impl<J> Queue<J> {
    fn lock(&self) -> MutexGuard<'_, Waiting<J>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Returns whether one more worker is to join in.
    fn push(&self, job: J) -> bool {
        let mut waiting = self.lock();
        waiting.jobs.push_back(job);
        let wakes = waiting.idle_workers > 0;
        waiting.idle_workers -= usize::from(wakes);
        wakes
    }

    /// A worker that gets no job leaves.
    fn pop(&self, is_worker: bool) -> Option<J> {
        let mut waiting = self.lock();
        waiting.idle_workers += usize::from(is_worker && waiting.jobs.is_empty());
        waiting.jobs.pop_front()
    }
}

/// Drops the jobs that have not begun, however the calling thread leaves.
struct Abandon<'a, J>(&'a Queue<J>);

impl<J> Drop for Abandon<'_, J> {
    fn drop(&mut self) {
        self.0.lock().jobs.clear();
    }
}

impl Work<'_> {
    fn pool_for(&self, nanos: f64) -> Result<Option<Arc<ThreadPool>>> {
        if nanos > WORTH_THREADS_NANOS { self.host.pool() } else { Ok(None) }
    }

    fn wait_for<R>(&self, answer: &Receiver<Answer<R>>) -> Result<R> {
        loop {
            match answer.recv_timeout(POLL) {
                Ok(answer) => return answer.unwrap_or_else(|payload| resume_unwind(payload)),
                Err(RecvTimeoutError::Timeout) => self.stop.check()?,
                Err(RecvTimeoutError::Disconnected) => unreachable!("every task answers"),
            }
        }
    }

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
            self.host.progress((done / load.tasks).min(NEARLY_DONE));
            consume(result?)
        };
        let Some(pool) = self.pool_for(if load.tasks > 1.0 { load.nanos } else { 0.0 })? else {
            return tasks.try_for_each(|task| finish(compute(task?)));
        };
        let threads = pool.current_num_threads();
        let ahead = threads * ((AHEAD_NANOS * load.tasks / load.nanos) as usize).clamp(1, MOST_AHEAD);
        let queue = Queue(Mutex::new(Waiting { jobs: VecDeque::new(), idle_workers: threads.max(2) - 1 }));
        let stop = self.stop;
        let run = |(task, sender): (T, SyncSender<Answer<R>>)| {
            // The receiver is gone once an earlier task has failed.
            let _ = sender.send(catch_unwind(AssertUnwindSafe(|| stop.check().and_then(|()| compute(task)))));
        };
        pool.in_place_scope(|scope| {
            let _abandon = Abandon(&queue);
            let mut pending = VecDeque::new();
            loop {
                while pending.len() <= ahead {
                    let Some(task) = tasks.next().transpose()? else { break };
                    let (sender, receiver) = mpsc::sync_channel(1);
                    pending.push_back(receiver);
                    if queue.push((task, sender)) {
                        scope.spawn(|_| std::iter::from_fn(|| queue.pop(true)).for_each(run));
                    }
                }
                let Some(next) = pending.pop_front() else { return Ok(()) };
                let result = loop {
                    if let Ok(answer) = next.try_recv() {
                        break answer.unwrap_or_else(|payload| resume_unwind(payload));
                    }
                    match queue.pop(false) {
                        Some(job) => run(job),
                        None => break self.wait_for(&next),
                    }
                };
                finish(result)?;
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
        let alone = self.alone();
        let Some(pool) = self.pool_for(nanos)? else { return Ok((aside(&alone())?, here()?)) };
        pool.in_place_scope(|scope| {
            let (sender, receiver) = mpsc::sync_channel(1);
            scope.spawn(move |_| {
                let _ = sender.send(catch_unwind(AssertUnwindSafe(|| aside(&alone()))));
            });
            let second = here();
            Ok((self.wait_for(&receiver)?, second?))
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
        let chunk = ((CHUNK_NANOS / nanos) as usize).max(1).next_power_of_two();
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
}
