//! A sort that can be cancelled.

use std::cmp::Ordering;

use super::{Load, Work};
use crate::Result;

/// Parts are halved until there are four for the threads, within these lengths. The longest sorts in 20 ms.
const SHORTEST_PART: usize = 1 << 13;
const LONGEST_PART: usize = 1 << 20;
const NANOS_PER_ITEM: f64 = 20.0;

impl Work<'_> {
    /// Sorts in short steps. The order of equal items does not depend on the threads.
    pub fn sort_by<T: Send>(
        &self,
        items: &mut [T],
        order: impl Fn(&T, &T) -> Ordering + Copy + Sync,
    ) -> Result<()> {
        if items.is_sorted_by(|a, b| order(a, b).is_le()) {
            return Ok(());
        }
        let nanos = NANOS_PER_ITEM * items.len() as f64;
        let longest = (items.len() / 4 + 1).clamp(SHORTEST_PART, LONGEST_PART);
        let mut parts = vec![items];
        while !parts.is_empty() {
            let is_last = parts[0].len() <= longest;
            let load = Load { tasks: parts.len() as f64, nanos };
            let tasks = std::mem::take(&mut parts).into_iter().map(Ok);
            let order = &order;
            self.stream(
                load,
                tasks,
                |part| Ok(sort_step(part, is_last, order)),
                |halves| {
                    parts.extend(halves.into_iter().flatten());
                    Ok(())
                },
            )?;
        }
        Ok(())
    }
}

/// Sorts `part`, or only puts its lesser half first and returns the halves.
fn sort_step<T>(part: &mut [T], is_last: bool, order: impl Fn(&T, &T) -> Ordering) -> Option<[&mut [T]; 2]> {
    if is_last {
        part.sort_unstable_by(order);
        return None;
    }
    let (below, _, above) = part.select_nth_unstable_by(part.len() / 2, order);
    Some([below, above])
}
