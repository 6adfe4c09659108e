//! Starts the worker threads, without making signals unsafe.

use std::sync::Arc;

use pgrx::pg_sys::{self, Oid};
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::Postgis;

/// `None` if the system has no threads to give. The work then runs on the backend's own.
pub(super) fn start_pool(threads: usize, function: Oid) -> Option<Arc<ThreadPool>> {
    let postgis = Postgis::beside(function).ok()?;
    // SAFETY: looking a function up loads its library. Both signal sets are initialized by the calls that
    // write them.
    unsafe {
        pg_sys::fmgr_info(postgis.transform, &mut pg_sys::FmgrInfo::default());
        allocate_thread_locals();
        // Threads inherit the signal mask, so they start with every signal blocked.
        let (mut all, mut before) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut before);
        let pool =
            ThreadPoolBuilder::new().num_threads(threads).thread_name(|i| format!("dggs worker {i}")).build();
        libc::pthread_sigmask(libc::SIG_SETMASK, &before, std::ptr::null_mut());
        pool.ok().map(Arc::new)
    }
}

/// PostGIS's handler of a cancel sets a thread-local flag, whose memory glibc gets from `malloc` on first
/// use. Once a process has threads, `malloc` takes a lock, so a cancel that comes in the middle of another
/// `malloc` would wait for ever. This makes that first use now, for every loaded library.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn allocate_thread_locals() {
    use std::ffi::{c_int, c_void};

    unsafe extern "C" {
        fn __tls_get_addr(module_and_offset: *const [usize; 2]) -> *mut c_void;
    }

    unsafe extern "C" fn visit(library: *mut libc::dl_phdr_info, _: usize, _: *mut c_void) -> c_int {
        // SAFETY: the loader passes a valid description, whose module is 0 if it has no thread-local data.
        unsafe {
            if (*library).dlpi_tls_modid != 0 && (*library).dlpi_tls_data.is_null() {
                __tls_get_addr(&[(*library).dlpi_tls_modid, 0]);
            }
        }
        0
    }

    // SAFETY: the callback uses no data of ours.
    unsafe { libc::dl_iterate_phdr(Some(visit), std::ptr::null_mut()) };
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn allocate_thread_locals() {}
