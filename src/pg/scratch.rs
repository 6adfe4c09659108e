//! A temporary file for raster tiles.

use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::os::unix::ffi::OsStrExt;

use dggs_core::raster::Scratch;
use dggs_core::{Error, Result};
use pgrx::pg_sys;

use super::interrupts::guarded;

/// PostgreSQL names it, counts it against `temp_file_limit`, and removes it after an error or a crash.
pub(super) struct ScratchFile {
    file: pg_sys::File,
    len: u64,
}

fn failed(cause: std::io::Error) -> Error {
    Error::limit(
        format!("could not use the temporary file for raster tiles: {cause}"),
        "Check the free space on the server's disk.",
    )
}

impl ScratchFile {
    pub fn new() -> Self {
        // SAFETY: a function is only called in a transaction.
        unsafe {
            pg_sys::PrepareTempTablespaces();
            Self { file: pg_sys::OpenTemporaryFile(false), len: 0 }
        }
    }

    /// After an error of PostgreSQL this is not reached, and the abort closes the file.
    pub fn close(self) {
        // SAFETY: the file is open, and this value is its only handle.
        let _ = guarded(|| unsafe { pg_sys::FileClose(self.file) });
    }
}

impl Scratch for ScratchFile {
    fn append(&mut self, bytes: &[u8]) -> Result<u64> {
        let start = self.len;
        let mut rest = bytes;
        while !rest.is_empty() {
            // SAFETY: the file is open, and the bytes are only read.
            let written = guarded(|| unsafe {
                pg_sys::FileWrite(
                    self.file,
                    rest.as_ptr().cast_mut().cast(),
                    rest.len() as _,
                    self.len as _,
                    0,
                )
            })?;
            if written <= 0 {
                return Err(failed(std::io::Error::last_os_error()));
            }
            rest = &rest[written as usize..];
            self.len += written as u64;
        }
        Ok(start)
    }

    fn reader(&self) -> Result<File> {
        // SAFETY: the path of an open file is a C string.
        let path = unsafe { CStr::from_ptr(pg_sys::FilePathName(self.file)) };
        File::open(OsStr::from_bytes(path.to_bytes())).map_err(failed)
    }
}
