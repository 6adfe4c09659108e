//! How each type of parameter is read from a datum.

use std::ffi::CStr;
use std::str::FromStr;

use dggs_core::geometry::{Shape, wkb};
use dggs_core::raster::Band;
use dggs_core::{Cell, Error};
use pgrx::pg_sys::{self, Datum};
use pgrx::varlena::varlena_to_byte_slice;

use super::{Arg, Call, Halt, Reply};

/// A type that can be read from one datum, alone or in an array.
pub trait FromSql: Sized {
    /// # Safety
    /// `datum` must hold a value of the SQL type that goes with `Self`.
    unsafe fn from_sql(datum: Datum) -> Reply<Self>;
}

impl<T: FromSql> Arg for T {
    #[inline]
    fn take(call: &mut Call) -> Reply<Self> {
        // SAFETY: the declaration in sql/ matches the binding's parameters.
        unsafe { T::from_sql(call.next()?) }
    }
}

/// Hands `read` the payload of a variable-length datum, and frees the copy that unpacking may make.
pub(super) unsafe fn with_bytes<T>(datum: Datum, read: impl FnOnce(&[u8]) -> T) -> T {
    // SAFETY: the caller passes a variable-length datum.
    unsafe {
        let plain = pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr());
        let result = read(varlena_to_byte_slice(plain));
        if plain != datum.cast_mut_ptr() {
            pg_sys::pfree(plain.cast());
        }
        result
    }
}

macro_rules! by_value {
    ($($type:ty: $bits:ident => $value:expr),+) => {$(
        impl FromSql for $type {
            #[inline]
            unsafe fn from_sql(datum: Datum) -> Reply<Self> {
                let $bits = datum.value() as u64;
                Ok($value)
            }
        }
    )+};
}
by_value!(bool: bits => bits as u8 != 0, i32: bits => bits as i32, i64: bits => bits as i64, f64: bits => f64::from_bits(bits));
by_value!(Cell: bits => Cell::from_stored(bits as i64), pg_sys::Oid: bits => (bits as u32).into());

impl FromSql for String {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: text has variable length.
        Ok(unsafe { with_bytes(datum, |bytes| String::from_utf8_lossy(bytes).into_owned()) })
    }
}

/// `bytea`.
impl FromSql for Box<[u8]> {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: bytea has variable length.
        Ok(unsafe { with_bytes(datum, |bytes| bytes.into()) })
    }
}

/// `cstring`.
impl FromSql for super::CString {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: a cstring ends with a zero.
        Ok(Self(unsafe { CStr::from_ptr(datum.cast_mut_ptr()) }.to_string_lossy().into_owned()))
    }
}

/// The name of a grid or a method, as `text`.
pub struct Parsed<T>(pub T);

impl<T: FromStr<Err = Error>> FromSql for Parsed<T> {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: text has variable length.
        Ok(Self(unsafe { with_bytes(datum, |bytes| String::from_utf8_lossy(bytes).parse()) }?))
    }
}

/// A geometry, as the `bytea` that `_dggs_wkb` makes.
impl FromSql for Shape {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        let read = |bytes: &[u8]| {
            // Each vertex of 16 bytes becomes an edge of 120, in up to two lists.
            super::work().check_memory(20.0 * bytes.len() as f64, None)?;
            wkb::read(bytes)
        };
        // SAFETY: bytea has variable length.
        Ok(unsafe { with_bytes(datum, read) }?)
    }
}

/// A raster, as the `bytea` that `_dggs_band` makes. One without pixels counts as NULL.
impl FromSql for Band {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        let copy =
            |bytes: &[u8]| super::work().check_memory(bytes.len() as f64, None).map(|()| bytes.to_vec());
        // SAFETY: bytea has variable length.
        Band::read(unsafe { with_bytes(datum, copy) }?)?.ok_or(Halt::Null)
    }
}

/// An array of any shape, in storage order.
impl<T: FromSql> FromSql for Vec<Option<T>> {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        let (mut datums, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
        let (mut length, mut by_value, mut align) = (0, false, 0);
        // SAFETY: the datum is an array of T's SQL type, and PostgreSQL fills `count` places of each list.
        unsafe {
            let array = pg_sys::pg_detoast_datum(datum.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
            let element = (*array).elemtype;
            pg_sys::get_typlenbyvalalign(element, &mut length, &mut by_value, &mut align);
            pg_sys::deconstruct_array(
                array,
                element,
                length.into(),
                by_value,
                align,
                &mut datums,
                &mut nulls,
                &mut count,
            );
            let read = |i: usize| {
                super::work().stop.check()?;
                if *nulls.add(i) { Ok(None) } else { T::from_sql(*datums.add(i)).map(Some) }
            };
            (0..count as usize).map(read).collect()
        }
    }
}

/// All the bytes that a client sent for a value in binary form.
pub struct Message(pub Vec<u8>);

impl FromSql for Message {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: the argument of a receive function is a StringInfo, with `len` bytes.
        unsafe {
            let message = &mut *datum.cast_mut_ptr::<pg_sys::StringInfoData>();
            let unread = (message.len - message.cursor) as usize;
            let bytes =
                std::slice::from_raw_parts(message.data.add(message.cursor as usize).cast::<u8>(), unread);
            message.cursor = message.len;
            Ok(Self(bytes.to_vec()))
        }
    }
}
