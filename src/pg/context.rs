//! PostgreSQL's memory contexts, for as long as a Rust value lives.

use pgrx::pg_sys::{self, MemoryContext};

/// Makes a context the current one.
pub(super) struct Switched(MemoryContext);

impl Switched {
    pub fn to(context: MemoryContext) -> Self {
        // SAFETY: this only swaps a global of the backend's thread.
        Self(unsafe { pg_sys::MemoryContextSwitchTo(context) })
    }
}

impl Drop for Switched {
    fn drop(&mut self) {
        // SAFETY: as above.
        unsafe { pg_sys::MemoryContextSwitchTo(self.0) };
    }
}

/// An empty child of the current context.
pub(super) fn new_context() -> MemoryContext {
    let first_block = pg_sys::ALLOCSET_SMALL_INITSIZE as usize;
    let largest_block = pg_sys::ALLOCSET_SMALL_MAXSIZE as usize;
    // SAFETY: the name is static, and the sizes are PostgreSQL's own for small contexts.
    unsafe {
        pg_sys::AllocSetContextCreateInternal(
            pg_sys::CurrentMemoryContext,
            c"dggs".as_ptr(),
            0,
            first_block,
            largest_block,
        )
    }
}

/// Memory that goes when this does.
pub(super) struct Transient(MemoryContext);

impl Transient {
    pub fn new() -> Self {
        Self(new_context())
    }

    /// Lets `work` allocate here.
    pub fn hold<T>(&self, work: impl FnOnce() -> T) -> T {
        let _outer = Switched::to(self.0);
        work()
    }
}

impl Drop for Transient {
    fn drop(&mut self) {
        // SAFETY: the context is this value's own, and is not the current one.
        unsafe { pg_sys::MemoryContextDelete(self.0) };
    }
}
