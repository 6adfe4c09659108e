//! The outlines of many cells at once.

use super::projection::Projection;
use crate::geometry::{Points, Vec3};

/// Rings of points. Several rings may share a point.
#[derive(Default)]
pub struct Mesh {
    pub points: Points,
    numbers: Vec<u32>,
    ends: Vec<usize>,
}

impl Mesh {
    /// The rings whose corners have these triangles and weights. Most corners are projected only once.
    #[inline(always)]
    pub(super) fn project<R: IntoIterator<Item = (usize, [f64; 3])>>(
        projection: &Projection,
        rings: impl ExactSizeIterator<Item = R>,
    ) -> Self {
        const SLOT_BITS: u32 = 10;
        let (mut numbers, mut ends) = (Vec::with_capacity(6 * rings.len()), Vec::with_capacity(rings.len()));
        let (mut places, mut last_seen) = (Vec::with_capacity(3 * rings.len()), [u32::MAX; 1 << SLOT_BITS]);
        for ring in rings {
            for place in ring {
                let key = place.1[0].to_bits() ^ place.1[1].to_bits().rotate_left(32);
                let number =
                    &mut last_seen[(key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - SLOT_BITS)) as usize];
                if places.get(*number as usize) != Some(&place) {
                    *number = places.len() as u32;
                    places.push(place);
                }
                numbers.push(*number);
            }
            ends.push(numbers.len());
        }
        let mut points = Points::default();
        projection.inverse_each(places.into_iter(), &mut points);
        Self { points, numbers, ends }
    }

    pub fn push(&mut self, ring: &[Vec3]) {
        for &point in ring {
            self.numbers.push(self.points.len() as u32);
            self.points.push(point);
        }
        self.ends.push(self.numbers.len());
    }

    /// The positions in `points` of each ring's points.
    #[inline(always)]
    pub fn rings(&self) -> impl Iterator<Item = &[u32]> {
        self.ends.iter().scan(0, |start, &end| Some(&self.numbers[std::mem::replace(start, end)..end]))
    }
}
