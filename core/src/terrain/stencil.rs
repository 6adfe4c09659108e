//! The gradients of a whole block of cells from one table of weights.
//!
//! A gradient is a weighted sum of the rises to the cell's ring. The weights follow from the ring's shape on the
//! ground, which changes so slowly across a block that a plane through a few of them gives all others.

use super::gradient::{Sums, weight};
use crate::grid::probes::{LINEAR, Probes};
use crate::layer::{Offsets, Patch};
use crate::simd::vectorized;

/// The planes may miss by this share of the largest weight. That holds for cells of up to some 100 m, and the rings'
/// shapes then agree within a thousandth.
const TOLERANCE: f64 = 1e-6;

/// For one member of a ring, the planes of its weights to the east and to the north. Each fills a vector.
type Planes = [[f64; LINEAR + 1]; 2];

/// What the rise to each member of a ring adds to the gradient.
fn weights(ring: &Offsets) -> Offsets {
    let sums = ring.iter().fold(Sums::default(), |sums, &[x, y]| sums.plus(x, y, 0.0));
    ring.iter().map(|&[x, y]| sums.solve(weight(x, y) * x, weight(x, y) * y)).collect()
}

fn planes(patch: &Patch, probes: &Probes<LINEAR>) -> Option<Vec<Planes>> {
    let known: Vec<Offsets> = patch.probe(&probes.numbers).iter().map(weights).collect();
    let largest = known[0].as_flattened().iter().fold(0.0, |most, weight| weight.abs().max(most));
    let plane = |member: usize, axis: usize| {
        let [level, along_u, along_v] = probes.fit(|probe| known[probe][member][axis], TOLERANCE * largest)?;
        Some([level, along_u, along_v, 0.0])
    };
    (0..known[0].len()).map(|member| Some([plane(member, 0)?, plane(member, 1)?])).collect()
}

/// The gradient at each own place, or NaN where a cell of its ring is missing. `None` if the patch is not regular.
pub(super) fn gradients(patch: &Patch) -> Option<Vec<[f64; 2]>> {
    let stencil = patch.stencil?;
    let tables: Vec<Vec<Planes>> = stencil.probes.iter().map(|probes| planes(patch, probes)).collect::<Option<_>>()?;
    let mut sums = vec![Planes::default(); patch.own()];
    vectorized(
        #[inline(always)]
        || {
            for (place, (out, &kind)) in sums.iter_mut().zip(&stencil.kinds).enumerate() {
                let height = patch.values[place];
                let mut sum = Planes::default();
                for (&next, planes) in patch.links(place).iter().zip(&tables[usize::from(kind)]) {
                    let rise = patch.values[usize::from(next)] - height;
                    for (sum, weight) in sum.as_flattened_mut().iter_mut().zip(planes.as_flattened()) {
                        *sum += rise * weight;
                    }
                }
                *out = sum;
            }
        },
    );
    let at_place = |(sum, &[u, v]): (&Planes, &[f64; 2])| sum.map(|plane| plane[0] + u * plane[1] + v * plane[2]);
    Some(sums.iter().zip(&stencil.lattice.places).map(at_place).collect())
}
