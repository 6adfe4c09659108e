//! A `dggs_layer` of which only the pages that are read come from its TOAST table.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;

use dggs_core::layer::partial::Bytes;
use pgrx::pg_sys::{self, Datum};
use pgrx::varlena::varlena_to_byte_slice;

use super::memo::{site, toast_pointer};
use super::{Arg, Call, Halt, Reply, Reuse, Signature};

/// Eight of PostgreSQL's chunks. A smaller page would cost about as much to find.
const PAGE_BYTES: usize = 8 * 1996;
/// A place in a query keeps so many pages, 32 MB.
const MOST_PAGES: usize = 2048;
/// A pointer has two bytes of header, the value's size with its own header, and its size in the table.
const SIZES: std::ops::Range<usize> = 2..10;
const VALUE_HEADER: u32 = 4;

/// The pages of the layer that a place in a query has read last.
#[derive(Default)]
struct Pages {
    pointer: Vec<u8>,
    by_number: BTreeMap<usize, Rc<[u8]>>,
    /// The last two that were read, with their offsets: mostly one of runs and one of values.
    recent: [Option<(usize, Rc<[u8]>)>; 2],
}

/// It calls PostgreSQL, so no worker may run while it is read.
pub struct PagedLayer(Source);

enum Source {
    Memory(*const [u8]),
    Table { datum: Datum, page_bytes: usize, pages: *const RefCell<Pages> },
}

fn fetch(datum: Datum, start: usize, len: usize) -> Rc<[u8]> {
    // SAFETY: the datum is a layer, which has variable length. The slice is a copy.
    unsafe {
        let slice = pg_sys::pg_detoast_datum_slice(datum.cast_mut_ptr(), start as i32, len as i32);
        let bytes = varlena_to_byte_slice(slice).into();
        pg_sys::pfree(slice.cast());
        bytes
    }
}

impl Bytes for PagedLayer {
    fn copy(&self, mut at: usize, mut out: &mut [u8]) {
        let (datum, page_bytes, pages) = match self.0 {
            // SAFETY: the argument's bytes outlive the call.
            Source::Memory(bytes) => return out.copy_from_slice(&unsafe { &*bytes }[at..][..out.len()]),
            // SAFETY: so does its site.
            Source::Table { datum, page_bytes, pages } => (datum, page_bytes, unsafe { &*pages }),
        };
        let Pages { by_number, recent, .. } = &mut *pages.borrow_mut();
        while !out.is_empty() {
            let holds = |page: &Option<(usize, Rc<[u8]>)>| {
                page.as_ref().is_some_and(|page| (page.0..page.0 + page_bytes).contains(&at))
            };
            if !holds(&recent[0]) {
                recent.swap(0, 1);
            }
            if !holds(&recent[0]) {
                if by_number.len() > MOST_PAGES {
                    by_number.clear();
                }
                let start = at - at % page_bytes;
                let page =
                    by_number.entry(at / page_bytes).or_insert_with(|| fetch(datum, start, page_bytes));
                recent[0] = Some((start, page.clone()));
            }
            let (start, page) = recent[0].as_ref().expect("it was just read");
            let offset = at - start;
            let part = out.split_off_mut(..out.len().min(page_bytes - offset)).expect("it is no longer");
            part.copy_from_slice(&page[offset..][..part.len()]);
            at += part.len();
        }
    }
}

impl Arg for PagedLayer {
    /// Telling whether the layer is the same could cost more than the call.
    const REUSE: Reuse = Reuse::Never;

    fn take(call: &mut Call) -> Reply<Self> {
        let datum = call.next().ok_or(Halt::Null)?;
        // SAFETY: a layer has variable length. A binding has one such parameter, and no other use for its site.
        unsafe {
            let Some(pointer) = toast_pointer(datum) else {
                let whole = pg_sys::pg_detoast_datum_packed(datum.cast_mut_ptr());
                return Ok(Self(Source::Memory(varlena_to_byte_slice(whole))));
            };
            let pages = &*site::<RefCell<Pages>>(call);
            if pages.borrow().pointer != pointer {
                pages.replace(Pages { pointer: pointer.to_vec(), ..Pages::default() });
            }
            let [size, stored] = [0, 1].map(|k| u32::from_ne_bytes(pointer[SIZES].as_chunks().0[k]));
            // A value that has been compressed can only be read from its start.
            let page_bytes = if size - VALUE_HEADER == stored { PAGE_BYTES } else { size as usize };
            Ok(Self(Source::Table { datum, page_bytes, pages }))
        }
    }

    fn describe(name: &str, signature: &mut Signature) {
        signature.argument(name, "dggs_layer");
    }
}
