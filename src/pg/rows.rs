//! The rows of a set-returning function. They go straight into a tuplestore, which spills to disk, so
//! the work is over, and its threads and memory are free, before the first row is read.

use std::marker::PhantomData;

use dggs_core::{Error, Result};
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::SetFunctionReturnMode::{SFRM_Materialize, SFRM_Materialize_Random};
use pgrx::pg_sys::{self, Datum};

use super::context::{Switched, Transient};
use super::interrupts::{STOP, guarded};
use super::results::{Tuple, result_columns};
use super::{Arg, Call, Halt, Reply, Reuse, Row, Signature};

/// Storing so many rows takes under a millisecond.
const ROWS_PER_GUARD: usize = 8192;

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
pub struct Rows<R> {
    store: *mut pg_sys::Tuplestorestate,
    description: pg_sys::TupleDesc,
    row: PhantomData<R>,
}

impl<R: Row> Arg for Rows<R> {
    const REUSE: Reuse = Reuse::Never;

    fn take(call: &mut Call) -> Reply<Self> {
        let allows = |info: &pg_sys::ReturnSetInfo, mode| info.allowedModes & mode as i32 != 0;
        // SAFETY: `fcinfo` is valid, and its `resultinfo` is checked before it is used. The store and its
        // description live in the query's memory, as the executor requires.
        unsafe {
            let info = (*call.fcinfo).resultinfo.cast::<pg_sys::ReturnSetInfo>().as_mut();
            let info = info.filter(|info| {
                info.type_ == pg_sys::NodeTag::T_ReturnSetInfo && allows(info, SFRM_Materialize)
            });
            let Some(info) = info else {
                let error =
                    Error::invalid("a set of rows cannot be returned here", "Call the function in FROM.");
                return Err(Halt::Refused(PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, error));
            };
            let declared = result_columns::<R>(call);
            let random_access = allows(info, SFRM_Materialize_Random);
            let _outer = Switched::to((*info.econtext).ecxt_per_query_memory);
            info.returnMode = SFRM_Materialize;
            info.setResult = pg_sys::tuplestore_begin_heap(random_access, false, pg_sys::work_mem);
            info.setDesc = pg_sys::CreateTupleDescCopy(declared);
            Ok(Self { store: info.setResult, description: info.setDesc, row: PhantomData })
        }
    }

    fn describe(_: &str, signature: &mut Signature) {
        signature.returns_set();
        signature.columns::<R>();
    }
}

impl<R: Row> Rows<R> {
    pub fn push(&mut self, row: R) -> Result<()> {
        STOP.check()?;
        let mut tuple = Tuple::default();
        // SAFETY: there is a datum for each column. The store copies them before their memory goes.
        guarded(|| unsafe {
            let columns = Transient::new();
            columns.hold(|| tuple.set(&row))?;
            let datums = tuple.datums.as_mut_ptr().cast();
            pg_sys::tuplestore_putvalues(self.store, self.description, datums, tuple.nulls.as_mut_ptr());
            Ok(())
        })?
    }

    /// Rows of cells and numbers alone go in quickly. For those, `rows` must not panic.
    pub fn extend(&mut self, rows: impl IntoIterator<Item = R>) -> Result<()> {
        let mut rows = rows.into_iter().peekable();
        if !R::BY_VALUE {
            return rows.try_for_each(|row| self.push(row));
        }
        let mut tuple = Tuple::default();
        while rows.peek().is_some() {
            STOP.check()?;
            let store_some = || {
                for row in rows.by_ref().take(ROWS_PER_GUARD) {
                    let _infallible = tuple.set(&row);
                    let datums = tuple.datums.as_ptr().cast();
                    // SAFETY: there is a datum for each column, and all are passed by value.
                    unsafe {
                        tuplestore_putvalues(self.store, self.description, datums, tuple.nulls.as_ptr());
                    };
                }
            };
            // SAFETY: nothing in the frames that an error would jump over needs to be dropped.
            guarded(|| unsafe { pg_sys::ffi::pg_guard_ffi_boundary(store_some) })?;
        }
        Ok(())
    }
}
