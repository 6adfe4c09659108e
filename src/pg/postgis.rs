//! Coordinate transformations by PostGIS, and so with the database's own table of coordinate systems.

use std::cell::Cell;
use std::ffi::CStr;

use dggs_core::raster::Crs;
use dggs_core::{Error, Result};
use pgrx::pg_sys::panic::CaughtError;
use pgrx::pg_sys::{self, Datum, InvalidOid, Oid};
use pgrx::{PgMemoryContexts, PgSqlErrorCode, PgTryBuilder};

use super::args::{FromSql, with_bytes};
use super::results::Value;
use super::{Arg, Call, Reply};

/// A parameter that takes no argument.
#[derive(Clone, Copy)]
pub struct Postgis {
    /// The schema of this extension.
    pub(super) home: Oid,
    from_ewkb: Oid,
    pub(super) transform: Oid,
    as_binary: Oid,
}

/// The function of this extension with that name and those argument types.
pub(super) fn own_function(home: Oid, name: &CStr, arguments: &[Oid]) -> Oid {
    // SAFETY: the list holds two copied strings, and the count is that of the array.
    unsafe {
        let schema = pg_sys::lappend(
            std::ptr::null_mut(),
            pg_sys::makeString(pg_sys::get_namespace_name(home)).cast(),
        );
        let name = pg_sys::lappend(schema, pg_sys::makeString(pg_sys::pstrdup(name.as_ptr())).cast());
        pg_sys::LookupFuncName(name, arguments.len() as i32, arguments.as_ptr(), false)
    }
}

impl Arg for Postgis {
    fn take(call: &mut Call) -> Reply<Self> {
        Self::beside(call.function())
    }
}

impl Postgis {
    /// The PostGIS that a function of this extension was created with.
    pub(super) fn beside(function: Oid) -> Reply<Self> {
        // While the calling function exists, so do the PostGIS functions that it depends on.
        thread_local!(static KNOWN: Cell<Option<(Oid, Postgis)>> = const { Cell::new(None) });
        if let Some((_, known)) = KNOWN.get().filter(|known| known.0 == function) {
            return Ok(known);
        }
        // SAFETY: `_dggs_postgis` takes no argument and returns an array of oids.
        let (home, functions) = unsafe {
            let home = pg_sys::get_func_namespace(function);
            let array = pg_sys::OidFunctionCall0Coll(own_function(home, c"_dggs_postgis", &[]), InvalidOid);
            (home, Vec::<Option<Oid>>::from_sql(array)?)
        };
        let [from_ewkb, transform, as_binary] = [0, 1, 2].map(|i| functions[i].expect("no function is NULL"));
        let postgis = Self { home, from_ewkb, transform, as_binary };
        KNOWN.set(Some((function, postgis)));
        Ok(postgis)
    }

    /// A `geometry` from its extended well-known binary.
    pub fn geometry(self, ewkb: &Vec<u8>) -> Result<Datum> {
        let bytes = ewkb.datum()?.expect("bytes are not NULL");
        // SAFETY: the function takes a bytea.
        Ok(unsafe { pg_sys::OidFunctionCall1Coll(self.from_ewkb, InvalidOid, bytes) })
    }

    /// Transforms all the points as one line, or tells that one of them has no image.
    fn try_all(self, points: &mut [[f64; 2]], from: i32, to: i32) -> Result<bool> {
        // Little-endian, a line, with an SRID. The first point is repeated, since a line needs two.
        let mut line = vec![1, 2, 0, 0, 0x20];
        line.extend([from, points.len() as i32 + 1].into_iter().flat_map(i32::to_le_bytes));
        line.extend(points.iter().chain(&points[..1]).flatten().flat_map(|number| number.to_le_bytes()));
        let geometry = self.geometry(&line)?;
        // SAFETY: each function gets the types that it declares, and the result is a line of as many
        // points in this machine's byte order. ST_Transform holds no lock or pin when PROJ fails, so that
        // one error can be caught without a subtransaction, which a parallel worker could not start.
        unsafe {
            let moved = PgTryBuilder::new(|| {
                Some(pg_sys::OidFunctionCall2Coll(self.transform, InvalidOid, geometry, Datum::from(to)))
            })
            .catch_others(|error| match &error {
                CaughtError::PostgresError(report) if report.message().starts_with("transform: ") => None,
                CaughtError::PostgresError(report) if report.message().starts_with("Cannot find SRID") => {
                    let hint = "Use an SRID of spatial_ref_sys, or add this one there.";
                    super::call::raise(
                        PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
                        Error::invalid(report.message(), hint),
                    )
                }
                _ => error.rethrow(),
            })
            .execute();
            let Some(moved) = moved else { return Ok(false) };
            with_bytes(pg_sys::OidFunctionCall1Coll(self.as_binary, InvalidOid, moved), |bytes| {
                let numbers = bytes[9..].as_chunks().0.iter().map(|&number| f64::from_ne_bytes(number));
                points
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(numbers)
                    .for_each(|(out, number)| *out = number + 0.0 * number);
            });
        }
        Ok(true)
    }
}

impl Crs for Postgis {
    fn transform(&self, points: &mut [[f64; 2]], from: i32, to: i32) -> Result<()> {
        super::work().stop.check()?;
        // SAFETY: nothing that is allocated in the scratch context outlives it.
        let done = points.is_empty()
            || unsafe {
                PgMemoryContexts::new("dggs transform").switch_to(|_| self.try_all(points, from, to))
            }?;
        match points {
            _ if done => {}
            [point] => *point = [f64::NAN; 2],
            _ => points
                .chunks_mut(points.len().div_ceil(8))
                .try_for_each(|part| self.transform(part, from, to))?,
        }
        Ok(())
    }
}
