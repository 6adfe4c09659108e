//! The normal-score transform, and its way back.

use crate::work::Work;
use crate::{Result, stats};

/// Distinct values and their scores, both rising. Equal values share the score of their middle rank:
/// breaking ties by order or by chance would print that order, or noise, into every realization.
pub struct Scores {
    values: Vec<f64>,
    scores: Vec<f64>,
    /// The value per unit of score below the first and above the last.
    tails: [f64; 2],
    /// For even steps of the score, how many scores are not above the step's start.
    guide: Vec<u32>,
}

/// The guide covers the scores within this of zero.
const REACH: f64 = 6.0;

impl Scores {
    pub fn new(data: &[f64], work: &Work) -> Result<Self> {
        let mut sorted = data.to_vec();
        work.sort_by(&mut sorted, f64::total_cmp)?;
        let mut values = Vec::new();
        let mut scores = Vec::new();
        let mut before = 0;
        for ties in sorted.chunk_by(|a, b| a == b) {
            work.stop.check_at(values.len())?;
            values.push(ties[0]);
            scores
                .push(stats::normal_quantile((before as f64 + 0.5 * ties.len() as f64) / data.len() as f64));
            before += ties.len();
        }
        let last = values.len() - 1;
        let outer = (values.len() / 10).max(1).min(values.len() - 1);
        let slope =
            |a: usize, b: usize| if a == b { 0.0 } else { (values[b] - values[a]) / (scores[b] - scores[a]) };
        let steps = 4 * values.len();
        let start = |step: usize| REACH * (2.0 * step as f64 / steps as f64 - 1.0);
        let guide =
            (0..steps).map(|step| scores.partition_point(|&score| score <= start(step)) as u32).collect();
        Ok(Self { tails: [slope(0, outer), slope(last - outer, last)], values, scores, guide })
    }

    /// The score of one of the data.
    pub fn of(&self, value: f64) -> f64 {
        self.scores[self.values.partition_point(|&known| known < value)]
    }

    /// Linear between the data and beyond them. Data that are never negative give no negative value.
    pub fn value(&self, score: f64) -> f64 {
        let step = ((score / REACH + 1.0) * 0.5 * self.guide.len() as f64) as usize;
        let mut next = self.guide[step.min(self.guide.len() - 1)] as usize;
        while next < self.scores.len() && self.scores[next] <= score {
            next += 1;
        }
        let Some(at) = next.checked_sub(1) else {
            let value = self.values[0] + (score - self.scores[0]) * self.tails[0];
            return if self.values[0] >= 0.0 { value.max(0.0) } else { value };
        };
        let slope = match self.scores.get(next) {
            Some(above) => (self.values[next] - self.values[at]) / (above - self.scores[at]),
            None => self.tails[1],
        };
        self.values[at] + (score - self.scores[at]) * slope
    }
}
