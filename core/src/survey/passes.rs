//! Cuts a machine's track into passes.

use std::ops::Range;

use crate::geometry::Vec3;
use crate::stats;

/// A heading is taken over at least so many metres, which outweigh a receiver's noise.
const HEADING_METRES: f64 = 2.5;
/// A pass ends where the heading has turned by 60 degrees, the angle of this cosine, within so many metres.
const TURNED: f64 = 0.5;
const TURN_METRES: f64 = 20.0;
/// It also ends at a step that is so many times the usual one, and at least so many metres.
const GAP_STEPS: f64 = 3.5;
const LEAST_GAP_METRES: f64 = 5.0;
/// A shorter step, in metres, is that of a standing machine.
const STANDING_METRES: f64 = 0.05;

/// The median of the steps in which the machine moves, in metres. It is never zero.
pub fn usual_step(points: &[Vec3]) -> f64 {
    let steps = points.windows(2).map(|pair| (pair[1] - pair[0]).norm());
    stats::median_of(steps.filter(|&step| step > STANDING_METRES)).unwrap_or(STANDING_METRES)
}

/// The stretches that were driven without a turn or a gap. Every point is in one, so turns make short ones.
pub fn passes(points: &[Vec3]) -> Vec<Range<usize>> {
    let gap = (GAP_STEPS * usual_step(points)).max(LEAST_GAP_METRES);
    let mut starts = vec![0];
    // Points of the present pass that are a heading's length apart.
    let mut marks = points[..points.len().min(1)].to_vec();
    for at in 1..points.len() {
        let p = points[at];
        let way = p - marks[marks.len() - 1];
        let is_far = way.norm() >= HEADING_METRES;
        let mut recent = marks.windows(2).rev().take_while(|pair| (p - pair[1]).norm() < TURN_METRES);
        let has_turned = is_far
            && recent
                .by_ref()
                .take((TURN_METRES / HEADING_METRES) as usize)
                .any(|pair| (pair[1] - pair[0]).unit().dot(way.unit()) < TURNED);
        if has_turned || (p - points[at - 1]).norm() > gap {
            starts.push(at);
            marks = vec![p];
        } else if is_far {
            marks.push(p);
        }
    }
    starts.push(points.len());
    starts.windows(2).map(|pair| pair[0]..pair[1]).filter(|pass| !pass.is_empty()).collect()
}
