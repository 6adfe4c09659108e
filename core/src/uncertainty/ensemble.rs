//! The mean and the variance of many layers, cell by cell, in the memory of a few.

use crate::Result;
use crate::layer::{Layer, LayerList};
use crate::work::{HeapSize, Work};

/// The state, the other state, and a copy of each on the cells of both.
const BYTES_PER_CELL: f64 = 4.0 * size_of::<[f64; 3]>() as f64;
/// So many standard deviations to each side hold 95% of normal values.
const DEVIATIONS_95: f64 = 1.96;

/// The state of the aggregate.
#[derive(Default)]
pub struct Ensemble(Option<Moments>);

/// The updates of Welford and of Chan et al. keep millimetres on top of thousands of metres.
#[derive(Clone)]
struct Moments {
    means: Layer,
    /// For each cell: how many layers have it, and their summed squared differences from the mean.
    counts: Vec<f64>,
    squares: Vec<f64>,
}

/// What an ensemble says of each cell. The last two lack the cells that only one layer has.
pub struct Spread {
    /// Over the layers that have the cell.
    pub mean: Layer,
    /// The sample variance.
    pub variance: Layer,
    /// The half-width of the interval that holds 95% of normal values.
    pub ci95: Layer,
}

impl Moments {
    /// On the cells of `all`, with a count of zero in the new ones.
    fn widened(&self, all: &Layer) -> Result<Self> {
        let widen = |values: &[f64]| -> Result<Vec<f64>> {
            let values = self.means.with_values(values.to_vec()).values_at(all)?;
            Ok(values.into_iter().map(|value| if value.is_nan() { 0.0 } else { value }).collect())
        };
        Ok(Self {
            means: all.with_values(widen(self.means.values())?),
            counts: widen(&self.counts)?,
            squares: widen(&self.squares)?,
        })
    }

    /// `other` must have the same cells.
    fn add(&mut self, other: &Self) {
        let mut means = self.means.values().to_vec();
        for (at, mean) in means.iter_mut().enumerate() {
            let step = other.means.values()[at] - *mean;
            let share = other.counts[at] / (self.counts[at] + other.counts[at]);
            let between = step * share * self.counts[at] * step;
            self.squares[at] = (self.squares[at] + other.squares[at] + between).min(f64::MAX);
            *mean = (*mean + step * share).clamp(f64::MIN, f64::MAX);
            self.counts[at] += other.counts[at];
        }
        self.means = self.means.with_values(means);
    }
}

impl Ensemble {
    /// The layer may have other cells than those before it, but not another level.
    pub fn push(&mut self, layer: Layer, work: &Work) -> Result<()> {
        let moments =
            Moments { counts: vec![1.0; layer.len()], squares: vec![0.0; layer.len()], means: layer };
        self.merge(&Self(Some(moments)), work)
    }

    /// Takes in all the layers that `other` has seen.
    pub fn merge(&mut self, other: &Self, work: &Work) -> Result<()> {
        let Some(other) = &other.0 else { return Ok(()) };
        other.means.check_memory(BYTES_PER_CELL, work)?;
        let Some(own) = &mut self.0 else {
            self.0 = Some(other.clone());
            return Ok(());
        };
        own.means.level().require_same(other.means.level())?;
        if own.means.cells() == other.means.cells() {
            own.add(other);
            return Ok(());
        }
        let all = own.means.over(&other.means);
        all.check_memory(BYTES_PER_CELL, work)?;
        *own = own.widened(&all)?;
        own.add(&other.widened(&all)?);
        Ok(())
    }

    /// `None` if no layer came.
    pub fn finish(&self) -> Option<Spread> {
        let Moments { means, counts, squares } = self.0.as_ref()?;
        let variance =
            means.with_values(squares.iter().zip(counts).map(|(sum, n)| sum / (n - 1.0)).collect());
        let ci95 = variance.map(|variance| DEVIATIONS_95 * variance.sqrt());
        Some(Spread { mean: means.clone(), variance, ci95 })
    }

    /// The state as bytes, for another process of the same build.
    pub fn to_bytes(&self, work: &Work) -> Result<Vec<u8>> {
        let mut list = LayerList::default();
        if let Some(Moments { means, counts, squares }) = &self.0 {
            list.push(means.clone(), work)?;
            list.push(means.with_values(counts.clone()), work)?;
            list.push(means.with_values(squares.clone()), work)?;
        }
        list.to_bytes()
    }

    /// Undoes [`Self::to_bytes`].
    pub fn from_bytes(bytes: &[u8], work: &Work) -> Result<Self> {
        let layers = <[Layer; 3]>::try_from(LayerList::from_bytes(bytes, work)?.layers).ok();
        Ok(Self(layers.map(|[means, counts, squares]| Moments {
            means,
            counts: counts.into_values(),
            squares: squares.into_values(),
        })))
    }
}

impl HeapSize for Ensemble {
    fn heap_size(&self) -> usize {
        self.0
            .as_ref()
            .map_or(0, |own| own.means.heap_size() + own.counts.heap_size() + own.squares.heap_size())
    }
}
