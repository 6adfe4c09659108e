//! Groups of like cells, wherever they lie: k-means and fuzzy c-means.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::features::distance2;
use crate::Result;
use crate::work::Stop;

/// The most rounds of either method. They end sooner if no centre moves by this squared distance.
const MOST_ROUNDS: usize = 300;
pub const SETTLED: f64 = 1e-5;
/// Fuzzy c-means has the exponent m = 1.3.
const FUZZINESS: f64 = 1.3;
/// A cell is taken to be at least this squared distance from a centre.
const TOUCHING: f64 = 1e-30;

/// One point in the space of the features for each group.
#[derive(Clone)]
pub struct Centres {
    values: Vec<f64>,
    features: usize,
}

/// Sums from which [`Centres`] move to the weighted means of their cells.
pub struct Sums {
    /// For each value of each centre: the sum, and the weight.
    sums: Vec<[f64; 2]>,
}

impl Sums {
    #[inline]
    pub fn add(&mut self, group: usize, cell: &[f64], weight: f64) {
        for (sum, value) in
            self.sums[group * cell.len()..].iter_mut().zip(cell).filter(|pair| !pair.1.is_nan())
        {
            sum[0] += weight * value;
            sum[1] += weight;
        }
    }
}

impl Centres {
    /// There must be a feature.
    pub fn new(values: Vec<f64>, features: usize) -> Self {
        Self { values, features }
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.features
    }

    #[inline]
    pub fn of(&self, group: usize) -> &[f64] {
        &self.values[group * self.features..][..self.features]
    }

    /// The nearest centre, and its squared distance.
    #[inline]
    pub fn nearest(&self, cell: &[f64]) -> (usize, f64) {
        let distances =
            self.values.chunks_exact(self.features).map(|centre| distance2(cell, centre)).enumerate();
        distances.fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best })
    }

    pub fn sums(&self) -> Sums {
        Sums { sums: vec![[0.0; 2]; self.values.len()] }
    }

    /// Returns the squared distance that they have moved. A centre without a cell stays.
    pub fn move_to(&mut self, sums: &Sums) -> f64 {
        let mut moved = 0.0;
        for (value, [sum, weight]) in self.values.iter_mut().zip(&sums.sums).filter(|pair| pair.1[1] > 0.0) {
            moved += (sum / weight - *value).powi(2);
            *value = sum / weight;
        }
        moved
    }

    /// The sum of squared distances from the nearest centres.
    pub fn error(&self, cells: &[&[f64]]) -> f64 {
        cells.iter().map(|cell| self.nearest(cell).1).sum()
    }

    /// The best of some starts by k-means++. There are fewer centres if there are fewer distinct cells.
    pub fn k_means(
        cells: &[&[f64]],
        count: usize,
        starts: usize,
        rng: &mut ChaCha8Rng,
        stop: Stop,
    ) -> Result<Self> {
        let mut tries = Vec::new();
        for _ in 0..starts {
            let mut centres = Self::spread(cells, count, rng, stop)?;
            for _ in 0..MOST_ROUNDS {
                stop.check()?;
                let mut sums = centres.sums();
                cells.iter().for_each(|cell| sums.add(centres.nearest(cell).0, cell, 1.0));
                if centres.move_to(&sums) < SETTLED {
                    break;
                }
            }
            tries.push((centres.error(cells), centres));
        }
        Ok(tries.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).expect("there is a start").1)
    }

    fn spread(cells: &[&[f64]], count: usize, rng: &mut ChaCha8Rng, stop: Stop) -> Result<Self> {
        let mut centres = Self::new(Vec::new(), cells[0].len());
        let mut chances = vec![1.0_f64; cells.len()];
        for group in 0..count {
            stop.check()?;
            let mut left = rng.random::<f64>() * chances.iter().sum::<f64>();
            let is_drawn = |&chance: &f64| {
                left -= chance;
                left < 0.0
            };
            let Some(drawn) = chances.iter().position(is_drawn) else { break };
            centres.values.extend(cells[drawn].iter().map(|&value| if value.is_nan() { 0.0 } else { value }));
            for (chance, cell) in chances.iter_mut().zip(cells) {
                *chance =
                    distance2(cell, centres.of(group)).min(if group == 0 { f64::INFINITY } else { *chance });
            }
        }
        Ok(centres)
    }

    /// Fills `out` with a cell's membership of each group, and that membership to the power m.
    pub fn memberships(&self, cell: &[f64], out: &mut Vec<[f64; 2]>) {
        out.clear();
        out.extend((0..self.len()).map(|group| [distance2(cell, self.of(group)).max(TOUCHING); 2]));
        let least = out.iter().map(|entry| entry[0]).fold(f64::INFINITY, f64::min);
        for entry in out.iter_mut() {
            // The exponent 1 / (m - 1) is ten thirds.
            let closeness = least / entry[0];
            let weight = closeness.powi(3) * closeness.cbrt();
            *entry = [weight, weight * closeness];
        }
        let total: f64 = out.iter().map(|entry| entry[0]).sum();
        let power = total.powf(FUZZINESS);
        out.iter_mut().for_each(|entry| *entry = [entry[0] / total, entry[1] / power]);
    }

    /// Moves them to the centres of fuzzy c-means.
    pub fn fuzzy(mut self, cells: &[&[f64]], settled: f64, stop: Stop) -> Result<Self> {
        let mut memberships = Vec::new();
        for _ in 0..MOST_ROUNDS {
            stop.check()?;
            let mut sums = self.sums();
            for cell in cells {
                self.memberships(cell, &mut memberships);
                memberships.iter().enumerate().for_each(|(group, entry)| sums.add(group, cell, entry[1]));
            }
            if self.move_to(&sums) < settled {
                break;
            }
        }
        Ok(self)
    }
}
