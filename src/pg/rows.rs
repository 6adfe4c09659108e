//! The rows of a set-returning function. They go straight into a tuplestore, which spills to disk, so
//! the work is over, and its threads and memory are free, before the first row is read.

use dggs_core::Result;
use dggs_core::grid::Level;
use pgrx::pg_sys::{self, Datum};
use pgrx::{PgMemoryContexts, PgSqlErrorCode};

use super::results::{Value, columns, result_columns};
use super::{Arg, Call, Halt, Reply};

unsafe extern "C-unwind" {
    /// Declared here so that a whole batch shares one guard against errors, where pgrx sets one for each call.
    fn tuplestore_putvalues(
        store: *mut pg_sys::Tuplestorestate,
        description: pg_sys::TupleDesc,
        values: *const Datum,
        nulls: *const bool,
    );
}

/// The first parameter of a set-returning binding. It takes no argument.
pub struct Rows {
    store: *mut pg_sys::Tuplestorestate,
    description: pg_sys::TupleDesc,
    scratch: pg_sys::MemoryContext,
}

impl Arg for Rows {
    fn take(call: &mut Call) -> Reply<Self> {
        // SAFETY: `fcinfo` is valid, and its `resultinfo` is checked before it is used. The store and its
        // description live in the query's memory, as the executor requires.
        unsafe {
            let info = (*call.fcinfo).resultinfo.cast::<pg_sys::ReturnSetInfo>().as_mut();
            let allows = |info: &pg_sys::ReturnSetInfo, mode| info.allowedModes & mode as i32 != 0;
            let Some(info) = info.filter(|info| {
                info.type_ == pg_sys::NodeTag::T_ReturnSetInfo
                    && allows(info, pg_sys::SetFunctionReturnMode::SFRM_Materialize)
            }) else {
                let error = dggs_core::Error::invalid(
                    "a set of rows cannot be returned here",
                    "Call the function in FROM.",
                );
                return Err(Halt::Refused(PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, error));
            };
            let (declared, random_access) =
                (result_columns(call), allows(info, pg_sys::SetFunctionReturnMode::SFRM_Materialize_Random));
            let (store, description) = PgMemoryContexts::For((*info.econtext).ecxt_per_query_memory)
                .switch_to(|_| {
                    (
                        pg_sys::tuplestore_begin_heap(random_access, false, pg_sys::work_mem),
                        pg_sys::CreateTupleDescCopy(declared),
                    )
                });
            (info.returnMode, info.setResult, info.setDesc) =
                (pg_sys::SetFunctionReturnMode::SFRM_Materialize, store, description);
            Ok(Self { store, description, scratch: std::ptr::null_mut() })
        }
    }
}

impl Rows {
    fn check_width(&self, width: usize) {
        // SAFETY: the description outlives the call.
        assert_eq!(
            unsafe { (*self.description).natts } as usize,
            width,
            "a row's columns match its declaration"
        );
    }

    pub fn push<const N: usize>(&mut self, values: [&dyn Value; N]) -> Result<()> {
        self.check_width(N);
        super::work().stop.check()?;
        // SAFETY: there is a datum for each column. The store copies them before the scratch memory, a
        // child of the call's, is reset.
        unsafe {
            if self.scratch.is_null() {
                self.scratch = pg_sys::AllocSetContextCreateInternal(
                    pg_sys::CurrentMemoryContext,
                    c"dggs row".as_ptr(),
                    0,
                    8192,
                    8192,
                );
            }
            let outer = pg_sys::MemoryContextSwitchTo(self.scratch);
            let row = columns(values);
            pg_sys::MemoryContextSwitchTo(outer);
            let (mut datums, mut nulls) = row?;
            pg_sys::tuplestore_putvalues(
                self.store,
                self.description,
                datums.as_mut_ptr(),
                nulls.as_mut_ptr(),
            );
            pg_sys::MemoryContextReset(self.scratch);
        }
        Ok(())
    }

    /// Rows of a cell of `level` and `N` numbers, quickly.
    pub fn push_cells<const N: usize>(
        &mut self,
        level: Level,
        rows: impl IntoIterator<Item = (u64, [f64; N])>,
    ) -> Result<()> {
        self.check_width(1 + N);
        let (mut rows, stop) = (rows.into_iter().peekable(), super::work().stop);
        let (mut datums, nulls) = ([Datum::null(); 8], [false; 8]);
        while rows.peek().is_some() {
            stop.check()?;
            let fill = || {
                for (index, numbers) in rows.by_ref().take(8192) {
                    datums[0] = i64::from(level.cell(index)).into();
                    datums[1..=N].copy_from_slice(&numbers.map(|number| Datum::from(number.to_bits())));
                    // SAFETY: there is a datum for each column, and all are passed by value.
                    unsafe {
                        tuplestore_putvalues(self.store, self.description, datums.as_ptr(), nulls.as_ptr())
                    };
                }
            };
            // SAFETY: nothing in the frames that an error would jump over needs to be dropped.
            unsafe { pg_sys::ffi::pg_guard_ffi_boundary(fill) };
        }
        Ok(())
    }

    pub fn push_indexes(&mut self, level: Level, indexes: &[u64]) -> Result<()> {
        self.push_cells(level, indexes.iter().map(|&index| (index, [])))
    }

    pub fn push_values(&mut self, level: Level, rows: impl IntoIterator<Item = (u64, f64)>) -> Result<()> {
        self.push_cells(level, rows.into_iter().map(|(index, value)| (index, [value])))
    }
}
