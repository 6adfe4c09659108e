//! Text between the encoding of the database and Rust's UTF-8.

use std::ffi::{CStr, c_char};

use dggs_core::Result;
use pgrx::pg_sys::{self, Datum};

use super::args::with_bytes;
use super::results::varlena;
use super::{FromSql, Reply, Value};

const UTF8: i32 = pg_sys::pg_enc::PG_UTF8 as i32;

/// ASCII is the same in every server encoding, and `SQL_ASCII` declares none.
fn needs_conversion(bytes: &[u8]) -> bool {
    // SAFETY: this only reads a setting.
    !bytes.is_ascii()
        && ![UTF8, pg_sys::pg_enc::PG_SQL_ASCII as i32].contains(&unsafe { pg_sys::GetDatabaseEncoding() })
}

pub(super) fn from_server(bytes: &[u8]) -> String {
    if !needs_conversion(bytes) {
        return String::from_utf8_lossy(bytes).into_owned();
    }
    // SAFETY: the length is that of the bytes. Since they are converted, the result is a new C string.
    let converted =
        unsafe { CStr::from_ptr(pg_sys::pg_server_to_any(bytes.as_ptr().cast(), bytes.len() as i32, UTF8)) };
    converted.to_string_lossy().into_owned()
}

/// A C string in the current memory context.
pub(super) fn to_server(text: &str) -> *mut c_char {
    // SAFETY: both read no more than that many bytes, and return a new C string.
    unsafe {
        if needs_conversion(text.as_bytes()) {
            pg_sys::pg_any_to_server(text.as_ptr().cast(), text.len() as i32, UTF8)
        } else {
            pg_sys::pnstrdup(text.as_ptr().cast(), text.len())
        }
    }
}

impl FromSql for String {
    const SQL_TYPE: &str = "text";

    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: text has variable length.
        Ok(unsafe { with_bytes(datum, from_server) })
    }
}

impl Value for &str {
    const SQL_TYPE: &'static str = "text";

    fn datum(&self) -> Result<Option<Datum>> {
        let bytes = if self.is_ascii() {
            self.as_bytes()
        } else {
            // SAFETY: the converted text is a C string.
            unsafe { CStr::from_ptr(to_server(self)) }.to_bytes()
        };
        varlena(bytes.len(), |append| append(bytes))
    }
}

impl Value for String {
    const SQL_TYPE: &str = "text";

    fn datum(&self) -> Result<Option<Datum>> {
        self.as_str().datum()
    }
}

/// The text of a type's input and output functions.
pub struct CText(pub String);

impl FromSql for CText {
    const SQL_TYPE: &str = "cstring";

    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: a cstring ends with a zero.
        Ok(Self(from_server(unsafe { CStr::from_ptr(datum.cast_mut_ptr()) }.to_bytes())))
    }
}

impl Value for CText {
    const SQL_TYPE: &str = "cstring";

    fn datum(&self) -> Result<Option<Datum>> {
        Ok(Some(to_server(&self.0).into()))
    }
}

/// An identifier, as the catalog spells it.
pub struct Name(pub(super) std::ffi::CString);

impl Name {
    /// # Safety
    /// `name` must be a C string.
    pub(super) unsafe fn new(name: *const c_char) -> Self {
        // SAFETY: the caller promises that.
        Self(unsafe { CStr::from_ptr(name) }.to_owned())
    }

    /// For a query, in the encoding of the database.
    pub(super) fn quoted(&self) -> Vec<u8> {
        // SAFETY: PostgreSQL returns a C string for one.
        unsafe { CStr::from_ptr(pg_sys::quote_identifier(self.0.as_ptr())) }.to_bytes().to_vec()
    }
}

impl std::fmt::Display for Name {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&from_server(self.0.as_bytes()))
    }
}

impl FromSql for Name {
    const SQL_TYPE: &str = "name";

    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: a name ends with a zero.
        Ok(unsafe { Self::new(datum.cast_mut_ptr()) })
    }
}
