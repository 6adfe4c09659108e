//! Three macros tie Rust to SQL. Each also records names and types, which tests/test_boundary.py compares
//! with the catalog.

/// Exports a function as the C symbol `dggs_<name>`. Its parameters take the SQL arguments in order.
///
/// An `#[unless(shortcut)]` before it may answer first, without the guard against errors.
macro_rules! sql_function {
    (#[unless($shortcut:path)] $($function:tt)+) => {
        sql_function!(@export [$shortcut] $($function)+);
    };
    (@export [$($shortcut:path)?] $(#[$meta:meta])* $vis:vis
        fn $name:ident($($($word:ident)+: $type:ty),* $(,)?) -> $result:ty $body:block
    ) => {
        $(#[$meta])*
        $vis fn $name($($($word)+: $type),*) -> $result $body

        #[allow(unsafe_code)]
        const _: () = {
            use pgrx::pg_sys::{Datum, FunctionCallInfo, Pg_finfo_record};
            use $crate::pg::{Arg, IntoSql, Reuse, Signature, dispatch};

            const REUSE: Reuse = <$result as IntoSql>::REUSE$(.and(<$type as Arg>::REUSE))*;

            #[unsafe(export_name = concat!("dggs_", stringify!($name)))]
            unsafe extern "C-unwind" fn entry(fcinfo: FunctionCallInfo) -> Datum {
                // SAFETY: PostgreSQL calls this with the arguments that sql/ declares for it.
                unsafe {
                    $(if let Some(result) = $shortcut(fcinfo) {
                        return result;
                    })?
                    dispatch(fcinfo, REUSE, |call| $name($(call.take::<$type>()?),*))
                }
            }

            #[unsafe(export_name = concat!("signature_dggs_", stringify!($name)))]
            unsafe extern "C-unwind" fn signature(fcinfo: FunctionCallInfo) -> Datum {
                let describe = |signature: &mut Signature| {
                    $(<$type as Arg>::describe(stringify!($($word)+), signature);)*
                    <$result as IntoSql>::describe(signature);
                };
                // SAFETY: the test declares this without arguments, and with the result `text`.
                unsafe { Signature::answer(fcinfo, describe) }
            }

            #[unsafe(export_name = concat!("pg_finfo_dggs_", stringify!($name)))]
            extern "C" fn entry_info() -> &'static Pg_finfo_record {
                &Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(export_name = concat!("pg_finfo_signature_dggs_", stringify!($name)))]
            extern "C" fn signature_info() -> &'static Pg_finfo_record {
                entry_info()
            }
        };
    };
    ($($function:tt)+) => {
        sql_function!(@export [] $($function)+);
    };
}

/// Makes a type into a parameter that takes several arguments: one for each field of a struct, or those
/// from which an expression builds it.
macro_rules! arguments {
    ($(#[$meta:meta])* $vis:vis struct $name:ident { $($fvis:vis $field:ident: $type:ty),+ $(,)? }) => {
        $(#[$meta])*
        $vis struct $name { $($fvis $field: $type),+ }
        arguments!($name { $($field: $type),+ });
    };
    ($name:ident { $($field:ident: $type:ty),+ $(,)? }) => {
        arguments!($name { $($field: $type),+ } => $name { $($field),+ });
    };
    ($name:ident { $($field:ident: $type:ty),+ $(,)? } => $build:expr) => {
        impl $crate::pg::Arg for $name {
            const REUSE: $crate::pg::Reuse = $crate::pg::Reuse::Needless$(.and(<$type as $crate::pg::Arg>::REUSE))+;

            fn take(call: &mut $crate::pg::Call) -> $crate::pg::Reply<Self> {
                $(let $field: $type = call.take()?;)+
                Ok($build)
            }

            fn describe(_: &str, signature: &mut $crate::pg::Signature) {
                $(<$type as $crate::pg::Arg>::describe(stringify!($field), signature);)+
            }
        }
    };
}

/// Makes a struct into a row of a result: one column for each field.
macro_rules! columns {
    ($(#[$meta:meta])* $vis:vis struct $name:ident { $($fvis:vis $field:ident: $type:ty),+ $(,)? }) => {
        $(#[$meta])*
        $vis struct $name { $($fvis $field: $type),+ }
        columns!($name { $($field: $type),+ });
    };
    ($name:ident { $($field:ident: $type:ty),+ $(,)? }) => {
        impl $crate::pg::Row for $name {
            const COLUMNS: &[(&str, &str)] = &[$((stringify!($field), <$type as $crate::pg::Value>::SQL_TYPE)),+];
            const BY_VALUE: bool = true $(&& <$type as $crate::pg::Value>::BY_VALUE)+;

            #[inline]
            fn datums(&self, mut push: impl FnMut(Option<pgrx::pg_sys::Datum>)) -> dggs_core::Result<()> {
                $(push(<$type as $crate::pg::Value>::datum(&self.$field)?);)+
                Ok(())
            }
        }

        impl $crate::pg::IntoSql for $name {
            const REUSE: $crate::pg::Reuse = $crate::pg::Reuse::Needless$(.and(<$type as $crate::pg::Value>::REUSE))+;

            fn into_sql(self, call: &$crate::pg::Call) -> $crate::pg::Reply<Option<pgrx::pg_sys::Datum>> {
                $crate::pg::record(&self, call)
            }

            fn describe(signature: &mut $crate::pg::Signature) {
                signature.columns::<Self>();
            }
        }
    };
}
