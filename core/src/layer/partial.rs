//! Reads parts of a stored layer, without fetching the rest.

use std::ops::Range;

use super::format::{Header, RUN, read_run};
use crate::Result;
use crate::work::Stop;

/// Values are handed out in slices of at most so many.
const SLICE: usize = 8192;

/// The bytes of a stored layer, wherever they are.
pub trait Bytes {
    /// Fills `out` from the offset `at` on.
    fn copy(&self, at: usize, out: &mut [u8]);
}

impl Bytes for Vec<u8> {
    fn copy(&self, at: usize, out: &mut [u8]) {
        out.copy_from_slice(&self[at..][..out.len()]);
    }
}

/// A valid stored layer. Its runs are known by their numbers.
pub struct PartialLayer<'a> {
    /// What its first bytes tell.
    pub header: Header,
    bytes: &'a dyn Bytes,
}

impl<'a> PartialLayer<'a> {
    /// Reads only the header.
    pub fn new(bytes: &'a dyn Bytes) -> Result<Self> {
        let mut head = [0; Header::LEN];
        bytes.copy(0, &mut head);
        Ok(Self { header: Header::read(&head)?, bytes })
    }

    pub(super) fn all_runs(&self) -> Range<usize> {
        0..self.header.runs
    }

    /// A run's first index, and the cells in it and before it.
    fn entry(&self, number: usize) -> (u64, usize) {
        let mut entry = [0; RUN];
        self.bytes.copy(Header::LEN + RUN * number, &mut entry);
        read_run(&entry)
    }

    /// A run's cells, and the position of its first.
    pub(super) fn run(&self, number: usize) -> (Range<u64>, usize) {
        let position = number.checked_sub(1).map_or(0, |before| self.entry(before).1);
        let (start, total) = self.entry(number);
        (start..start + (total - position) as u64, position)
    }

    /// The first of `runs` that starts at `index` or beyond.
    fn first_from(&self, mut runs: Range<usize>, index: u64) -> usize {
        while !runs.is_empty() {
            let middle = runs.start.midpoint(runs.end);
            runs = if self.entry(middle).0 < index { middle + 1..runs.end } else { runs.start..middle };
        }
        runs.start
    }

    /// Those of `runs` that hold some of `cells`.
    pub(super) fn runs_meeting(&self, runs: Range<usize>, cells: &Range<u64>) -> Range<usize> {
        let first = self.first_from(runs.clone(), cells.start);
        let reaches_in = first > runs.start && self.run(first - 1).0.end > cells.start;
        first - usize::from(reaches_in)..self.first_from(first..runs.end, cells.end)
    }

    /// Hands `visit` the stretches of `runs` that lie in `cells`: the index of the first cell, and the values.
    pub(super) fn read(
        &self,
        runs: Range<usize>,
        cells: &Range<u64>,
        stop: Stop,
        mut visit: impl FnMut(u64, &[f64]) -> Result<()>,
    ) -> Result<()> {
        let value_type = self.header.value_type;
        let values_start = Header::LEN + RUN * self.header.runs;
        let mut bytes = Vec::new();
        for number in runs {
            let (run, position) = self.run(number);
            let end = run.end.min(cells.end);
            for first in (run.start.max(cells.start)..end).step_by(SLICE) {
                stop.check()?;
                bytes.resize(value_type.width() * (end - first).min(SLICE as u64) as usize, 0);
                let at = position + (first - run.start) as usize;
                self.bytes.copy(values_start + value_type.width() * at, &mut bytes);
                visit(first, &value_type.read(&bytes))?;
            }
        }
        Ok(())
    }
}
