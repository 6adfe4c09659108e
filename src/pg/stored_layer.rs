//! Three ways to take a `dggs_layer`: whole, by its header alone, or in place for single cells.

use dggs_core::layer::Layer;
use dggs_core::layer::format::{Header, Stored};
use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, Datum};
use pgrx::varlena::{varatt_is_1b_e, varlena_to_byte_slice, varsize_any, vartag_1b_e};

use super::args::{FromSql, with_bytes};
use super::{Arg, Call, Reply};

impl FromSql for Layer {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: a layer has variable length.
        Ok(unsafe { with_bytes(datum, |bytes| Stored::new(bytes)?.unpack(&super::work())) }?)
    }
}

pub struct LayerHeader(pub Header);

impl FromSql for LayerHeader {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        // SAFETY: a layer has variable length, and so has a slice of it.
        let start = unsafe {
            varlena_to_byte_slice(pg_sys::pg_detoast_datum_slice(datum.cast_mut_ptr(), 0, Header::LEN as i32))
        };
        Ok(Self(Header::read(start)?))
    }
}

/// A layer's bytes. One that is stored out of line is fetched once for all the rows of a query.
pub struct CachedLayer(*const [u8]);

/// The pointers to out-of-line values, and the values, the last used first.
type Fetched = Vec<(Box<[u8]>, Box<[u8]>)>;

/// A join with a table of tiles comes back to the same few, so keep as many as fit in this.
const CACHE_BYTES: usize = 64 << 20;

impl CachedLayer {
    pub fn stored(&self) -> Reply<Stored<'_>> {
        // SAFETY: the bytes are the argument's or the cache's, and both outlive the call.
        Ok(Stored::new(unsafe { &*self.0 })?)
    }
}

impl Arg for CachedLayer {
    fn take(call: &mut Call) -> Reply<Self> {
        let datum = call.next()?;
        // SAFETY: a layer has variable length. Only this code uses the function's `fn_extra`.
        unsafe {
            let value = datum.cast_mut_ptr::<pg_sys::varlena>();
            if !varatt_is_1b_e(value)
                || u32::from(vartag_1b_e(value)) != pg_sys::vartag_external::VARTAG_ONDISK
            {
                return Ok(Self(varlena_to_byte_slice(pg_sys::pg_detoast_datum_packed(value))));
            }
            let info = &mut *(*call.fcinfo).flinfo;
            if info.fn_extra.is_null() {
                info.fn_extra =
                    PgMemoryContexts::For(info.fn_mcxt).leak_and_drop_on_delete(Fetched::new()).cast();
            }
            let (fetched, pointer) = (
                &mut *info.fn_extra.cast::<Fetched>(),
                std::slice::from_raw_parts(value.cast::<u8>(), varsize_any(value)),
            );
            match fetched.iter().position(|entry| *entry.0 == *pointer) {
                Some(at) => fetched[..=at].rotate_right(1),
                None => {
                    let mut total = 0;
                    fetched.retain(|entry| {
                        total += entry.1.len().max(CACHE_BYTES / 256);
                        total <= CACHE_BYTES
                    });
                    fetched.insert(0, (pointer.into(), with_bytes(datum, |bytes| bytes.into())));
                }
            }
            Ok(Self(&raw const *fetched[0].1))
        }
    }
}
