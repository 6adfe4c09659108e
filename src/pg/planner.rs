//! Answers to the planner's questions.

use pgrx::pg_sys::{self, Datum, Expr, InvalidOid, Oid};

use super::Reply;
use super::args::FromSql;
use super::postgis::own_function;

pub enum Containment {
    Contains,
    Within,
    Either,
}

/// The `internal` argument of a planner support function.
pub struct SupportRequest(*mut pg_sys::Node);

impl FromSql for SupportRequest {
    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        Ok(Self(datum.cast_mut_ptr()))
    }
}

/// Builds expressions on cells. Each gets its own copy of its arguments.
struct Builder {
    root: *mut pg_sys::PlannerInfo,
    cell: Oid,
    family: Oid,
    range_max: Oid,
}

impl Builder {
    unsafe fn compare(&self, left: *mut Expr, strategy: u32, right: *mut Expr) -> *mut Expr {
        // SAFETY: both are expressions of type dggs_cell.
        unsafe {
            let operator = pg_sys::get_opfamily_member(self.family, self.cell, self.cell, strategy as i16);
            let [left, right] = [left, right].map(|side| pg_sys::copyObjectImpl(side.cast()).cast());
            let clause =
                pg_sys::make_opclause(operator, pg_sys::BOOLOID, false, left, right, InvalidOid, InvalidOid);
            pg_sys::set_opfuncid(clause.cast());
            clause
        }
    }

    /// `cell <= dggs_range_max(ancestor)`, with a constant ancestor folded.
    unsafe fn not_past(&self, cell: *mut Expr, ancestor: *mut Expr) -> *mut Expr {
        // SAFETY: both are expressions of type dggs_cell. Only a constant is simplified again.
        unsafe {
            let arguments = pg_sys::lappend(std::ptr::null_mut(), ancestor.cast());
            let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
            let mut last =
                pg_sys::makeFuncExpr(self.range_max, self.cell, arguments, InvalidOid, InvalidOid, form)
                    .cast();
            if (*ancestor).type_ == pg_sys::NodeTag::T_Const {
                last = pg_sys::eval_const_expressions(self.root, last);
            }
            self.compare(cell, pg_sys::BTLessEqualStrategyNumber, last.cast())
        }
    }
}

impl SupportRequest {
    /// Charges a parallel plan for the true start of its workers. Each loads the libraries of the backend,
    /// and with PostGIS's GDAL that takes as long as scanning some millions of rows.
    pub fn start_of_workers(self) -> Datum {
        // SAFETY: the request's tag is checked, and the settings are only written by this thread.
        unsafe {
            if (*self.0).type_ != pg_sys::NodeTag::T_SupportRequestCost {
                return Datum::null();
            }
            let request = &mut *self.0.cast::<pg_sys::SupportRequestCost>();
            request.startup = 25.0 * pg_sys::parallel_setup_cost;
            request.per_tuple = pg_sys::cpu_operator_cost;
            self.0.into()
        }
    }

    /// Containment as a range test, which indexes, partitions and foreign tables all know, or a null
    /// pointer to leave the call as it is.
    ///
    /// An SQL function would do, but PostgreSQL declines to inline one whose argument is a subquery or a
    /// costly call, such as `cell <@ dggs_cell(geom, 12)` in a join.
    pub fn range_test(self, containment: Containment) -> Datum {
        // SAFETY: the request's tag is checked, and the supported functions have two dggs_cell arguments.
        unsafe {
            if (*self.0).type_ != pg_sys::NodeTag::T_SupportRequestSimplify {
                return Datum::null();
            }
            let request = &*self.0.cast::<pg_sys::SupportRequestSimplify>();
            let call = &*request.fcall;
            // A volatile argument must be evaluated once.
            if pg_sys::contain_volatile_functions(call.args.cast()) {
                return Datum::null();
            }
            let [a, b] = [0, 1].map(|i| (*(*call.args).elements.add(i)).ptr_value.cast::<Expr>());
            let cell = pg_sys::getBaseType(pg_sys::exprType(a.cast()));
            let family = pg_sys::get_opclass_family(pg_sys::GetDefaultOpClass(cell, pg_sys::BTREE_AM_OID));
            let range_max = own_function(pg_sys::get_func_namespace(call.funcid), c"dggs_range_max", &[cell]);
            let build = Builder { root: request.root, cell, family, range_max };
            let tests = match containment {
                Containment::Within => {
                    [build.compare(a, pg_sys::BTGreaterEqualStrategyNumber, b), build.not_past(a, b)]
                }
                Containment::Contains => {
                    [build.compare(b, pg_sys::BTGreaterEqualStrategyNumber, a), build.not_past(b, a)]
                }
                Containment::Either => [build.not_past(a, b), build.not_past(b, a)],
            };
            pg_sys::make_andclause(
                tests.into_iter().fold(std::ptr::null_mut(), |list, test| pg_sys::lappend(list, test.cast())),
            )
            .into()
        }
    }
}
