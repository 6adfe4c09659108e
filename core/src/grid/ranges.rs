//! Ranges in the order of cells, for searching an index.

use super::Cell;

/// At most `most` ranges, each as its first and its last cell, that hold all descendants of `ancestors`.
/// They leave out the widest gaps, and are in order.
pub fn enclosing_ranges(mut ancestors: Vec<Cell>, most: usize) -> Vec<[Cell; 2]> {
    ancestors.sort_unstable();
    ancestors.dedup_by(|later, kept| kept.contains(*later));
    if ancestors.is_empty() {
        return Vec::new();
    }
    let gap_before = |at: usize| i64::from(ancestors[at]) - i64::from(ancestors[at - 1].last_descendant());
    let mut starts: Vec<usize> = (1..ancestors.len()).collect();
    starts.sort_by_cached_key(|&at| std::cmp::Reverse(gap_before(at)));
    starts.truncate(most.saturating_sub(1));
    starts.extend([0, ancestors.len()]);
    starts.sort_unstable();
    starts.windows(2).map(|pair| [ancestors[pair[0]], ancestors[pair[1] - 1].last_descendant()]).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::GridKind;

    #[test]
    fn ranges_hold_every_descendant_and_part_distant_fields() {
        for grid in GridKind::ALL {
            let fields = [[10.0, 45.0], [-93.0, 42.0], [140.0, -35.0]]
                .map(|[lon, lat]| Cell::at(lon, lat, 12, grid).unwrap());
            let ancestors: Vec<Cell> = fields
                .iter()
                .flat_map(|field| {
                    field
                        .level()
                        .below(field.index(), field.level().finer().unwrap())
                        .map(|index| field.level().finer().unwrap().cell(index))
                })
                .collect();
            let mut expected = fields.map(Cell::last_descendant);
            expected.sort_unstable();
            let ranges = enclosing_ranges(ancestors.clone(), 3);
            assert_eq!(ranges.iter().map(|range| range[1]).collect::<Vec<_>>(), expected);
            for most in 1..6 {
                let ranges = enclosing_ranges(ancestors.clone(), most);
                assert_eq!(ranges.len(), most);
                assert!(
                    ancestors
                        .iter()
                        .all(|&cell| ranges.iter().any(|r| r[0] <= cell && cell.last_descendant() <= r[1]))
                );
            }
        }
    }
}
