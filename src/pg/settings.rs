//! The settings whose names start with `dggs.`. docs/install.md explains them.

use std::sync::LazyLock;

use pgrx::guc::{GucContext, GucFlags, GucRegistry, GucSetting};
use pgrx::pg_sys;

/// Beyond this the backend, which stores all the rows, holds up the others.
const DEFAULT_MOST_THREADS: usize = 8;
const MOST_THREADS: i32 = 64;
const KILOBYTE: f64 = 1024.0;

static THREADS: LazyLock<GucSetting<i32>> = LazyLock::new(|| {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    GucSetting::<i32>::new(cores.min(DEFAULT_MOST_THREADS) as i32)
});
static MAX_CELLS: GucSetting<f64> = GucSetting::<f64>::new(1e9);
static MAX_MEMORY_KB: GucSetting<i32> = GucSetting::<i32>::new(2 << 20);
static PROGRESS: GucSetting<bool> = GucSetting::<bool>::new(true);

pub(super) fn install() {
    use GucContext::{Suset, Userset};
    let plain = GucFlags::default;
    let about = c"Threads that one dggs call may use.";
    GucRegistry::define_int_guc(c"dggs.threads", about, c"", &THREADS, 1, MOST_THREADS, Userset, plain());
    let about = c"The most cells that one dggs call may stream.";
    GucRegistry::define_float_guc(c"dggs.max_cells", about, c"", &MAX_CELLS, 1.0, 1e18, Suset, plain());
    let about = c"The most memory that one dggs operation on a whole map may hold.";
    let unit = GucFlags::UNIT_KB;
    GucRegistry::define_int_guc(c"dggs.max_memory", about, c"", &MAX_MEMORY_KB, 64, i32::MAX, Suset, unit);
    let about = c"Reports the progress of long dggs calls in NOTICE lines.";
    GucRegistry::define_bool_guc(c"dggs.progress", about, c"", &PROGRESS, Userset, plain());
    // SAFETY: the name is a C string.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"dggs".as_ptr()) };
}

pub(super) fn threads() -> usize {
    THREADS.get() as usize
}

pub(super) fn max_cells() -> f64 {
    MAX_CELLS.get()
}

/// In bytes.
pub(super) fn max_memory() -> f64 {
    KILOBYTE * f64::from(MAX_MEMORY_KB.get())
}

pub(super) fn shows_progress() -> bool {
    PROGRESS.get()
}
