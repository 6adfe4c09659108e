//! The states of aggregates.

use std::ops::{Deref, DerefMut};

use dggs_core::layer::Collector;
use dggs_core::{Cell, Error, Result};
use pgrx::pg_sys::{self, Datum};
use pgrx::{PgMemoryContexts, PgSqlErrorCode};

use super::args::FromSql;
use super::results::Value;
use super::{Arg, Call, Halt, Reply};

/// An `internal` argument or result: a Rust value that is dropped with the aggregate's memory. A NULL
/// argument becomes a new, empty state.
pub struct State<T>(*mut T);

impl<T: Default> State<T> {
    /// A state that lasts for the current row, as the result of deserialization does.
    pub fn temporary(value: T) -> Self {
        Self(PgMemoryContexts::CurrentMemoryContext.leak_and_drop_on_delete(value))
    }
}

impl<T: Default> Arg for State<T> {
    #[inline]
    fn take(call: &mut Call) -> Reply<Self> {
        if let Ok(datum) = call.next() {
            return Ok(Self(datum.cast_mut_ptr()));
        }
        let mut context = std::ptr::null_mut();
        // SAFETY: `fcinfo` is valid.
        if unsafe { pg_sys::AggCheckCallContext(call.fcinfo, &mut context) } == 0 {
            let error =
                Error::invalid("this function is part of an aggregate", "Call the aggregate instead.");
            return Err(Halt::Refused(PgSqlErrorCode::ERRCODE_FEATURE_NOT_SUPPORTED, error));
        }
        Ok(Self(PgMemoryContexts::For(context).leak_and_drop_on_delete(T::default())))
    }
}

impl<T> Value for State<T> {
    #[inline]
    fn datum(&self) -> Result<Option<Datum>> {
        Ok(Some(self.0.into()))
    }
}

impl<T> Deref for State<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: the functions of one aggregate agree on T, and its memory outlives each of their calls.
        unsafe { &*self.0 }
    }
}

impl<T> DerefMut for State<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above, and a call gets each state once.
        unsafe { &mut *self.0 }
    }
}

/// The usual row of `dggs_layer_agg`, which needs no guard against errors. The guard costs more than the row.
///
/// # Safety
/// `fcinfo` must hold a collector, a cell and a float8.
#[inline]
pub unsafe fn continue_run(fcinfo: pg_sys::FunctionCallInfo) -> Option<Datum> {
    // SAFETY: the caller promises these arguments.
    unsafe {
        let [state, cell, value] = (*fcinfo).args.as_slice(3) else { return None };
        let row = (Cell::from_stored(cell.value.value() as i64), f64::from_bits(value.value.value() as u64));
        let is_whole = !(state.isnull || cell.isnull || value.isnull);
        (is_whole && (*state.value.cast_mut_ptr::<Collector>()).continue_run(row.0, row.1))
            .then_some(state.value)
    }
}

/// Two numbers as a `point`. PostgreSQL can count, spill and ship such a state by itself, which matters
/// for aggregates with a group for each of millions of cells.
#[derive(Clone, Copy)]
pub struct Pair(pub [f64; 2]);

impl FromSql for Pair {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: a point is two float8, passed by reference.
        Ok(Self(unsafe { datum.cast_mut_ptr::<[f64; 2]>().read_unaligned() }))
    }
}

impl Value for Pair {
    fn datum(&self) -> Result<Option<Datum>> {
        // SAFETY: the allocation is aligned, and as large as what is written.
        unsafe {
            let point = pg_sys::palloc(size_of::<[f64; 2]>()).cast::<[f64; 2]>();
            point.write(self.0);
            Ok(Some(point.into()))
        }
    }
}
