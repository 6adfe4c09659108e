//! The mean and the variance of many layers, cell by cell, in the memory of a few.

use crate::layer::{Layer, LayerList};
use crate::work::Work;
use crate::{Result, terrain};

/// For each cell: how many layers have it, their mean, and their summed squared differences from that.
/// The updates of Welford and of Chan et al. keep millimetres on top of thousands of metres.
#[derive(Default)]
pub struct Ensemble(Option<[Layer; 3]>);

impl Ensemble {
    pub fn push(&mut self, layer: Layer, work: &Work) -> Result<()> {
        self.merge(&Self(Some([layer.map(|_| 1.0), layer.clone(), layer.map(|_| 0.0)])), work)
    }

    pub fn merge(&mut self, other: &Self, work: &Work) -> Result<()> {
        let Some(other) = &other.0 else { return Ok(()) };
        other[0].check_memory(96.0, work)?;
        let Some(own) = &mut self.0 else {
            self.0 = Some(other.clone());
            return Ok(());
        };
        own[0].level.require_same(other[0].level)?;
        let (mut aligned, is_aligned) = (None, own[0].cells == other[0].cells);
        if !is_aligned {
            let all =
                terrain::merge(vec![own[0].clone(), other[0].clone()], 0.0, work)?.expect("there are layers");
            all.check_memory(96.0, work)?;
            let spread = |layer: &Layer| {
                let values = layer.values_at(&all).expect("the levels are the same");
                all.with_values(
                    values.into_iter().map(|value| if value.is_nan() { 0.0 } else { value }).collect(),
                )
            };
            (*own, aligned) = (own.each_ref().map(spread), Some(other.each_ref().map(spread)));
        }
        let ([counts, means, squares], other) =
            (own.each_mut().map(|layer| &mut layer.values), aligned.as_ref().unwrap_or(other));
        for at in 0..counts.len() {
            let [count, mean, square] = other.each_ref().map(|layer| layer.values[at]);
            let (step, share) = (mean - means[at], count / (counts[at] + count));
            squares[at] = (squares[at] + square + step * share * counts[at] * step).min(f64::MAX);
            means[at] = (means[at] + step * share).clamp(f64::MIN, f64::MAX);
            counts[at] += count;
        }
        Ok(())
    }

    /// The mean, the sample variance, and the half-width of the interval that holds 95% of normal values.
    /// The last two lack the cells that only one layer has.
    pub fn finish(&self) -> Option<[Layer; 3]> {
        let [counts, means, squares] = self.0.as_ref()?;
        let variance = means
            .with_values(squares.values.iter().zip(&counts.values).map(|(sum, n)| sum / (n - 1.0)).collect());
        let ci95 = variance.map(|variance| 1.96 * variance.sqrt());
        Some([means.clone(), variance, ci95])
    }

    /// The state as bytes, for another process of the same build.
    pub fn to_bytes(&self, work: &Work) -> Result<Vec<u8>> {
        let mut list = LayerList::default();
        self.0.iter().flatten().try_for_each(|layer| list.push(layer.clone(), work))?;
        list.to_bytes()
    }

    pub fn from_bytes(bytes: &[u8], work: &Work) -> Result<Self> {
        Ok(Self(LayerList::from_bytes(bytes, work)?.layers.try_into().ok()))
    }
}
