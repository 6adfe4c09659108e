//! Reads parts of a stored layer, without fetching the rest.

use std::ops::Range;
use std::sync::Arc;

use super::Layer;
use super::format::{Header, RUN, read_run};
use crate::Result;
use crate::grid::CellSet;
use crate::work::{Stop, Work};

/// Values are handed out in slices of at most so many.
const SLICE: usize = 8192;
/// So many runs or values are unpacked at a time.
const UNPACKED: usize = 1 << 15;

/// The bytes of a stored layer, wherever they are.
pub trait Bytes {
    /// Hands `read` so many bytes from the offset `at` on.
    fn lend(&self, at: usize, len: usize, read: &mut dyn FnMut(&[u8]));
}

impl<T: AsRef<[u8]>> Bytes for T {
    fn lend(&self, at: usize, len: usize, read: &mut dyn FnMut(&[u8])) {
        read(&self.as_ref()[at..][..len]);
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
        bytes.lend(0, Header::LEN, &mut |bytes| head.copy_from_slice(bytes));
        Ok(Self { header: Header::read(&head)?, bytes })
    }

    /// The whole layer, unless it would pass the limit on memory. Its bytes pass through the cache in pieces.
    pub fn unpack(&self, work: &Work) -> Result<Layer> {
        let Header { level, cells, runs, value_type } = self.header;
        work.check_map_memory((size_of::<f64>() * cells + size_of::<[u64; 3]>() * runs) as f64, level)?;
        let mut set = CellSet::default();
        let mut values = Vec::with_capacity(cells);
        let mut start = Header::LEN;
        for first in (0..runs).step_by(UNPACKED) {
            work.stop.check()?;
            let len = RUN * UNPACKED.min(runs - first);
            self.bytes.lend(start, len, &mut |bytes| {
                for (first, total) in bytes.as_chunks().0.iter().map(read_run) {
                    set.push_run(first..first + (total - set.len()) as u64);
                }
            });
            start += len;
        }
        while values.len() < cells {
            work.stop.check()?;
            let len = value_type.width() * UNPACKED.min(cells - values.len());
            self.bytes.lend(start, len, &mut |bytes| value_type.append(bytes, &mut values));
            start += len;
        }
        Ok(Layer { level, cells: Arc::new(set), values })
    }

    pub(crate) fn all_runs(&self) -> Range<usize> {
        0..self.header.runs
    }

    /// A run's first index, and the cells in it and before it.
    fn entry(&self, number: usize) -> (u64, usize) {
        let mut entry = (0, 0);
        self.bytes
            .lend(Header::LEN + RUN * number, RUN, &mut |bytes| entry = read_run(&bytes.as_chunks().0[0]));
        entry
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
    pub(crate) fn runs_meeting(&self, runs: Range<usize>, cells: &Range<u64>) -> Range<usize> {
        let first = self.first_from(runs.clone(), cells.start);
        let reaches_in = first > runs.start && self.run(first - 1).0.end > cells.start;
        first - usize::from(reaches_in)..self.first_from(first..runs.end, cells.end)
    }

    /// Hands `visit` the stretches of `runs` that lie in `cells`: the index of the first cell, and the values.
    pub(crate) fn read(
        &self,
        runs: Range<usize>,
        cells: &Range<u64>,
        stop: Stop,
        mut visit: impl FnMut(u64, &[f64]) -> Result<()>,
    ) -> Result<()> {
        let value_type = self.header.value_type;
        let values_start = Header::LEN + RUN * self.header.runs;
        let mut values = Vec::new();
        for number in runs {
            let (run, position) = self.run(number);
            let end = run.end.min(cells.end);
            for first in (run.start.max(cells.start)..end).step_by(SLICE) {
                stop.check()?;
                let len = value_type.width() * (end - first).min(SLICE as u64) as usize;
                let at = position + (first - run.start) as usize;
                values.clear();
                let offset = values_start + value_type.width() * at;
                self.bytes.lend(offset, len, &mut |bytes| value_type.append(bytes, &mut values));
                visit(first, &values)?;
            }
        }
        Ok(())
    }
}
