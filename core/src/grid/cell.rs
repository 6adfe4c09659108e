//! A cell of any grid in 64 bits.
//!
//! ```text
//!             63  62  61                                          5  4        0
//! disdyakis  | 0 | 0 | first leaf (57 bits)                        | resolution |
//! others     | 0 | 1 | grid - 1 (4 bits) | first leaf (53 bits)    | resolution |
//! ```
//!
//! The first leaf is the index of the cell's first descendant at the grid's finest resolution. So a cell
//! sorts just before its descendants, and no other cell sorts among them.

use std::fmt;
use std::str::FromStr;

use super::{GridKind, Level};
use crate::check::excerpt;
use crate::geometry::flat::{self, Polygon};
use crate::geometry::{PartKind, Shape, Vec3, ellipsoid};
use crate::work::Stop;
use crate::{Error, ErrorKind, Result};

const RESOLUTION_BITS: u32 = 5;
const GRID_SHIFT: u32 = 58;

/// A cell that exists. It has the bits, the order and the text of SQL's `dggs_cell`.
///
/// ```
/// use dggs_core::{Cell, GridKind};
///
/// let cell = Cell::at(-122.41795, 37.77594, 9, GridKind::H3)?;
/// assert_eq!(cell.to_string(), "h3:8928308280fffff");
/// assert_eq!(Cell::try_from(i64::from(cell))?, cell);
/// # Ok::<(), dggs_core::Error>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cell(u64);

fn tag(kind: GridKind) -> u64 {
    match kind as u64 {
        0 => 0,
        number => (15 + number) << GRID_SHIFT,
    }
}

fn kind_of(bits: u64) -> Option<GridKind> {
    GridKind::ALL.get(((bits >> GRID_SHIFT) as usize).saturating_sub(15)).copied()
}

impl Cell {
    /// The cell that holds a longitude and latitude, in degrees on WGS84.
    pub fn at(lon: f64, lat: f64, resolution: i32, grid: GridKind) -> Result<Self> {
        let level = Level::new(grid, resolution)?;
        let mut point = Shape::default();
        point.push(PartKind::Point, [([lon, lat], None)])?;
        Ok(level.cell(level.locate(point.vertices[0])))
    }

    /// Cells of different grids never contain each other.
    pub fn grid(self) -> GridKind {
        kind_of(self.0).expect("a cell has a known grid")
    }

    /// Higher is finer. The range depends on the grid.
    pub fn resolution(self) -> i32 {
        self.level().resolution()
    }

    /// The longitude and latitude of the centre.
    pub fn lon_lat(self) -> [f64; 2] {
        self.center().to_degrees()
    }
}

#[doc(hidden)]
impl Cell {
    #[inline]
    pub(super) fn from_index(level: Level, index: u64) -> Self {
        let first_leaf = index * level.span(level.finest());
        Self(tag(level.kind()) | first_leaf << RESOLUTION_BITS | u64::from(level.res))
    }

    /// For bits that were checked when they were stored.
    pub fn from_stored(bits: i64) -> Self {
        Self(bits as u64)
    }

    #[inline]
    pub fn level(self) -> Level {
        Level::known(self.grid(), (self.0 & ((1 << RESOLUTION_BITS) - 1)) as u8)
    }

    #[inline]
    pub fn index(self) -> u64 {
        let level = self.level();
        ((self.0 ^ tag(level.kind())) >> RESOLUTION_BITS) / level.span(level.finest())
    }

    pub fn center(self) -> Vec3 {
        self.level().center(self.index())
    }

    pub fn area(self) -> f64 {
        self.level().area(self.index())
    }

    pub fn boundary(self) -> Result<Vec<Polygon>> {
        flat::polygons(&[self.level().outline(self.index())], Stop::NEVER)
    }

    pub fn parent(self) -> Option<Self> {
        self.level().coarser().map(|level| level.cell(self.index() / level.aperture()))
    }

    pub fn ancestor(self, resolution: i32) -> Result<Self> {
        let level = self.level().at(resolution)?;
        if resolution > self.resolution() {
            return Err(Error::invalid(
                format!("cell {self} has no parent at the finer resolution {resolution}"),
                format!("Use {} or less, or dggs_children.", self.resolution()),
            ));
        }
        Ok(level.cell(self.index() / level.span(self.level())))
    }

    /// This cell and all its ancestors, the finest first.
    pub fn lineage(self) -> Vec<Self> {
        std::iter::successors(Some(self), |cell| cell.parent()).collect()
    }

    /// The last cell, in sort order, among this one and its descendants.
    pub fn last_descendant(self) -> Self {
        let mut level = self.level();
        let mut index = self.index();
        while let Some(next) = level.finer().filter(|_| !level.is_full(index)) {
            let last = level.below(index, next).rev().find(|&child| next.exists(child));
            level = next;
            index = last.expect("every cell has a child");
        }
        level.finest().cell(level.below(index, level.finest()).end - 1)
    }

    /// Whether `other` is this cell or descends from it.
    pub fn contains(self, other: Self) -> bool {
        let level = self.level();
        self <= other
            && (other.0 >> RESOLUTION_BITS) < (self.0 >> RESOLUTION_BITS) + level.span(level.finest())
    }

    pub fn neighbors(self) -> Vec<Self> {
        sorted_cells(self.level(), self.level().neighbors(self.index()))
    }

    pub fn is_neighbor(self, other: Self) -> Result<bool> {
        self.level().require_same_grid(other.level())?;
        Ok(self.neighbors().contains(&other))
    }

    /// Metres between centres.
    pub fn distance(self, other: Self) -> Result<f64> {
        self.level().require_same_grid(other.level())?;
        Ok(ellipsoid::distance(self.center(), other.center()))
    }

    pub fn overlapping_parents(self) -> Vec<Self> {
        let parents = || self.grid().grid().overlapping_parents(self.level().res, self.index());
        self.level().coarser().map_or_else(Vec::new, |level| sorted_cells(level, parents()))
    }

    pub fn overlapping_children(self) -> Vec<Self> {
        let level = self.level();
        let index = self.index();
        let Some(finer) = level.finer() else { return Vec::new() };
        let nearby =
            level.neighbors(index).into_iter().chain([index]).flat_map(|near| level.below(near, finer));
        let overlaps =
            |&child: &u64| self.grid().grid().overlapping_parents(finer.res, child).contains(&index);
        sorted_cells(finer, nearby.filter(|&child| finer.exists(child)).filter(overlaps))
    }

    pub fn native_id(self) -> String {
        self.grid().grid().native_id(self.level().res, self.index())
    }

    pub fn from_native_id(id: &str, kind: GridKind, resolution: Option<i32>) -> Result<Self> {
        let given = resolution.map(|resolution| Level::new(kind, resolution)).transpose()?;
        let parse = |kind: GridKind| {
            let (res, index) =
                kind.grid().parse_id(id.trim(), given.map_or(kind.tree().finest, |level| level.res))?;
            Level::new(kind, res.into())
                .ok()
                .filter(|level| level.exists(index))
                .map(|level| level.cell(index))
        };
        let id = excerpt(id);
        let Some(cell) = parse(kind) else {
            let place = given.map_or_else(|| format!("\"{kind}\""), |level| level.to_string());
            let mut others = GridKind::ALL.into_iter().filter(|other| other.grid().id_has_resolution());
            return Err(if let Some(other) = others.find(|&other| parse(other).is_some()) {
                Error::invalid(
                    format!("\"{id}\" is an id of grid \"{other}\", not of grid \"{kind}\""),
                    format!("Pass '{other}' as the grid."),
                )
            } else {
                let level = given.unwrap_or_else(|| Level::known(kind, 5));
                let example = level.cell(level.slots() / 3).native_id();
                Error::invalid(
                    format!("\"{id}\" is not the id of a cell of grid {place}"),
                    format!("Ids of this grid look like {example}."),
                )
            });
        };
        match given {
            None if !kind.grid().id_has_resolution() => Err(Error::invalid(
                format!("the sequence number {id} of grid \"{kind}\" needs its resolution"),
                "Every resolution has its own sequence numbers. Pass the resolution as the third argument.",
            )),
            Some(level) if level != cell.level() => Err(Error::invalid(
                format!("id \"{id}\" has resolution {}, not {}", cell.resolution(), level.res),
                "Leave the resolution out: this grid's ids tell their own.",
            )),
            _ => Ok(cell),
        }
    }
}

fn sorted_cells(level: Level, indexes: impl IntoIterator<Item = u64>) -> Vec<Cell> {
    let mut cells: Vec<Cell> = indexes.into_iter().map(|index| level.cell(index)).collect();
    cells.sort_unstable();
    cells
}

impl From<Cell> for i64 {
    #[inline]
    fn from(cell: Cell) -> Self {
        cell.0 as Self
    }
}

impl TryFrom<i64> for Cell {
    type Error = Error;

    fn try_from(number: i64) -> Result<Self> {
        let cell = Self(number as u64);
        let level = kind_of(cell.0).and_then(|_| Level::new(cell.grid(), cell.resolution()).ok());
        match level {
            Some(level) if level.exists(cell.index()) && level.cell(cell.index()) == cell => Ok(cell),
            _ => Err(Error::invalid(
                format!("{number} is not a valid dggs_cell"),
                "Only numbers that came from a dggs_cell cast back. For the ids of other software, use dggs_from_id.",
            )),
        }
    }
}

impl fmt::Display for Cell {
    /// The grid, the resolution if the native id does not tell it, and the native id.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.grid().grid().id_has_resolution() {
            write!(f, "{}:{}", self.grid(), self.native_id())
        } else {
            write!(f, "{}:{}:{}", self.grid(), self.resolution(), self.native_id())
        }
    }
}

impl fmt::Debug for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for Cell {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let malformed = || {
            Error::invalid(
                "it is not of the form grid:id",
                "A cell looks like disdyakis:5-2800, isea3h:C2-23-C or isea3h_dggrid:5:812.",
            )
        };
        let parse = || match text.trim().splitn(4, ':').collect::<Vec<_>>()[..] {
            [grid, id] => Self::from_native_id(id, grid.parse()?, None),
            [grid, res, id] => {
                Self::from_native_id(id, grid.parse()?, Some(res.parse().map_err(|_| malformed())?))
            }
            _ => Err(malformed()),
        };
        parse().map_err(|cause| {
            let message = format!("invalid input syntax for type dggs_cell: \"{}\": {cause}", excerpt(text));
            Error::new(ErrorKind::InvalidText, message, cause.hint)
        })
    }
}
