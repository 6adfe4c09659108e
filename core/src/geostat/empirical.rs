//! The sample variogram: half the mean squared difference of the pairs at each distance.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Samples;
use crate::geometry::Vec3;
use crate::work::Work;
use crate::{Result, check};

/// Looking at so many pairs takes about a second.
const MOST_PAIRS: f64 = 3e8;
/// As in gstat.
const DEFAULT_LAGS: f64 = 15.0;
/// A distance within this share of a lag's end belongs to that lag, as in gstat.
const ROUNDING: f64 = 1e-12;
/// No plot could show more.
const MOST_LAGS: f64 = 10_000.0;
/// About how long a point takes, and each of its pairs.
const POINT_NANOS: f64 = 50.0;
const PAIR_NANOS: f64 = 3.0;

/// The pairs of points within one interval of distance.
#[derive(Clone, Copy, Default)]
pub struct Lag {
    /// The mean distance of its pairs.
    pub distance: f64,
    /// Half their mean squared difference.
    pub semivariance: f64,
    /// Each counts once.
    pub pairs: u64,
}

/// The lags that have pairs. By default there are 15, up to a third of the points' extent, as in gstat.
pub fn empirical_variogram(
    samples: &Samples,
    lag: Option<f64>,
    cutoff: Option<f64>,
    work: &Work,
) -> Result<Vec<Lag>> {
    let cutoff = cutoff.map_or(Ok(samples.extent() / 3.0), |cutoff| check::positive("cutoff", cutoff))?;
    let lag = lag.map_or(Ok(cutoff / DEFAULT_LAGS), |lag| check::positive("lag", lag))?;
    if cutoff == 0.0 {
        return Ok(Vec::new());
    }
    let count = check::between("cutoff / lag", (cutoff / lag * (1.0 - ROUNDING)).ceil(), 0.0, MOST_LAGS)?;
    lags(samples, cutoff, lag, (count as usize).max(1), work)
}

/// Sorts the pairs within `cutoff` into `count` lags. Where that would mean looking at more than
/// [`MOST_PAIRS`], it uses a fixed random share of the points.
fn lags(samples: &Samples, cutoff: f64, width: f64, count: usize, work: &Work) -> Result<Vec<Lag>> {
    let lag_of = |distance: f64| (distance / width * (1.0 - ROUNDING)) as usize;
    let mut points: Vec<(Vec3, f64)> =
        samples.points.iter().copied().zip(samples.values.iter().copied()).collect();
    work.sort_by(&mut points, |a, b| a.0.x.total_cmp(&b.0.x))?;
    let window =
        |points: &[(Vec3, f64)], i: usize| i + 1..points.partition_point(|p| p.0.x <= points[i].0.x + cutoff);
    let mut pairs = 0.0;
    let mut end = 0;
    for (i, (p, _)) in points.iter().enumerate() {
        end += points[end..].iter().take_while(|q| q.0.x <= p.x + cutoff).count();
        pairs += (end - i - 1) as f64;
    }
    if pairs > MOST_PAIRS {
        let mut rng = ChaCha8Rng::seed_from_u64(0);
        points.retain(|_| rng.random_bool((MOST_PAIRS / pairs).sqrt()));
    }
    let sum = |range: std::ops::Range<usize>| {
        let mut sums = vec![Lag::default(); count];
        for i in range {
            let (p, value) = points[i];
            for &(q, other) in points[window(&points, i)].iter().filter(|q| p.chord2(q.0) <= cutoff * cutoff)
            {
                let distance = (p - q).norm();
                sums[lag_of(distance).min(count - 1)].add(Lag {
                    distance,
                    semivariance: 0.5 * (value - other).powi(2),
                    pairs: 1,
                });
            }
        }
        Ok(sums)
    };
    let mut lags = vec![Lag::default(); count];
    let nanos = POINT_NANOS + PAIR_NANOS * pairs.min(MOST_PAIRS) / points.len().max(1) as f64;
    work.for_chunks(points.len(), nanos, sum, |sums| {
        lags.iter_mut().zip(sums).for_each(|(lag, sum)| lag.add(sum));
    })?;
    lags.retain(|lag| lag.pairs > 0);
    for lag in &mut lags {
        lag.distance /= lag.pairs as f64;
        lag.semivariance /= lag.pairs as f64;
    }
    Ok(lags)
}

impl Lag {
    #[inline]
    fn add(&mut self, other: Self) {
        self.distance += other.distance;
        self.semivariance += other.semivariance;
        self.pairs += other.pairs;
    }
}
