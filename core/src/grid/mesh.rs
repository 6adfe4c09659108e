//! The outlines of many cells at once.

use super::projection::Projection;
use crate::geometry::{Points, Vec3};

/// A triangle of the projection, and whole weights of its corners.
pub(super) type Place = (usize, [i64; 3]);

/// Rings of points. Several rings may share a point.
#[derive(Default)]
pub struct Mesh<P = Points> {
    /// Of all rings, in no particular order.
    pub points: P,
    numbers: Vec<u32>,
    ends: Vec<usize>,
}

impl Mesh<Vec<Place>> {
    /// Joins most of the corners that the rings share.
    #[inline(always)]
    pub(super) fn join<R: IntoIterator<Item = Place>>(rings: impl ExactSizeIterator<Item = R>) -> Self {
        const SLOT_BITS: u32 = 11;
        let mut numbers = Vec::with_capacity(6 * rings.len());
        let mut ends = Vec::with_capacity(rings.len());
        let mut places = Vec::with_capacity(3 * rings.len());
        let mut last_seen = [0_u32; 1 << SLOT_BITS];
        for ring in rings {
            for (triangle, [a, b, c]) in ring {
                let place = (triangle, [a, b, c]);
                let next = places.len();
                let key = (a as u64)
                    .wrapping_mul(0x9e37_79b9_7f4a_7c15)
                    .wrapping_add((b as u64).wrapping_mul(0x6a09_e667_f3bc_c909));
                let number = &mut last_seen[(key >> (64 - SLOT_BITS)) as usize];
                // No branch, which could not be predicted: add the place, and take it back if it is known.
                places.push(place);
                let (face, seen) = places[*number as usize];
                let differences = (face ^ triangle) as i64 | (seen[0] ^ a) | (seen[1] ^ b) | (seen[2] ^ c);
                let is_known = ((*number as usize) < next) & (differences == 0);
                *number = std::hint::select_unpredictable(is_known, *number, next as u32);
                places.truncate(next + usize::from(!is_known));
                numbers.push(*number);
            }
            ends.push(numbers.len());
        }
        Self { points: places, numbers, ends }
    }

    /// The same rings on the globe, with each point first moved by `shift`.
    #[inline(always)]
    pub(super) fn project(&self, projection: &Projection, shift: impl Fn(Place) -> Place) -> Mesh {
        let mut points = Points::default();
        projection.inverse_each(self.points.iter().map(|&place| shift(place)), &mut points);
        Mesh { points, numbers: self.numbers.clone(), ends: self.ends.clone() }
    }
}

impl Mesh {
    /// Adds a ring that shares no point.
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
