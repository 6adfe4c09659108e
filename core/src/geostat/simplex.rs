//! Nelder and Mead's search for the least of a function of a few numbers.

use crate::Result;
use crate::work::Stop;

/// The search takes at most so many steps for each dimension.
const STEPS_PER_DIMENSION: usize = 40;
/// Losses are twice a negative log-likelihood, in which a smaller difference means nothing.
const SETTLED: f64 = 0.1;

/// One number to search over.
#[derive(Clone, Copy)]
pub struct Axis {
    pub start: f64,
    pub min: f64,
    pub max: f64,
}

impl Axis {
    /// For the logarithm of a positive number.
    pub fn logarithmic(start: f64, min: f64, max: f64) -> Self {
        Self { start: start.clamp(min, max).ln(), min: min.ln(), max: max.ln() }
    }
}

/// The best point found. The first steps have length 1.
pub fn minimize(axes: &[Axis], loss: &dyn Fn(&[f64]) -> f64, stop: Stop) -> Result<Vec<f64>> {
    let judge = |mut point: Vec<f64>| {
        point.iter_mut().zip(axes).for_each(|(x, axis)| *x = x.clamp(axis.min, axis.max));
        let found = loss(&point);
        stop.check().map(|()| (if found.is_nan() { f64::INFINITY } else { found }, point))
    };
    let start: Vec<f64> = axes.iter().map(|axis| axis.start).collect();
    let mut corners = vec![judge(start.clone())?];
    for (k, axis) in axes.iter().enumerate() {
        let mut point = start.clone();
        point[k] += if axis.start + 1.0 > axis.max { -1.0 } else { 1.0 };
        corners.push(judge(point)?);
    }
    let worst = axes.len();
    for _ in 0..STEPS_PER_DIMENSION * axes.len() {
        corners.sort_by(|a, b| a.0.total_cmp(&b.0));
        if corners[worst].0 - corners[0].0 < SETTLED || corners[0].0.is_infinite() {
            break;
        }
        let middle = |k: usize| corners[..worst].iter().map(|corner| corner.1[k]).sum::<f64>() / worst as f64;
        let beyond = |reach: f64| {
            judge((0..worst).map(|k| middle(k) + reach * (middle(k) - corners[worst].1[k])).collect())
        };
        let mirrored = beyond(1.0)?;
        let next = if mirrored.0 < corners[0].0 {
            Some(beyond(2.0)?).filter(|further| further.0 < mirrored.0).or(Some(mirrored))
        } else if mirrored.0 < corners[worst - 1].0 {
            Some(mirrored)
        } else {
            Some(beyond(-0.5)?).filter(|nearer| nearer.0 < corners[worst].0)
        };
        if let Some(next) = next {
            corners[worst] = next;
            continue;
        }
        for k in 1..=worst {
            corners[k] = judge(corners[k].1.iter().zip(&corners[0].1).map(|(a, b)| 0.5 * (a + b)).collect())?;
        }
    }
    corners.sort_by(|a, b| a.0.total_cmp(&b.0));
    Ok(corners.swap_remove(0).1)
}
