//! How each type of result becomes a datum.

use dggs_core::layer::Layer;
use dggs_core::layer::format::Header;
use dggs_core::{Cell, Error, Result};
use pgrx::pg_sys::{self, Datum};

use super::{Call, Reply};

/// PostgreSQL allocates less than a gigabyte at a time.
const MAX_ALLOCATION: usize = (1 << 30) - 64;

/// A result or a column. `None` is NULL.
pub trait Value {
    fn datum(&self) -> Result<Option<Datum>>;
}

pub trait IntoSql {
    fn into_sql(self, call: &Call) -> Reply<Option<Datum>>;
}

impl<T: Value> IntoSql for T {
    #[inline]
    fn into_sql(self, _: &Call) -> Reply<Option<Datum>> {
        Ok(self.datum()?)
    }
}

/// A variable-length datum in the current memory context, whose payload `fill` writes.
fn varlena(len: usize, fill: impl FnOnce(&mut [u8])) -> Result<Option<Datum>> {
    if len > MAX_ALLOCATION {
        let message = format!("a result of {} MB is larger than PostgreSQL can hold in one value", len >> 20);
        return Err(Error::limit(message, "Use a smaller area or a coarser resolution."));
    }
    // SAFETY: the allocation has room for the 4-byte header and `len` zeroed bytes.
    unsafe {
        let datum = pg_sys::palloc0(len + 4).cast::<u8>();
        pgrx::set_varsize_4b(datum.cast(), len as i32 + 4);
        fill(std::slice::from_raw_parts_mut(datum.add(4), len));
        Ok(Some(datum.into()))
    }
}

macro_rules! by_value {
    ($($type:ty: $value:ident => $bits:expr),+) => {$(
        impl Value for $type {
            #[inline]
            fn datum(&self) -> Result<Option<Datum>> {
                let $value = *self;
                Ok($bits)
            }
        }
    )+};
}
by_value!(bool: value => Some(value.into()), i32: value => Some(value.into()), i64: value => Some(value.into()));
by_value!(Cell: cell => Some(i64::from(cell).into()), Datum: datum => Some(datum));
// NaN stands for a missing number.
by_value!(f64: value => (!value.is_nan()).then(|| value.to_bits().into()));

/// What a set-returning function gives, once it has filled its rows.
impl Value for () {
    fn datum(&self) -> Result<Option<Datum>> {
        Ok(Some(Datum::null()))
    }
}

impl<T: Value> Value for Option<T> {
    #[inline]
    fn datum(&self) -> Result<Option<Datum>> {
        self.as_ref().map_or(Ok(None), Value::datum)
    }
}

/// `bytea`, or a type with the same layout.
impl Value for Vec<u8> {
    fn datum(&self) -> Result<Option<Datum>> {
        varlena(self.len(), |out| out.copy_from_slice(self))
    }
}

/// `text`. Ours is ASCII, which every server encoding has.
impl Value for &str {
    fn datum(&self) -> Result<Option<Datum>> {
        varlena(self.len(), |out| out.copy_from_slice(self.as_bytes()))
    }
}

impl Value for String {
    fn datum(&self) -> Result<Option<Datum>> {
        self.as_str().datum()
    }
}

/// A layer without cells is NULL.
impl Value for Layer {
    fn datum(&self) -> Result<Option<Datum>> {
        if self.is_empty() {
            return Ok(None);
        }
        let header = Header::of(self)?;
        varlena(header.total_len(), |out| header.write(self, out))
    }
}

/// `cstring`.
pub struct CString(pub String);

impl Value for CString {
    fn datum(&self) -> Result<Option<Datum>> {
        // SAFETY: PostgreSQL copies at most that many bytes, and adds the zero.
        Ok(Some(unsafe { pg_sys::pnstrdup(self.0.as_ptr().cast(), self.0.len()) }.into()))
    }
}

/// The datums of a row, and which are NULL.
pub(super) fn columns<const N: usize>(values: [&dyn Value; N]) -> Result<([Datum; N], [bool; N])> {
    let (mut datums, mut nulls) = ([Datum::null(); N], [true; N]);
    for (i, value) in values.into_iter().enumerate() {
        if let Some(datum) = value.datum()? {
            (datums[i], nulls[i]) = (datum, false);
        }
    }
    Ok((datums, nulls))
}

/// One row of the function's composite result type.
pub struct Record<const N: usize>([Datum; N], [bool; N]);

impl<const N: usize> Record<N> {
    pub fn new(values: [&dyn Value; N]) -> Reply<Self> {
        let (datums, nulls) = columns(values)?;
        Ok(Self(datums, nulls))
    }
}

/// The declared columns of the function's result.
pub(super) fn result_columns(call: &Call) -> pg_sys::TupleDesc {
    let (mut scalar, mut description) = (pg_sys::InvalidOid, std::ptr::null_mut());
    // SAFETY: `fcinfo` is valid, and a new description of one column is filled in before it is used.
    unsafe {
        pg_sys::get_call_result_type(call.fcinfo, &mut scalar, &mut description);
        if description.is_null() {
            description = pg_sys::CreateTemplateTupleDesc(1);
            pg_sys::TupleDescInitEntry(description, 1, c"value".as_ptr(), scalar, -1, 0);
        }
        pg_sys::BlessTupleDesc(description)
    }
}

impl<const N: usize> IntoSql for Record<N> {
    fn into_sql(mut self, call: &Call) -> Reply<Option<Datum>> {
        let description = result_columns(call);
        // SAFETY: there is a datum for each column, of the type that sql/ declares.
        unsafe {
            assert_eq!((*description).natts as usize, N, "the result's columns match its declaration");
            let tuple = pg_sys::heap_form_tuple(description, self.0.as_mut_ptr(), self.1.as_mut_ptr());
            Ok(Some(pg_sys::HeapTupleHeaderGetDatum((*tuple).t_data)))
        }
    }
}
