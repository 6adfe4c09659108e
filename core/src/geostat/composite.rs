//! Composite samples, whose one value is often stored on each of their cores.

use std::borrow::Cow;

use super::Samples;
use super::search::{Found, Query, Tree};
use crate::geometry::Vec3;
use crate::work::Work;
use crate::{Result, stats};

/// No lab sheet is longer, and no composite has more cores.
const MOST_POINTS: usize = 100_000;
const MOST_CORES: usize = 40;
/// Cores lie within this share of the usual way to a point with another value.
const CORE_REACH: f64 = 0.75;
/// They lie around their middle within this share of the way between samples. Equal values of samples that
/// are just neighbours, such as zeros, lie at half of it.
const COMPACT: f64 = 0.35;
/// Fewer copies than one in so many points are chance.
const POINTS_PER_COPY: usize = 10;

/// The metres from each point to the nearest that `is_other` than it, if that is among the nearest few.
fn usual_distance(points: &[Vec3], tree: &Tree, is_other: impl Fn(usize, usize) -> bool) -> Option<f64> {
    const PROBES: usize = 500;
    let mut found = Found::default();
    stats::median_of((0..points.len()).step_by(points.len().div_ceil(PROBES)).filter_map(|id| {
        let near = tree.nearest(&Query::any(points[id], MOST_CORES + 1), &mut found);
        near.iter().find(|entry| is_other(id, entry.1 as usize)).map(|entry| entry.0.sqrt())
    }))
}

impl Samples {
    /// With each tight group of equal values as one sample at its middle, and a NOTICE if there are such.
    pub fn without_copies(&self, work: &Work) -> Result<Cow<'_, Self>> {
        let Some(merged) = self.merge_copies(work)? else { return Ok(Cow::Borrowed(self)) };
        work.host.notice(
            &format!(
                "the {} places are taken as {} composite samples, since near ones have the same value",
                self.points.len(),
                merged.points.len()
            ),
            "",
        );
        Ok(Cow::Owned(merged))
    }

    pub(super) fn merge_copies(&self, work: &Work) -> Result<Option<Self>> {
        let Self { points, values, .. } = self;
        if points.len() > MOST_POINTS {
            return Ok(None);
        }
        let tree = Tree::new(points.iter().copied(), work.stop)?;
        let Some(spacing) = usual_distance(points, &tree, |a, b| values[a] != values[b]) else {
            return Ok(None);
        };
        let mut merged = Self::of_distinct(self.tangent, Vec::new(), Vec::new());
        let mut sample_of: Vec<Option<u32>> = vec![None; points.len()];
        let mut radii = Vec::new();
        let mut found = Found::default();
        for first in 0..points.len() {
            work.stop.check_at(first)?;
            if sample_of[first].is_some() {
                continue;
            }
            let query = Query { max_distance: CORE_REACH * spacing, ..Query::any(points[first], MOST_CORES) };
            let near = tree.nearest(&query, &mut found).iter().map(|entry| entry.1 as usize);
            let cores: Vec<usize> =
                near.filter(|&id| sample_of[id].is_none() && values[id] == values[first]).collect();
            let middle = Vec3::mean(cores.iter().map(|&id| points[id]));
            for &id in &cores {
                sample_of[id] = Some(merged.points.len() as u32);
                radii.extend((cores.len() > 1).then(|| (points[id] - middle).norm()));
            }
            merged.points.push(middle);
            merged.values.push(values[first]);
        }
        if (points.len() - merged.points.len()) * POINTS_PER_COPY < points.len() {
            return Ok(None);
        }
        let tree = Tree::new(merged.points.iter().copied(), work.stop)?;
        let between = usual_distance(&merged.points, &tree, |a, b| a != b).unwrap_or(0.0);
        merged.sources =
            self.sources.iter().map(|source| source.and_then(|id| sample_of[id as usize])).collect();
        merged.replicates = self.replicates;
        Ok((stats::median(&mut radii) < COMPACT * between).then_some(merged))
    }
}
