//! Solves symmetric, positive definite systems whose entries lie in a band about the diagonal.
//!
//! A small dense system is a band of full width. The crates for linear algebra have no banded solve, and
//! would add a tenth to the time of a first build.

use crate::stats::dot;

/// A pivot under this share of its diagonal entry means that a row depends on those before it.
const DEPENDENT: f64 = 1e-12;

/// The lower triangle, row by row. Each row has `width` entries, and ends on the diagonal.
#[derive(Clone)]
pub struct Band {
    width: usize,
    entries: Vec<f64>,
}

impl Band {
    pub fn zeros(size: usize, width: usize) -> Self {
        Self { width, entries: vec![0.0; size * width] }
    }

    pub fn dense(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut band = Self::zeros(size, size);
        for row in 0..size {
            (0..=row).for_each(|column| band.add(row, column, entry(row, column)));
        }
        band
    }

    fn size(&self) -> usize {
        self.entries.len() / self.width
    }

    fn at(&self, row: usize, column: usize) -> usize {
        (row + 1) * self.width - 1 - (row - column)
    }

    fn first_column(&self, row: usize) -> usize {
        (row + 1).saturating_sub(self.width)
    }

    /// The entries of a row from one column to before another.
    fn part(&self, row: usize, from: usize, to: usize) -> &[f64] {
        &self.entries[self.at(row, from)..self.at(row, to)]
    }

    /// `column` must be in the band, and not after `row`.
    pub fn add(&mut self, row: usize, column: usize, value: f64) {
        let at = self.at(row, column);
        self.entries[at] += value;
    }

    /// `None` if it is singular.
    pub fn factor(mut self) -> Option<Cholesky> {
        for row in 0..self.size() {
            let first = self.first_column(row);
            for column in first..=row {
                let at = self.at(row, column);
                let rest =
                    self.entries[at] - dot(self.part(row, first, column), self.part(column, first, column));
                self.entries[at] = if column < row {
                    rest / self.entries[self.at(column, column)]
                } else {
                    (rest > DEPENDENT * self.entries[at]).then(|| rest.sqrt())?
                };
            }
        }
        Some(Cholesky(self))
    }
}

/// The `L` of `L L'`.
#[derive(Clone)]
pub struct Cholesky(Band);

impl Cholesky {
    fn diagonal(&self, row: usize) -> f64 {
        self.0.entries[self.0.at(row, row)]
    }

    /// Replaces `vector` by `L^-1` times it.
    pub fn whiten(&self, vector: &mut [f64]) {
        for row in 0..vector.len() {
            let first = self.0.first_column(row);
            vector[row] =
                (vector[row] - dot(self.0.part(row, first, row), &vector[first..row])) / self.diagonal(row);
        }
    }

    /// Replaces `vector` by the inverse of the matrix times it.
    pub fn solve(&self, vector: &mut [f64]) {
        self.whiten(vector);
        for row in (0..vector.len()).rev() {
            let first = self.0.first_column(row);
            let solved = vector[row] / self.diagonal(row);
            vector[row] = solved;
            for (out, entry) in vector[first..row].iter_mut().zip(self.0.part(row, first, row)) {
                *out -= entry * solved;
            }
        }
    }

    pub fn log_determinant(&self) -> f64 {
        (0..self.0.size()).map(|row| 2.0 * self.diagonal(row).ln()).sum()
    }
}
