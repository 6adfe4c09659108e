//! Calls a plain Rust function from SQL, and raises its error once its threads are idle.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use dggs_core::Error;
use pgrx::PgSqlErrorCode;
use pgrx::pg_sys::panic::{CaughtError, ErrorReportWithLevel};
use pgrx::pg_sys::{self, Datum, FunctionCallInfo, NullableDatum};

use super::context::Switched;
use super::report::{self, Report};
use super::{IntoSql, Reuse, Signature, backend, interrupts, memo, memory};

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

/// A call in progress, with a cursor over its arguments.
pub struct Call {
    pub(super) fcinfo: FunctionCallInfo,
    next: usize,
    /// Where to make the result, if not in the current memory context.
    pub(super) result_memory: Option<pg_sys::MemoryContext>,
}

impl Call {
    /// # Safety
    /// `fcinfo` must be valid, with a `flinfo`, for as long as the call is used.
    pub(super) unsafe fn new(fcinfo: FunctionCallInfo) -> Self {
        Self { fcinfo, next: 0, result_memory: None }
    }

    pub(super) fn arguments(&self) -> &[NullableDatum] {
        // SAFETY: `fcinfo` is valid, and holds `nargs` arguments.
        unsafe { (*self.fcinfo).args.as_slice((*self.fcinfo).nargs as usize) }
    }

    /// The next argument, or `None` if it is NULL.
    #[inline]
    pub(super) fn next(&mut self) -> Option<Datum> {
        self.next += 1;
        self.arguments().get(self.next - 1).filter(|argument| !argument.isnull).map(|argument| argument.value)
    }

    pub(super) fn function(&self) -> pg_sys::Oid {
        // SAFETY: `fcinfo` is valid, and has a `flinfo`.
        unsafe { (*(*self.fcinfo).flinfo).fn_oid }
    }

    #[inline]
    pub fn take<T: Arg>(&mut self) -> Reply<T> {
        T::take(self)
    }
}

/// A call of `function` in the current memory context. `None` is a NULL argument.
pub(super) fn new_call(function: pg_sys::Oid, arguments: &[Option<Datum>]) -> FunctionCallInfo {
    let size = size_of::<pg_sys::FunctionCallInfoBaseData>() + arguments.len() * size_of::<NullableDatum>();
    // SAFETY: the allocation has room for the arguments, and zero suits the other fields.
    unsafe {
        let call: FunctionCallInfo = pg_sys::palloc0(size).cast();
        (*call).flinfo = pg_sys::palloc0(size_of::<pg_sys::FmgrInfo>()).cast();
        pg_sys::fmgr_info(function, (*call).flinfo);
        (*call).nargs = arguments.len() as i16;
        for (out, argument) in (*call).args.as_mut_slice(arguments.len()).iter_mut().zip(arguments) {
            *out = NullableDatum { value: argument.unwrap_or(Datum::null()), isnull: argument.is_none() };
        }
        call
    }
}

/// A parameter of a binding. It takes the next arguments: mostly one, at times none or several.
pub trait Arg: Sized {
    const REUSE: Reuse = Reuse::Needless;

    fn take(call: &mut Call) -> Reply<Self>;

    /// Adds the arguments that it takes.
    fn describe(name: &str, signature: &mut Signature);
}

/// What a Rust panic, an error of PostgreSQL or a failed allocation unwinds with.
pub(super) type Payload = Box<dyn Any + Send>;

/// Runs `binding`, unless `reuse` allows an earlier result.
///
/// # Safety
/// `fcinfo` must be PostgreSQL's, with arguments and result of the types that `binding` expects. The caller
/// must own nothing that needs dropping, since an error jumps over it.
#[inline]
pub unsafe fn dispatch<Out: IntoSql>(
    fcinfo: FunctionCallInfo,
    reuse: Reuse,
    binding: impl Fn(&mut Call) -> Out,
) -> Datum {
    let binding = |call: &mut Call| {
        let value = binding(call);
        let _outer = call.result_memory.map(Switched::to);
        value.into_sql(call)
    };
    // SAFETY: the caller promises the same.
    unsafe { run(fcinfo, reuse, &binding) }
}

/// A binding with its result as a datum.
pub(super) type Binding<'a> = &'a dyn Fn(&mut Call) -> Reply<Option<Datum>>;

/// The part of [`dispatch`] that all bindings share, which keeps the build short.
unsafe fn run(fcinfo: FunctionCallInfo, reuse: Reuse, binding: Binding) -> Datum {
    let run = || {
        // SAFETY: the caller promises a valid `fcinfo`.
        let call = &mut unsafe { Call::new(fcinfo) };
        backend::begin_call(call.function());
        let outcome = catch_unwind(AssertUnwindSafe(|| match reuse {
            Reuse::Worthwhile => memo::remembered(call, binding),
            Reuse::Needless | Reuse::Never => binding(call),
        }));
        let result = match outcome {
            Ok(Ok(datum)) if !interrupts::is_stopping() => Ok(datum),
            Ok(Err(Halt::Null)) if !interrupts::is_stopping() => Ok(None),
            failure => Err(explain(failure)),
        };
        backend::end_call(result.is_err());
        result
    };
    // SAFETY: this is the outermost Rust frame of the call, and nothing in it needs dropping.
    unsafe {
        let result = pgrx::pgrx_extern_c_guard(run).unwrap_or_else(|report| {
            report.raise((*fcinfo).context);
            None
        });
        (*fcinfo).isnull = result.is_none();
        result.unwrap_or(Datum::null())
    }
}

/// The error to raise. What stopped the work comes before the "cancelled" with which the work ended.
#[cold]
fn explain(outcome: Result<Reply<Option<Datum>>, Payload>) -> Report {
    let ran_out = memory::take_shortage();
    let payload = match (interrupts::resume(), outcome) {
        _ if ran_out => return Report::of(&memory::shortage()),
        (Some(held), _) => held,
        (None, Err(payload)) => payload,
        (None, Ok(Err(Halt::Error(error)))) => return Report::of(&error),
        (None, Ok(Err(Halt::Refused(code, error)))) => return Report::with_code(code, &error),
        (None, Ok(_)) => Box::new("the work stopped without a cause"),
    };
    if let Some(report) = payload.downcast_ref::<Report>() {
        return *report;
    }
    // PostgreSQL's own errors travel through Rust as panics, and pgrx raises them again.
    if payload.is::<CaughtError>() || payload.is::<ErrorReportWithLevel>() {
        backend::end_call(true);
        resume_unwind(payload);
    }
    let text =
        payload.downcast_ref::<String>().map(String::as_str).or(payload.downcast_ref::<&str>().copied());
    report::log(&format!("dggs: {}", text.unwrap_or("panic")));
    let hint = "Nothing was changed. Please report it, with the query and the server's log.";
    Report::with_code(
        PgSqlErrorCode::ERRCODE_INTERNAL_ERROR,
        &Error::invalid("dggs met an internal error", hint),
    )
}
