//! Lets `cell <@ ANY (array)` use an index.
//!
//! PostgreSQL asks no support function about `ANY`. So when the paths of a table are made, a few ranges that
//! hold all the descendants are offered to its indexes, and the test itself filters what they find. By then
//! this library is loaded, since the planner has asked it for the test's selectivity.

use std::cell::Cell as Slot;
use std::ptr::null_mut;

use dggs_core::Cell;
use dggs_core::grid::ranges::enclosing_ranges;
use pgrx::pg_sys::{self, NodeTag, PlannerInfo, RangeTblEntry, RelOptInfo, RestrictInfo};
use pgrx::{is_a, pg_guard};

use super::expression::{Cells, Expression, elements};
use crate::pg::{FromSql, Name, catalog};

/// A constant array gets at most so many ranges, each one scan of the index.
const MOST_RANGES: usize = 64;
/// The planner takes each range of an unknown array for half a percent of the table, so these are fewer.
const RANGES_OF_UNKNOWN: i32 = 8;

thread_local!(static NEXT_HOOK: Slot<pg_sys::set_rel_pathlist_hook_type> = const { Slot::new(None) });

pub fn install() {
    // SAFETY: only the backend's thread uses the hook.
    unsafe {
        NEXT_HOOK.set(pg_sys::set_rel_pathlist_hook);
        pg_sys::set_rel_pathlist_hook = Some(add_paths);
    }
}

/// A test by ranges that follows from `clause`, if that is our `<@ ANY` with an array that is the same for all rows.
unsafe fn ranges_for(clause: *mut pg_sys::Node) -> Option<Expression> {
    // SAFETY: the tag is checked. The array is only read if it is one of cells.
    unsafe {
        let test = is_a(clause, NodeTag::T_ScalarArrayOpExpr)
            .then(|| &*clause.cast::<pg_sys::ScalarArrayOpExpr>())?;
        let function = pg_sys::get_opcode(test.opno);
        if !test.useOr || Name::new(pg_sys::get_func_name(function)).0.as_c_str() != c"_dggs_within" {
            return None;
        }
        let [cell, array] = Expression::pair(test.args);
        let bound = catalog::own_function(
            function,
            c"_dggs_range_bound",
            &[array.sql_type(), pg_sys::INT4OID, pg_sys::INT4OID],
        )?;
        let cells = Cells::beside(function);
        let between = |[first, last]: [Expression; 2]| Expression::all(cells.between(cell, first, last));
        if let Some(constant) = array.constant() {
            let ancestors = Vec::<Option<Cell>>::from_sql(constant).ok()?.into_iter().flatten().collect();
            let ranges = enclosing_ranges(ancestors, MOST_RANGES);
            let tests = ranges.iter().map(|range| between(range.map(|end| cells.constant(end))));
            return (!ranges.is_empty()).then(|| Expression::any(tests));
        }
        if pg_sys::contain_var_clause(array.0)
            || pg_sys::contain_volatile_functions(array.0)
            || pg_sys::contain_subplans(array.0)
        {
            return None;
        }
        let end = |position| {
            Expression::call(bound, &[array, Expression::int(RANGES_OF_UNKNOWN), Expression::int(position)])
        };
        Some(Expression::any(
            (0..RANGES_OF_UNKNOWN).map(|range| between([end(2 * range), end(2 * range + 1)])),
        ))
    }
}

/// # Safety
/// `clause` must be an expression of the query of `root`.
unsafe fn restriction(
    root: *mut PlannerInfo,
    clause: Expression,
    security_level: pg_sys::Index,
) -> *mut RestrictInfo {
    let clause = clause.0.cast();
    let none = null_mut();
    // SAFETY: these are the arguments of `make_simple_restrictinfo`, but for the level.
    unsafe {
        cfg_select! {
            feature = "pg15" => pg_sys::make_restrictinfo(root, clause, true, false, false, security_level, none, none, none),
            _ => pg_sys::make_restrictinfo(root, clause, true, false, false, false, security_level, none, none, none),
        }
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn add_paths(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    index: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: the arguments are the planner's, and its list of restrictions is put back as it was.
    unsafe {
        if !(*table).indexlist.is_null()
            && (*entry).tablesample.is_null()
            && !(*entry).inh
            && !pg_sys::is_dummy_rel(table)
        {
            let own = (*table).baserestrictinfo;
            for given in elements::<RestrictInfo>(own) {
                if let Some(ranges) = ranges_for((*given).clause.cast()) {
                    let derived = restriction(root, ranges, (*given).security_level);
                    (*table).baserestrictinfo = pg_sys::lappend(pg_sys::list_copy(own), derived.cast());
                    pg_sys::create_index_paths(root, table);
                    (*table).baserestrictinfo = own;
                }
            }
        }
        if let Some(next) = NEXT_HOOK.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| next(root, table, index, entry));
        }
    }
}
