//! Lets `<@`, `@>` and `&&` use indexes and prune partitions.
//!
//! On a plain table the operator stays, since it has good estimates, and an index gets conditions that
//! follow from it. Partitions, foreign tables and partial indexes only know comparisons, so for them it is
//! replaced. An SQL function could do that too, but PostgreSQL declines to inline one whose argument is a
//! subquery or a costly call, such as `cell <@ dggs_cell(geom, 12)` in a join.

use pgrx::pg_sys::{self, NodeTag, Oid, PlannerInfo};
use pgrx::{PgRelation, is_a};

use super::SupportRequest;
use super::expression::{Cells, Expression, elements, list};

/// How the left cell of an operator stands to the right one.
#[derive(Clone, Copy, PartialEq)]
pub enum Containment {
    Contains,
    Within,
    Either,
}

impl Containment {
    /// The descendant, and then the ancestor.
    pub(super) fn order<T>(self, [left, right]: [T; 2]) -> [T; 2] {
        if self == Self::Contains { [right, left] } else { [left, right] }
    }
}

/// # Safety
/// The table must be locked.
unsafe fn only_knows_comparisons(table: Oid) -> bool {
    // SAFETY: the caller promises that, and the list holds the oids of its indexes.
    unsafe {
        let table = PgRelation::open(table);
        let is_partial = |index: PgRelation| {
            !pg_sys::heap_attisnull(
                index.rd_indextuple,
                pg_sys::Anum_pg_index_indpred as i32,
                std::ptr::null_mut(),
            )
        };
        table.is_foreign_table()
            || table.is_partitioned_table()
            || (*table.rd_rel).relhassubclass
            || table.indices(pg_sys::AccessShareLock as i32).any(is_partial)
    }
}

/// Whether an operand is a column of such a table. Outside a query it may be: a constraint has no `root`.
fn needs_comparisons(operand: Expression, root: *mut PlannerInfo) -> bool {
    // SAFETY: each pointer is checked, and the planner has locked the tables of its query.
    unsafe {
        let Some(query) = root.as_ref().and_then(|root| root.parse.as_ref()) else { return true };
        let columns = pg_sys::pull_var_clause(
            operand.0,
            (pg_sys::PVC_RECURSE_AGGREGATES
                | pg_sys::PVC_RECURSE_WINDOWFUNCS
                | pg_sys::PVC_RECURSE_PLACEHOLDERS) as i32,
        );
        elements::<pg_sys::Var>(columns).any(|column| {
            let entry = elements::<pg_sys::RangeTblEntry>(query.rtable)
                .nth(((*column).varno as usize).wrapping_sub(1));
            entry.is_some_and(|entry| {
                (*entry).rtekind == pg_sys::RTEKind::RTE_RELATION && only_knows_comparisons((*entry).relid)
            })
        })
    }
}

/// `descendant <@ ancestor` as comparisons, if a table needs them.
fn as_comparisons(
    cells: Cells,
    [descendant, ancestor]: [Expression; 2],
    root: *mut PlannerInfo,
) -> Option<Expression> {
    let in_range = || Expression::all(cells.in_range(descendant, ancestor));
    if descendant.is(NodeTag::T_Const) {
        return needs_comparisons(ancestor, root)
            .then(|| cells.among_ancestors(descendant, ancestor).unwrap_or_else(in_range));
    }
    needs_comparisons(descendant, root).then(in_range)
}

fn simplified(request: &pg_sys::SupportRequestSimplify, containment: Containment) -> Option<Expression> {
    // SAFETY: the supported functions have two arguments.
    let (cells, operands) = unsafe {
        let call = &*request.fcall;
        // A volatile argument must be evaluated once.
        if pg_sys::contain_volatile_functions(call.args.cast()) {
            return None;
        }
        (Cells::beside(call.funcid), Expression::pair(call.args))
    };
    if containment != Containment::Either {
        return as_comparisons(cells, containment.order(operands), request.root);
    }
    let within = |containment: Containment| {
        let [descendant, ancestor] = containment.order(operands);
        as_comparisons(cells, [descendant, ancestor], request.root)
            .unwrap_or_else(|| descendant.test(cells.operator(c"<@"), ancestor))
    };
    Some(Expression::any([Containment::Within, Containment::Contains].map(within)))
}

fn index_conditions(
    request: &pg_sys::SupportRequestIndexCondition,
    containment: Containment,
) -> Option<Vec<Expression>> {
    let cells = Cells::beside(request.funcid);
    // SAFETY: the tag is checked, and the operators have two arguments.
    unsafe {
        if containment == Containment::Either || !is_a(request.node, NodeTag::T_OpExpr) {
            return None;
        }
        let operands = Expression::pair((*request.node.cast::<pg_sys::OpExpr>()).args);
        let other = operands[1 - request.indexarg as usize];
        if !pg_sys::is_pseudo_constant_for_index(request.root, other.0, request.index) {
            return None;
        }
        let [descendant, ancestor] = containment.order(operands);
        let has = |name| pg_sys::op_in_opfamily(cells.operator(name), request.opfamily);
        if other.0 == ancestor.0 {
            return has(c">=").then(|| cells.in_range(descendant, ancestor).to_vec());
        }
        has(c"=").then(|| cells.among_ancestors(descendant, ancestor))?.map(|test| vec![test])
    }
}

impl SupportRequest {
    pub fn containment(self, containment: Containment) -> Self {
        // SAFETY: the types are the tags'.
        unsafe {
            if let Some(request) = self.of_kind(NodeTag::T_SupportRequestSimplify) {
                return simplified(request, containment)
                    .map_or(Self::DECLINED, |expression| Self(expression.0));
            }
            let Some(request) = self.of_kind(NodeTag::T_SupportRequestIndexCondition) else {
                return Self::DECLINED;
            };
            let Some(conditions) = index_conditions(request, containment) else { return Self::DECLINED };
            request.lossy = false;
            Self(list(conditions).cast())
        }
    }
}
