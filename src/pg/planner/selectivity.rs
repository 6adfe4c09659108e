//! Hands the statistics of ANALYZE to core, which estimates how many rows pass a test of containment.

use std::ptr::null_mut;

use dggs_core::Cell;
use dggs_core::grid::selectivity::{Column, Operand, containment_share};
use pgrx::pg_sys::{self, Datum, InvalidOid, JoinType, Oid, PlannerInfo};

use super::Containment;
use super::expression::Expression;
use crate::pg::{FromSql, Reply};

/// A pointer from the planner.
pub struct Internal<T>(*mut T);

impl<T> FromSql for Internal<T> {
    const SQL_TYPE: &str = "internal";

    unsafe fn from_sql(datum: Datum) -> Reply<Self> {
        Ok(Self(datum.cast_mut_ptr()))
    }
}

/// The arguments that the estimators of an operator share.
#[apply(arguments)]
pub struct Estimation {
    root: Internal<PlannerInfo>,
    _operator: Oid,
    operands: Internal<pg_sys::List>,
}

#[apply(arguments)]
pub struct JoinEstimation {
    test: Estimation,
    join_type: i16,
    details: Option<Internal<pg_sys::SpecialJoinInfo>>,
}

/// The cells and the numbers of one kind of statistic, which may be missing.
unsafe fn statistic(statistics: pg_sys::HeapTuple, kind: u32, flags: u32) -> (Vec<Cell>, Vec<f64>) {
    let mut slot = pg_sys::AttStatsSlot::default();
    // SAFETY: the caller passes the statistics of a column of cells, and PostgreSQL fills the counts.
    unsafe {
        pg_sys::get_attstatsslot(&raw mut slot, statistics, kind as i32, InvalidOid, flags as i32);
        let cells = (0..slot.nvalues as usize)
            .map(|at| Cell::from_stored((*slot.values.add(at)).value() as i64))
            .collect();
        let numbers = (0..slot.nnumbers as usize).map(|at| f64::from(*slot.numbers.add(at))).collect();
        pg_sys::free_attstatsslot(&raw mut slot);
        (cells, numbers)
    }
}

/// What is known of an operand, and its table if it has just one.
fn examine(operand: Expression, root: *mut PlannerInfo) -> (Operand, *mut pg_sys::RelOptInfo) {
    let operand = operand.estimated(root);
    if let Some(datum) = operand.bare().constant() {
        return (Operand::Constant(Cell::from_stored(datum.value() as i64)), null_mut());
    }
    let mut variable = pg_sys::VariableStatData::default();
    let mut is_guess = false;
    // SAFETY: the statistics are checked, are only read if they are of cells, and are released.
    unsafe {
        pg_sys::examine_variable(root, operand.0, 0, &raw mut variable);
        let distinct = pg_sys::get_variable_numdistinct(&raw mut variable, &raw mut is_guess);
        let statistics = variable.statsTuple;
        let mut known =
            Operand::Unknown { rows: variable.rel.as_ref().map_or(1.0, |table| table.rows.max(1.0)) };
        if !statistics.is_null()
            && pg_sys::getBaseType(variable.atttype) == pg_sys::getBaseType(operand.sql_type())
        {
            let both = pg_sys::ATTSTATSSLOT_VALUES | pg_sys::ATTSTATSSLOT_NUMBERS;
            let (common, shares) = statistic(statistics, pg_sys::STATISTIC_KIND_MCV, both);
            let (bounds, _) =
                statistic(statistics, pg_sys::STATISTIC_KIND_HISTOGRAM, pg_sys::ATTSTATSSLOT_VALUES);
            let null_share =
                (*pg_sys::GETSTRUCT(statistics).cast::<pg_sys::FormData_pg_statistic>()).stanullfrac.into();
            known = Operand::Column(Column {
                common: common.into_iter().zip(shares).collect(),
                bounds,
                null_share,
                distinct,
            });
        }
        if let Some(release) = variable.freefunc.filter(|_| !statistics.is_null()) {
            pg_sys::ffi::pg_guard_ffi_boundary(|| release(statistics));
        }
        (known, variable.rel)
    }
}

impl Estimation {
    fn examine(&self, containment: Containment) -> [(Operand, *mut pg_sys::RelOptInfo); 2] {
        // SAFETY: the planner passes the two operands.
        containment
            .order(unsafe { Expression::pair(self.operands.0) })
            .map(|operand| examine(operand, self.root.0))
    }

    /// The share of the rows that pass.
    pub fn share(&self, containment: Containment) -> f64 {
        let [(descendant, _), (ancestor, _)] = self.examine(containment);
        containment_share(&descendant, &ancestor)
    }
}

impl JoinEstimation {
    /// The share of the pairs that pass, or for EXISTS that of the outer rows with a partner.
    pub fn share(&self, containment: Containment) -> f64 {
        let [(descendant, first), (ancestor, second)] = self.test.examine(containment);
        let share = containment_share(&descendant, &ancestor);
        let is_existence = [JoinType::JOIN_SEMI, JoinType::JOIN_ANTI].contains(&(self.join_type as u32));
        let Some(join) = self.details.as_ref().filter(|join| is_existence && !join.0.is_null()) else {
            return share;
        };
        // SAFETY: the pointers are the planner's, or null.
        unsafe {
            let mut tables = [first, second].into_iter().filter_map(|table| table.as_ref());
            let inner = tables.find(|table| pg_sys::bms_is_subset(table.relids, (*join.0).syn_righthand));
            (share * inner.map_or(1.0, |inner| inner.rows)).min(1.0)
        }
    }
}
