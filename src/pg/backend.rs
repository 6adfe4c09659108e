//! The backend as the host of long work: its settings, its threads, and its interrupts.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::{Duration, Instant};

use dggs_core::work::{Host, Stop, Work};
use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting};
use pgrx::pg_sys::panic::ErrorReport;
use pgrx::{PgLogLevel, PgSqlErrorCode, pg_guard, pg_sys};
use rayon::ThreadPool;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(5);
/// After work this long, mapping its memory anew would be a small part of the next such call.
const LONG_WORK: Duration = Duration::from_secs(1);

thread_local! {
    static POOL: RefCell<Option<Arc<ThreadPool>>> = const { RefCell::new(None) };
    /// The SQL function of this extension that was called last.
    static FUNCTION: Cell<pg_sys::Oid> = const { Cell::new(pg_sys::InvalidOid) };
    /// When the present call first made progress, and how often it has reported that since.
    static STARTED: Cell<Option<(Instant, u32)>> = const { Cell::new(None) };
}

static THREADS: std::sync::LazyLock<GucSetting<i32>> = std::sync::LazyLock::new(|| {
    GucSetting::<i32>::new(std::thread::available_parallelism().map_or(1, |cores| cores.get().min(8) as i32))
});
static MAX_CELLS: GucSetting<f64> = GucSetting::<f64>::new(1e9);
static MAX_MEMORY_KB: GucSetting<i32> = GucSetting::<i32>::new(2 << 20);
static PROGRESS: GucSetting<bool> = GucSetting::<bool>::new(true);

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    let plain = GucFlags::default;
    GucRegistry::define_int_guc(
        c"dggs.threads",
        c"Threads that one dggs call may use.",
        c"",
        &THREADS,
        1,
        64,
        GucContext::Userset,
        plain(),
    );
    let about = c"The most cells that one dggs call may stream.";
    GucRegistry::define_float_guc(
        c"dggs.max_cells",
        about,
        c"",
        &MAX_CELLS,
        1.0,
        1e18,
        GucContext::Suset,
        plain(),
    );
    let about = c"The most memory that one dggs operation on a whole map may hold.";
    GucRegistry::define_int_guc(
        c"dggs.max_memory",
        about,
        c"",
        &MAX_MEMORY_KB,
        64,
        i32::MAX,
        GucContext::Suset,
        GucFlags::UNIT_KB,
    );
    let about = c"Reports the progress of long dggs calls in NOTICE lines.";
    GucRegistry::define_bool_guc(c"dggs.progress", about, c"", &PROGRESS, GucContext::Userset, plain());
    // SAFETY: the name is a C string.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"dggs".as_ptr()) };
}

pub(super) fn begin_call(function: pg_sys::Oid) {
    FUNCTION.set(function);
    STARTED.set(None);
}

/// glibc keeps freed memory for the process, and a pooled connection may live for days. So after long or
/// failed work, it goes back to the system.
#[inline]
pub(super) fn end_call(has_failed: bool) {
    if has_failed || STARTED.get().is_some_and(|(start, _)| start.elapsed() > LONG_WORK) {
        // SAFETY: this only releases pages that are free.
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        unsafe {
            libc::malloc_trim(0);
        }
    }
}

/// The limits and services for a call. Only the backend's own thread may ask for them.
#[inline]
pub fn work() -> Work<'static> {
    Work {
        host: &Backend,
        stop: Stop(is_interrupted),
        max_cells: MAX_CELLS.get(),
        max_memory: 1024.0 * f64::from(MAX_MEMORY_KB.get()),
    }
}

/// Reads the flags that signal handlers set. That is no call into PostgreSQL, so workers may do it too.
/// The error itself is raised later, when the workers have stopped.
fn is_interrupted() -> bool {
    // SAFETY: these are `volatile sig_atomic_t` globals, made to be read at any time.
    unsafe {
        let is_set = |flag: *const pg_sys::sig_atomic_t| flag.read_volatile() != 0;
        #[cfg(not(any(feature = "pg15", feature = "pg16")))]
        if is_set(&raw const pg_sys::TransactionTimeoutPending) {
            return true;
        }
        is_set(&raw const pg_sys::QueryCancelPending)
            || is_set(&raw const pg_sys::ProcDiePending)
            || is_set(&raw const pg_sys::ClientConnectionLost)
    }
}

struct Backend;

impl Host for Backend {
    fn pool(&self) -> Option<Arc<ThreadPool>> {
        let threads = THREADS.get() as usize;
        POOL.with_borrow_mut(|pool| {
            if pool.as_ref().map_or(1, |pool| pool.current_num_threads()) != threads {
                *pool = (threads > 1).then(|| super::threads::start_pool(threads, FUNCTION.get())).flatten();
            }
            pool.clone()
        })
    }

    fn notice(&self, message: &str, hint: &str) {
        let report =
            ErrorReport::new(PgSqlErrorCode::ERRCODE_SUCCESSFUL_COMPLETION, message.to_owned(), "dggs");
        (if hint.is_empty() { report } else { report.set_hint(hint.to_owned()) }).report(PgLogLevel::NOTICE);
    }

    fn progress(&self, fraction: f64) {
        let (start, reports) = STARTED.get().unwrap_or_else(|| (Instant::now(), 0));
        let due = start.elapsed().div_duration_f64(PROGRESS_INTERVAL) as u32;
        STARTED.set(Some((start, due)));
        if due > reports && PROGRESS.get() {
            self.notice(&format!("dggs: {:.0}% done", 100.0 * fraction), "");
        }
    }
}
