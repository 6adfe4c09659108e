//! The gradients of a whole block of cells from one table of weights.
//!
//! A gradient is a weighted sum of the rises to the cell's ring. The weights follow from the ring's shape on the
//! ground, which changes so slowly across a block that a plane through a few of them gives all others.

use super::gradient::{Sums, weight};
use crate::grid::probes::{LINEAR, Probes};
use crate::layer::{Offsets, Patch};
use crate::simd::vectorized;

/// The planes may miss by this share of the largest weight, as they do for cells of some 300 m. The error falls with
/// the square of the cells' size.
const TOLERANCE: f64 = 1e-5;
const TRIANGLE_RING: usize = 12;
const HEXAGON_RING: usize = 6;
/// The sums of so many cells fit the processor's first cache.
const SUMS: usize = 64;

/// For one member of a ring, the planes of its weights to the east and to the north. Each fills a vector.
type Planes = [[f64; LINEAR + 1]; 2];

/// What the rise to each member of a ring adds to the gradient.
fn weights(ring: &Offsets) -> Offsets {
    let sums = ring.iter().fold(Sums::default(), |sums, &[x, y]| sums.plus(x, y, 0.0));
    ring.iter().map(|&[x, y]| sums.solve(weight(x, y) * x, weight(x, y) * y)).collect()
}

fn planes<const MEMBERS: usize>(patch: &Patch, probes: &Probes<LINEAR>) -> Option<[Planes; MEMBERS]> {
    let known: Vec<Offsets> = patch.probe(&probes.numbers).iter().map(weights).collect();
    let largest = known[0].as_flattened().iter().fold(0.0, |most, weight| weight.abs().max(most));
    let mut all = [Planes::default(); MEMBERS];
    for (member, planes) in all.iter_mut().enumerate() {
        for (axis, plane) in planes.iter_mut().enumerate() {
            plane[..LINEAR]
                .copy_from_slice(&probes.fit(|probe| known[probe][member][axis], TOLERANCE * largest)?);
        }
    }
    Some(all)
}

/// For rings of so many members. A fixed number lets the compiler unroll the sum.
fn of_rings<const MEMBERS: usize>(patch: &Patch) -> Option<Vec<[f64; 2]>> {
    let stencil = patch.stencil?;
    let rings = patch.all_links::<MEMBERS>()?;
    let tables =
        stencil.probes.iter().map(|probes| planes::<MEMBERS>(patch, probes)).collect::<Option<Vec<_>>>()?;
    let mut gradients = stencil.lattice.places.clone();
    let heights = &patch.values[..];
    vectorized(
        #[inline(always)]
        || {
            let mut sums = [Planes::default(); SUMS];
            let cells = rings.chunks(SUMS).zip(stencil.kinds.chunks(SUMS)).zip(heights.chunks(SUMS));
            for (places, ((rings, kinds), own)) in gradients.chunks_mut(SUMS).zip(cells) {
                if own.iter().all(|height| height.is_nan()) {
                    places.fill([f64::NAN; 2]);
                    continue;
                }
                for (((out, ring), &kind), height) in sums.iter_mut().zip(rings).zip(kinds).zip(own) {
                    let mut sum = Planes::default();
                    for (&next, planes) in ring.iter().zip(&tables[usize::from(kind)]) {
                        let rise = heights[usize::from(next)] - height;
                        for (sum, weight) in sum.as_flattened_mut().iter_mut().zip(planes.as_flattened()) {
                            *sum += rise * weight;
                        }
                    }
                    *out = sum;
                }
                // Only while the sums pass through memory does the compiler add whole vectors.
                for (place, [east, north]) in places.iter_mut().zip(std::hint::black_box(&sums)) {
                    let [u, v] = *place;
                    *place = [east[0] + u * east[1] + v * east[2], north[0] + u * north[1] + v * north[2]];
                }
            }
        },
    );
    Some(gradients)
}

/// The gradient at each own place, or NaN where a cell of its ring is missing. `None` if the patch is not regular.
pub(super) fn gradients(patch: &Patch) -> Option<Vec<[f64; 2]>> {
    of_rings::<TRIANGLE_RING>(patch).or_else(|| of_rings::<HEXAGON_RING>(patch))
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::super::gradient::fit_each;
    use super::*;
    use crate::layer::Layer;
    use crate::testing::*;
    use crate::work::Work;

    #[test]
    fn a_stencil_gives_what_a_fit_of_each_cell_does() {
        let mut rng = rng(1);
        let mut compared = 0;
        for level in all_levels().filter(|level| (1.0..500.0).contains(&level.spacing())) {
            let blocks = level.blocks();
            let mut some: Vec<u64> = (0..3).map(|_| blocks.locate(anywhere(&mut rng))).collect();
            some.sort_unstable();
            let cells = some.into_iter().flat_map(|block| blocks.below(block, level));
            let layer =
                Layer::from_sorted(level, cells.map(|index| (index, level.spacing() * rng.random::<f64>())));
            let compare = |patch: &Patch, count: &mut usize| {
                let plain = fit_each(patch, &patch.present().collect::<Vec<_>>());
                for (quick, plain) in
                    gradients(patch).iter().flatten().zip(plain).filter(|pair| !pair.0[0].is_nan())
                {
                    assert!(
                        (quick[0] - plain[0]).hypot(quick[1] - plain[1]) < 1e-7 * level.spacing(),
                        "{level}"
                    );
                    *count += 1;
                }
            };
            layer.patches(1.0, &Work::default(), compare, |count| compared += count).unwrap();
        }
        assert!(compared > 100_000);
    }
}
