//! Reads a table of raster tiles with the caller's rights, a few rows at a time.

use std::ffi::{CStr, CString, OsStr, c_char};
use std::fs::OpenOptions;
use std::os::unix::ffi::OsStrExt;

use dggs_core::Error;
use dggs_core::raster::{Band, Mosaic, MosaicBuilder};
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::{self, Datum, Oid};

use super::args::FromSql;
use super::{Arg, Call, Halt, Postgis, Reply};

/// The arguments `tiles regclass, raster_column name, band int`.
pub struct TileTable {
    /// The query for all tiles, and the condition that keeps those in a box. Names in them are quoted.
    select: Vec<u8>,
    in_box: Vec<u8>,
    band: i32,
}

/// # Safety
/// `name` must be a C string.
unsafe fn quoted(name: *const c_char) -> Vec<u8> {
    // SAFETY: PostgreSQL returns a C string for one.
    unsafe { CStr::from_ptr(pg_sys::quote_identifier(name)) }.to_bytes().to_vec()
}

impl Arg for TileTable {
    fn take(call: &mut Call) -> Reply<Self> {
        let (postgis, table): (Postgis, Oid) = (call.take()?, call.take()?);
        let (column, band) = (call.next()?.cast_mut_ptr::<c_char>(), call.take()?);
        let refuse = |code, message: String| {
            Halt::Refused(code, Error::invalid(message, "Name a table and its column of type raster."))
        };
        // SAFETY: a `name` is a C string, and the catalog look-ups are checked for NULL.
        unsafe {
            let table_name = pg_sys::get_rel_name(table);
            if table_name.is_null() {
                return Err(refuse(
                    PgSqlErrorCode::ERRCODE_UNDEFINED_TABLE,
                    format!("there is no table with oid {}", table.to_u32()),
                ));
            }
            let show = |name: *const c_char| CStr::from_ptr(name).to_string_lossy().into_owned();
            let (number, place) = (
                pg_sys::get_attnum(table, column),
                format!("column \"{}\" of \"{}\"", show(column), show(table_name)),
            );
            if number <= 0 {
                return Err(refuse(
                    PgSqlErrorCode::ERRCODE_UNDEFINED_COLUMN,
                    format!("{place} does not exist"),
                ));
            }
            let type_name =
                show(pg_sys::format_type_be(pg_sys::getBaseType(pg_sys::get_atttype(table, number))));
            if type_name.rsplit('.').next() != Some("raster") {
                return Err(refuse(
                    PgSqlErrorCode::ERRCODE_DATATYPE_MISMATCH,
                    format!("{place} has type {type_name}, not raster"),
                ));
            }
            let schema = |namespace| quoted(pg_sys::get_namespace_name(namespace));
            let (home, gis) = (schema(postgis.home), schema(pg_sys::get_func_namespace(postgis.transform)));
            let (column, table) =
                (quoted(column), [schema(pg_sys::get_rel_namespace(table)), quoted(table_name)].join(&b'.'));
            let select =
                [b"SELECT ", &home[..], b"._dggs_band(t.", &column, b", $1) FROM ", &table, b" t"].concat();
            let hull = [b" WHERE ", &gis[..], b".st_convexhull(t.", &column, b") OPERATOR(", &gis, b".&&) "]
                .concat();
            Ok(Self {
                select,
                in_box: [&hull[..], &gis, b".st_makeenvelope($2, $3, $4, $5, $6)"].concat(),
                band,
            })
        }
    }
}

impl TileTable {
    /// Hands `visit` the tiles, or those in a box of an SRID, until it returns false.
    fn scan(&self, within: Option<([f64; 4], i32)>, mut visit: impl FnMut(Band) -> Reply<bool>) -> Reply<()> {
        let query = [&self.select[..], if within.is_some() { &self.in_box } else { &[] }].concat();
        let query = CString::new(query).expect("names hold no zero byte");
        let (corners, srid) = within.unwrap_or_default();
        let [x0, y0, x1, y1] = corners.map(|edge| Datum::from(edge.to_bits()));
        let (int, float) = (pg_sys::INT4OID, pg_sys::FLOAT8OID);
        let (mut types, mut values) =
            ([int, float, float, float, float, int], [self.band.into(), x0, y0, x1, y1, srid.into()]);
        // SAFETY: the arguments match their types, and the one column is a bytea. If PostgreSQL raises an
        // error, the abort closes the cursor and the connection.
        unsafe {
            pg_sys::SPI_connect();
            let null = std::ptr::null();
            let cursor = pg_sys::SPI_cursor_open_with_args(
                null,
                query.as_ptr(),
                6,
                types.as_mut_ptr(),
                values.as_mut_ptr(),
                null,
                true,
                0,
            );
            let mut next = || {
                super::work().stop.check()?;
                pg_sys::SPI_cursor_fetch(cursor, true, 1);
                let (table, found, mut is_null) = (pg_sys::SPI_tuptable, pg_sys::SPI_processed > 0, true);
                let datum =
                    found.then(|| pg_sys::SPI_getbinval(*(*table).vals, (*table).tupdesc, 1, &mut is_null));
                let tile = datum.filter(|_| !is_null).map_or(Err(Halt::Null), |datum| Band::from_sql(datum));
                pg_sys::SPI_freetuptable(table);
                match tile {
                    Err(Halt::Null) => Ok(found),
                    tile => visit(tile?),
                }
            };
            let result = std::iter::repeat_with(&mut next).find(|more| !matches!(more, Ok(true)));
            pg_sys::SPI_cursor_close(cursor);
            pg_sys::SPI_finish();
            result.expect("the search ends only at a result").map(drop)
        }
    }

    pub fn first(&self) -> Reply<Band> {
        let mut first = None;
        self.scan(None, |band| Ok(first.replace(band).is_some()))?;
        first.ok_or(Halt::Null)
    }

    /// Hands `run` the tiles, or those in a box of an SRID, as one raster.
    pub fn with_mosaic(
        &self,
        within: Option<([f64; 4], i32)>,
        run: impl FnOnce(&Mosaic) -> Reply<()>,
    ) -> Reply<()> {
        // PostgreSQL names the file and removes it after an error or a crash. Workers use our own handle.
        // SAFETY: the path of an open file is a C string.
        let (temporary, path) = unsafe {
            pg_sys::PrepareTempTablespaces();
            let temporary = pg_sys::OpenTemporaryFile(false);
            (temporary, CStr::from_ptr(pg_sys::FilePathName(temporary)))
        };
        let read = || {
            let file = OpenOptions::new().read(true).write(true).open(OsStr::from_bytes(path.to_bytes()));
            let file =
                file.map_err(|cause| Error::limit(format!("could not open a temporary file: {cause}"), ""))?;
            let mut builder = MosaicBuilder::new(Some(file));
            self.scan(within, |band| {
                super::work().check_memory(builder.index_bytes(), None)?;
                Ok(builder.push(band).map(|()| true)?)
            })?;
            run(&builder.finish().ok_or(Halt::Null)?)
        };
        let result = read();
        // SAFETY: the file is open, and nothing uses it any more.
        unsafe { pg_sys::FileClose(temporary) };
        result
    }
}
