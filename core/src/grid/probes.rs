//! Fits a polynomial to a smooth function of the plane, from its values at a few probes.

use crate::stats::dot;

/// The terms of a plane, and of a cubic.
pub const LINEAR: usize = 3;
pub const CUBIC: usize = 10;

/// The first terms of a cubic at a point.
#[inline(always)]
pub fn terms<const TERMS: usize>([u, v]: [f64; 2]) -> [f64; TERMS] {
    let all = [1.0, u, v, u * u, u * v, v * v, u * u * u, u * u * v, u * v * v, v * v * v];
    std::array::from_fn(|term| all[term])
}

/// A cubic's value at a point.
#[inline(always)]
pub fn cubic(c: &[f64; CUBIC], [u, v]: [f64; 2]) -> f64 {
    c[0] + (u * (c[1] + u * (c[3] + u * c[6]))
        + v * (c[2] + u * (c[4] + u * c[7]) + v * (c[5] + u * c[8] + v * c[9])))
}

/// Twice as many points as the polynomial has terms, so that half of them check the fit.
pub struct Probes<const TERMS: usize> {
    /// Their numbers among the points that they were chosen from.
    pub numbers: Vec<usize>,
    terms: Vec<[f64; TERMS]>,
    /// Polynomials that are orthonormal over the probes: their values there, and their coefficients.
    basis: Vec<(Vec<f64>, [f64; TERMS])>,
}

impl<const TERMS: usize> Probes<TERMS> {
    /// Of numbered points around the origin, the most central and then always the furthest from those before it.
    pub fn spread(points: impl Iterator<Item = (usize, [f64; 2])>) -> Self {
        let apart = |a: [f64; 2], b: [f64; 2]| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2);
        let points: Vec<_> = points.collect();
        let mut rooms: Vec<f64> = points.iter().map(|point| 1.0 / apart(point.1, [0.0; 2])).collect();
        let mut probes = Self { numbers: Vec::new(), terms: Vec::new(), basis: Vec::new() };
        for count in 0..2 * TERMS {
            let best = (0..points.len()).max_by(|&a, &b| rooms[a].total_cmp(&rooms[b]));
            let (number, place) = points[best.expect("there are points")];
            probes.numbers.push(number);
            probes.terms.push(terms(place));
            for (room, point) in rooms.iter_mut().zip(&points) {
                *room = apart(point.1, place).min(if count == 0 { f64::INFINITY } else { *room });
            }
        }
        (0..TERMS).for_each(|term| probes.add_to_basis(term));
        probes
    }

    /// One step of Gram and Schmidt's method.
    fn add_to_basis(&mut self, term: usize) {
        let mut values: Vec<f64> = self.terms.iter().map(|terms| terms[term]).collect();
        let mut coefficients = [0.0; TERMS];
        coefficients[term] = 1.0;
        for (known_values, known_coefficients) in &self.basis {
            let share = dot(&values, known_values);
            let known = known_values.iter().chain(known_coefficients);
            values
                .iter_mut()
                .chain(&mut coefficients)
                .zip(known)
                .for_each(|(own, known)| *own -= share * known);
        }
        let length = dot(&values, &values).sqrt();
        values.iter_mut().chain(&mut coefficients).for_each(|own| *own /= length);
        self.basis.push((values, coefficients));
    }

    /// The coefficients of least squares, unless they miss the value at a probe by more than the `tolerance`.
    pub fn fit(&self, value_at: impl Fn(usize) -> f64, tolerance: f64) -> Option<[f64; TERMS]> {
        // Measured from the first value, so that large coordinates keep their digits.
        let first = value_at(0);
        let rises: arrayvec::ArrayVec<f64, { 2 * CUBIC }> =
            (0..self.numbers.len()).map(|probe| value_at(probe) - first).collect();
        let mut fitted = [0.0; TERMS];
        for (values, coefficients) in &self.basis {
            let share = dot(&rises, values);
            fitted.iter_mut().zip(coefficients).for_each(|(sum, coefficient)| *sum += share * coefficient);
        }
        let is_met = |(terms, rise): (&[f64; TERMS], &f64)| (dot(terms, &fitted) - rise).abs() <= tolerance;
        let is_good = self.terms.iter().zip(&rises).all(is_met);
        fitted[0] += first;
        is_good.then_some(fitted)
    }
}
