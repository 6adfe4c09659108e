//! A plane through weighted values, by least squares. Whatever the weights, a plane stays a plane.

use crate::geometry::Vec3;

/// This share of the points' spread is added in every direction, so that points on a line give no slope across it.
const RIDGE: f64 = 1e-9;

/// The weight, means and sums of products of some points with values. Two can be joined.
#[derive(Clone, Copy, Default)]
pub struct Moments {
    pub weight: f64,
    /// Of x, y, z and the value.
    mean: [f64; 4],
    /// Of the deviations from the means.
    products: [[f64; 4]; 4],
}

impl Moments {
    pub fn of(point: Vec3, value: f64) -> Self {
        Self { weight: 1.0, mean: [point.x, point.y, point.z, value], ..Self::default() }
    }

    pub fn middle(&self) -> Vec3 {
        Vec3::new(self.mean[0], self.mean[1], self.mean[2])
    }

    /// Adds others, with their weights times `factor`, which must be positive.
    #[inline]
    pub fn add(&mut self, other: &Self, factor: f64) {
        let added = factor * other.weight;
        let share = added / (self.weight + added);
        let step: [f64; 4] = std::array::from_fn(|k| other.mean[k] - self.mean[k]);
        for row in 0..4 {
            for column in 0..4 {
                self.products[row][column] +=
                    factor * other.products[row][column] + self.weight * share * step[row] * step[column];
            }
            self.mean[row] += share * step[row];
        }
        self.weight += added;
    }

    /// The plane's value at a position, and the share of the values' variance that it explains.
    pub fn plane_at(&self, position: Vec3) -> (f64, f64) {
        let (east, north) = position.east_north();
        let rows = self.products.map(|row| Vec3::new(row[0], row[1], row[2]));
        let spread = |a: Vec3, b: Vec3| a.dot(Vec3::new(rows[0].dot(b), rows[1].dot(b), rows[2].dot(b)));
        let total = spread(east, east) + spread(north, north);
        if total <= 0.0 {
            return (self.mean[3], 0.0);
        }
        let [xx, yy] = [east, north].map(|axis| spread(axis, axis) / total + RIDGE);
        let xy = spread(east, north) / total;
        let [xv, yv] = [east, north].map(|axis| rows[3].dot(axis) / total);
        let slope = (east * (yy * xv - xy * yv) + north * (xx * yv - xy * xv)) * (1.0 / (xx * yy - xy * xy));
        let explained = slope.dot(rows[3]) / self.products[3][3];
        (
            self.mean[3] + slope.dot(position - self.middle()),
            if explained > 0.0 { explained.min(1.0) } else { 0.0 },
        )
    }
}
