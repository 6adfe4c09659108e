//! Calls a plain Rust function from SQL: its parameter types say how to read the arguments.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use dggs_core::{Error, ErrorKind};
use pgrx::pg_sys::panic::{CaughtError, ErrorReport, ErrorReportWithLevel};
use pgrx::pg_sys::{self, Datum, FunctionCallInfo};
use pgrx::{PgLogLevel, PgSqlErrorCode, check_for_interrupts};

use super::results::IntoSql;

/// Exports each function under its own name, for `CREATE FUNCTION ... LANGUAGE c`. A shortcut after
/// `unless` may answer first, without the guard against errors.
macro_rules! export {
    ($($name:ident $(unless $shortcut:path)?),+ $(,)?) => {$(
        #[allow(unsafe_code)]
        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_dggs_", stringify!($name)))]
            extern "C" fn info() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(export_name = concat!("dggs_", stringify!($name)))]
            unsafe extern "C-unwind" fn entry(fcinfo: pgrx::pg_sys::FunctionCallInfo) -> pgrx::pg_sys::Datum {
                // SAFETY: PostgreSQL calls this with the arguments that sql/ declares for it.
                unsafe {
                    $(if let Some(result) = $shortcut(fcinfo) {
                        return result;
                    })?
                    $crate::pg::dispatch(fcinfo, $name)
                }
            }
        };
    )+};
}

/// Why a binding ends without a value.
pub enum Halt {
    /// A required argument is NULL or empty, so the result is NULL or has no rows.
    Null,
    Error(Error),
    /// An error whose cause only PostgreSQL has a code for.
    Refused(PgSqlErrorCode, Error),
}

pub type Reply<T> = Result<T, Halt>;

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

/// A call in progress. Only [`dispatch`] makes one, so `fcinfo` is valid.
pub struct Call {
    pub(super) fcinfo: FunctionCallInfo,
    next: usize,
}

impl Call {
    pub(super) fn peek(&self) -> Option<Datum> {
        // SAFETY: `fcinfo` is valid, and holds `nargs` arguments.
        let args = unsafe { (*self.fcinfo).args.as_slice((*self.fcinfo).nargs as usize) };
        args.get(self.next).filter(|arg| !arg.isnull).map(|arg| arg.value)
    }

    pub(super) fn next(&mut self) -> Reply<Datum> {
        let datum = self.peek();
        self.next += 1;
        datum.ok_or(Halt::Null)
    }

    pub(super) fn function(&self) -> pg_sys::Oid {
        // SAFETY: `fcinfo` is valid, and calls from SQL always have `flinfo`.
        unsafe { (*(*self.fcinfo).flinfo).fn_oid }
    }

    pub fn take<T: Arg>(&mut self) -> Reply<T> {
        T::take(self)
    }
}

/// A parameter of a binding. It reads the next arguments, whose SQL types must match it.
pub trait Arg: Sized {
    fn take(call: &mut Call) -> Reply<Self>;
}

impl<T: Arg> Arg for Option<T> {
    fn take(call: &mut Call) -> Reply<Self> {
        match T::take(call) {
            Err(Halt::Null) => Ok(None),
            other => other.map(Some),
        }
    }
}

pub trait Binding<Args> {
    fn run(self, call: &mut Call) -> Reply<Option<Datum>>;
}

macro_rules! binding {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<Function: FnOnce($first, $($rest),*) -> Reply<Out>, Out: IntoSql, $first: Arg, $($rest: Arg),*>
            Binding<($first, $($rest),*)> for Function
        {
            #[inline]
            fn run(self, call: &mut Call) -> Reply<Option<Datum>> {
                self($first::take(call)?, $($rest::take(call)?),*)?.into_sql(call)
            }
        }
        binding!($($rest)*);
    };
}
binding!(A B C D E F G);

/// Runs `binding` and raises its error, if any, once its threads are idle and its memory is freed.
///
/// # Safety
/// `fcinfo` must be PostgreSQL's, with arguments and result of the types that `binding` expects.
pub unsafe fn dispatch<Args>(fcinfo: FunctionCallInfo, binding: impl Binding<Args>) -> Datum {
    let run = || {
        super::backend::begin_call(Call { fcinfo, next: 0 }.function());
        let outcome = catch_unwind(AssertUnwindSafe(|| binding.run(&mut Call { fcinfo, next: 0 })));
        super::backend::end_call(!matches!(outcome, Ok(Ok(_) | Err(Halt::Null))));
        match outcome {
            Ok(Ok(Some(datum))) => datum,
            Ok(Ok(None) | Err(Halt::Null)) => {
                // SAFETY: `fcinfo` is valid.
                unsafe { (*fcinfo).isnull = true };
                Datum::null()
            }
            Ok(Err(Halt::Error(error))) => raise(code_of(error.kind), error),
            Ok(Err(Halt::Refused(code, error))) => raise(code, error),
            // PostgreSQL's own errors travel through Rust as panics.
            Err(payload) if payload.is::<CaughtError>() || payload.is::<ErrorReportWithLevel>() => {
                resume_unwind(payload)
            }
            Err(payload) => report_bug(payload),
        }
    };
    // SAFETY: this is the outermost Rust frame of the call.
    unsafe { pgrx::pgrx_extern_c_guard(run) }
}

fn code_of(kind: ErrorKind) -> PgSqlErrorCode {
    match kind {
        ErrorKind::InvalidText => PgSqlErrorCode::ERRCODE_INVALID_TEXT_REPRESENTATION,
        ErrorKind::InvalidBytes => PgSqlErrorCode::ERRCODE_INVALID_BINARY_REPRESENTATION,
        ErrorKind::LimitExceeded => PgSqlErrorCode::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        ErrorKind::Cancelled => PgSqlErrorCode::ERRCODE_QUERY_CANCELED,
        _ => PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE,
    }
}

#[cold]
pub(super) fn raise(code: PgSqlErrorCode, error: Error) -> ! {
    // If the work was cancelled, PostgreSQL knows why.
    check_for_interrupts!();
    let report = ErrorReport::new(code, error.message, "dggs");
    (if error.hint.is_empty() { report } else { report.set_hint(error.hint) }).report(PgLogLevel::ERROR);
    unreachable!("an ERROR does not return")
}

#[cold]
fn report_bug(payload: Box<dyn std::any::Any + Send>) -> Datum {
    let text =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
    let detail = ErrorReport::new(
        PgSqlErrorCode::ERRCODE_INTERNAL_ERROR,
        format!("dggs: {}", text.unwrap_or("panic")),
        "dggs",
    );
    detail.report(PgLogLevel::LOG_SERVER_ONLY);
    let error = Error::invalid(
        "dggs met an internal error",
        "Nothing was changed. Please report it, with the query and the server's log.",
    );
    raise(PgSqlErrorCode::ERRCODE_INTERNAL_ERROR, error)
}
