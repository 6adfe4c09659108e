//! What a binding expects of its SQL declaration, as text for tests/test_boundary.py.

use pgrx::pg_sys::{Datum, FunctionCallInfo};

use super::{Call, Reuse, Row, dispatch};

/// Lines of `in NAME TYPE`, `out NAME TYPE` and `set`. A lone result is named `-`.
#[derive(Default)]
pub struct Signature(Vec<String>);

impl Signature {
    /// `pattern` is the parameter as it is written, perhaps with `mut` or an underscore.
    pub fn argument(&mut self, pattern: &str, sql_type: &str) {
        let name = pattern.split_whitespace().last().unwrap_or_default().trim_start_matches('_');
        self.0.push(format!("in {name} {sql_type}"));
    }

    pub fn result(&mut self, name: &str, sql_type: &str) {
        self.0.push(format!("out {name} {sql_type}"));
    }

    pub fn columns<R: Row>(&mut self) {
        R::COLUMNS.iter().for_each(|(name, sql_type)| self.result(name, sql_type));
    }

    pub fn returns_set(&mut self) {
        self.0.push("set".to_owned());
    }

    /// # Safety
    /// `fcinfo` must be PostgreSQL's, for a function that returns `text`.
    pub unsafe fn answer(fcinfo: FunctionCallInfo, describe: fn(&mut Self)) -> Datum {
        let text = |_: &mut Call| {
            let mut signature = Self::default();
            describe(&mut signature);
            signature.0.join("\n")
        };
        // SAFETY: the caller promises that.
        unsafe { dispatch(fcinfo, Reuse::Never, text) }
    }
}
