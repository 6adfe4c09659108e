//! A sorted set of cell indexes, held as runs.

use std::ops::Range;

use crate::work::HeapSize;

/// Each index has a *position*: how many indexes of the set are less than it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct CellSet {
    runs: Vec<Run>,
    len: usize,
}

#[derive(Debug, Clone, Copy, PartialEq)]
struct Run {
    start: u64,
    end: u64,
    position: usize,
}

impl CellSet {
    /// Adds a range that is not empty, and lies beyond all that is in the set.
    #[inline]
    pub fn push_run(&mut self, range: Range<u64>) {
        match self.runs.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => self.runs.push(Run { start: range.start, end: range.end, position: self.len }),
        }
        self.len += (range.end - range.start) as usize;
    }

    /// Adds an index beyond all that are in the set.
    #[inline]
    pub fn push(&mut self, index: u64) {
        self.push_run(index..index + 1);
    }

    /// How many indexes it has.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has no index.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// In order. No two adjoin.
    pub fn runs(&self) -> impl ExactSizeIterator<Item = Range<u64>> {
        self.runs.iter().map(|run| run.start..run.end)
    }

    /// The indexes in order.
    pub fn iter(&self) -> impl Iterator<Item = u64> {
        self.runs().flatten()
    }

    /// The indexes at a range of positions.
    pub fn slice(&self, positions: Range<usize>) -> impl Iterator<Item = u64> {
        let first = self.runs.partition_point(|run| run.position <= positions.start).saturating_sub(1);
        let skip = move |run: &Run| run.start + positions.start.saturating_sub(run.position) as u64..run.end;
        self.runs[first..].iter().flat_map(skip).take(positions.end - positions.start)
    }

    /// The runs at a range of positions, cut to it.
    pub fn runs_at(&self, positions: Range<usize>) -> impl Iterator<Item = Range<u64>> {
        let first = self.runs.partition_point(|run| run.position <= positions.start).saturating_sub(1);
        let Range { start, end } = positions;
        self.runs[first..].iter().take_while(move |run| run.position < end).map(move |run| {
            run.start + start.saturating_sub(run.position) as u64
                ..run.end.min(run.start + (end - run.position) as u64)
        })
    }

    /// The runs that reach `index` or lie beyond it, each with the position of its first index.
    pub fn runs_from(&self, index: u64) -> impl Iterator<Item = (Range<u64>, usize)> {
        let first = self.runs.partition_point(|run| run.end <= index);
        self.runs[first..].iter().map(|run| (run.start..run.end, run.position))
    }

    /// The indexes that either set has.
    pub fn union(&self, other: &Self) -> Self {
        let mut all = Self::default();
        let mut sides = [self, other].map(|set| set.runs.iter().peekable());
        loop {
            let starts = sides.each_mut().map(|side| side.peek().map_or(u64::MAX, |run| run.start));
            let Some(run) = sides[usize::from(starts[1] < starts[0])].next() else { return all };
            let start = all.runs.last().map_or(run.start, |last| last.end.max(run.start));
            if start < run.end {
                all.push_run(start..run.end);
            }
        }
    }

    /// The index at a position, in logarithmic time.
    pub fn index_at(&self, position: usize) -> u64 {
        let run = self.runs[self.runs.partition_point(|run| run.position <= position) - 1];
        run.start + (position - run.position) as u64
    }

    /// How many indexes of the set are less than `index`.
    pub fn rank(&self, index: u64) -> usize {
        let run = self.runs.get(self.runs.partition_point(|run| run.end <= index));
        run.map_or(self.len, |run| run.position + index.saturating_sub(run.start) as usize)
    }

    /// The positions of the set's indexes within a range.
    pub fn positions(&self, range: Range<u64>) -> Range<usize> {
        self.rank(range.start)..self.rank(range.end)
    }

    /// `None` if the set lacks the index.
    pub fn position(&self, index: u64) -> Option<usize> {
        self.finder()(index)
    }

    /// A look-up of positions that is quick when one index lies near the one before.
    #[inline]
    pub fn finder(&self) -> impl FnMut(u64) -> Option<usize> {
        // The run or the gap of the last index, and the position at which that starts if it is a run.
        let mut stretch = 0..0;
        let mut first = None;
        move |index| {
            if !stretch.contains(&index) {
                let number = self.runs.partition_point(|run| run.end <= index);
                let next = self.runs.get(number);
                let holder = next.filter(|run| run.start <= index);
                let before = number.checked_sub(1).map_or(0, |before| self.runs[before].end);
                stretch =
                    holder.map_or(before..next.map_or(u64::MAX, |run| run.start), |run| run.start..run.end);
                first = holder.map(|run| run.position);
            }
            first.map(|first| first + (index - stretch.start) as usize)
        }
    }
}

impl FromIterator<u64> for CellSet {
    /// From indexes in strictly increasing order.
    fn from_iter<I: IntoIterator<Item = u64>>(indexes: I) -> Self {
        let mut set = Self::default();
        indexes.into_iter().for_each(|index| set.push(index));
        set
    }
}

impl HeapSize for CellSet {
    fn heap_size(&self) -> usize {
        self.runs.heap_size()
    }
}
