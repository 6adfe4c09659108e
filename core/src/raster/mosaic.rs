//! Aligned tiles read as one raster. Tiles wait in a scratch file, and only a few are in memory.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use rustc_hash::FxHashMap;

use super::coverage::STRIP;
use super::rect::Rect;
use super::{Band, Frame};
use crate::{Error, Result};

/// Tiles stay in memory until this many bytes of others have been used after them.
const CACHE_BYTES: usize = 16 << 20;
/// Its frame and place, and its entries in the lattice and the footprint.
const INDEX_BYTES_PER_TILE: f64 = 300.0;
/// Tiles are aligned within this many pixels, and no further apart than that many.
const ALIGNED: f64 = 1e-3;
const FURTHEST_TILE: f64 = 1e12;

/// Some pixels as numbers, with NaN for voids. They are padded, so that a whole strip starts at each.
pub(super) struct Window {
    pub rect: Rect,
    pub width: usize,
    pub values: Vec<f64>,
}

enum Storage {
    Memory(Arc<Band>),
    Scratch { offset: u64, len: usize },
}

struct Tile {
    rect: Rect,
    frame: Frame,
    storage: Storage,
    /// Where tiles overlap, the least wins.
    rank: usize,
}

/// What a mosaic makes of tiles that overlap.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Overlaps {
    MustAgree,
    FirstWins,
    /// The same, and each pixel reads as the rank of its tile.
    ShowRanks,
}

/// Two generations of tiles. The older one is dropped when the newer one is full.
#[derive(Default)]
struct Cache {
    newer: FxHashMap<u32, Arc<Band>>,
    older: FxHashMap<u32, Arc<Band>>,
    bytes: usize,
}

/// Any thread may read it.
pub struct Mosaic {
    /// That of the top left tile. All columns and rows count from there.
    pub frame: Frame,
    pub(super) bounds: Rect,
    tiles: Vec<Tile>,
    /// The tiles that reach each square of a lattice.
    squares: FxHashMap<[i64; 2], Vec<u32>>,
    square: i64,
    scratch: Option<File>,
    cache: Mutex<Cache>,
    pub(super) overlaps: Overlaps,
    /// Whether a pixel that was read has lost to another value.
    pub(super) has_disagreed: AtomicBool,
}

/// A temporary file, which the caller keeps so that it can limit its size.
pub trait Scratch {
    /// Returns where in the file the bytes start.
    fn append(&mut self, bytes: &[u8]) -> Result<u64>;

    /// A handle through which any thread may read it.
    fn reader(&self) -> Result<File>;
}

/// Gathers the tiles of a mosaic, in any order.
pub struct MosaicBuilder<'a> {
    tiles: Vec<Tile>,
    scratch: Option<&'a mut dyn Scratch>,
}

fn scratch_failed(cause: io::Error) -> Error {
    Error::limit(
        format!("could not use the temporary file for raster tiles: {cause}"),
        "Check the free space on the server's disk.",
    )
}

impl<'a> MosaicBuilder<'a> {
    /// Without a `scratch` file, all tiles stay in memory.
    pub fn new(scratch: Option<&'a mut dyn Scratch>) -> Self {
        Self { tiles: Vec::new(), scratch }
    }

    /// About how many bytes the index of tiles takes.
    pub fn index_bytes(&self) -> f64 {
        INDEX_BYTES_PER_TILE * self.tiles.len() as f64
    }

    /// Refuses a tile that is not aligned with the first.
    pub fn push(&mut self, band: Band) -> Result<()> {
        self.push_ranked(Arc::new(band), self.tiles.len())
    }

    pub(super) fn takes(&self, band: &Band) -> bool {
        self.tiles.first().is_none_or(|first| place(&first.frame, band).is_ok())
    }

    pub(super) fn push_ranked(&mut self, band: Arc<Band>, rank: usize) -> Result<()> {
        let size = [band.width as i64, band.height as i64];
        let min = self.tiles.first().map_or(Ok([0, 0]), |first| place(&first.frame, &band))?;
        let rect = Rect { min, max: [min[0] + size[0], min[1] + size[1]] };
        let frame = band.frame;
        let storage = match &mut self.scratch {
            None => Storage::Memory(band),
            Some(file) => Storage::Scratch { offset: file.append(band.bytes())?, len: band.bytes().len() },
        };
        self.tiles.push(Tile { rect, frame, storage, rank });
        Ok(())
    }

    /// The mosaic, or `None` if it has no tiles.
    pub fn finish(self) -> Result<Option<Mosaic>> {
        // Count from the top left tile, whatever the order of the rows, as the untiled raster does.
        let mut tiles = self.tiles;
        tiles.sort_by_key(|tile| [tile.rect.min[1], tile.rect.min[0]]);
        let Some(&Tile { frame, rect: Rect { min: shift, .. }, .. }) = tiles.first() else { return Ok(None) };
        for Tile { rect, .. } in &mut tiles {
            [rect.min, rect.max] =
                [rect.min, rect.max].map(|corner| [corner[0] - shift[0], corner[1] - shift[1]]);
        }
        let square = tiles.iter().flat_map(|tile| tile.rect.size()).fold(64, i64::max);
        let mut squares = FxHashMap::<_, Vec<u32>>::default();
        for (tile, number) in tiles.iter().zip(0..) {
            tile.rect.squares(square).for_each(|key| squares.entry(key).or_default().push(number));
        }
        let bounds = tiles.iter().map(|tile| tile.rect).fold(tiles[0].rect, Rect::join);
        let scratch = self.scratch.map(|file| file.reader()).transpose()?;
        Ok(Some(Mosaic {
            frame,
            bounds,
            tiles,
            squares,
            square,
            scratch,
            cache: Mutex::default(),
            overlaps: Overlaps::MustAgree,
            has_disagreed: AtomicBool::new(false),
        }))
    }
}

/// The column and row of `band`'s corner in `frame`, to whose pixels it must be aligned.
fn place(frame: &Frame, band: &Band) -> Result<[i64; 2]> {
    let hint = "Quantize each source on its own and join the layers with dggs_merge, or align them with ST_Resample.";
    if band.frame.srid != frame.srid {
        return Err(Error::invalid(
            format!("the tiles have different SRIDs, {} and {}", frame.srid, band.frame.srid),
            hint,
        ));
    }
    let corner = frame.pixel(band.frame.origin).map(f64::round);
    let fits = |pixel: [f64; 2]| {
        let found = frame.pixel(band.frame.coordinates(pixel));
        (0..2).all(|k| (found[k] - corner[k] - pixel[k]).abs() < ALIGNED && corner[k].abs() < FURTHEST_TILE)
    };
    if [[0.0, 0.0], [band.width as f64, 0.0], [0.0, band.height as f64]].into_iter().all(fits) {
        return Ok(corner.map(|edge| edge as i64));
    }
    let one = frame.origin;
    let other = band.frame.origin;
    Err(Error::invalid(
        format!("the tiles at {one:?} and {other:?} are not aligned: their pixels differ in size or place"),
        hint,
    ))
}

impl Mosaic {
    /// Of one tile, which stays in memory.
    pub fn single(band: Band) -> Result<Self> {
        let mut builder = MosaicBuilder::new(None);
        builder.push(band)?;
        Ok(builder.finish()?.expect("it has a tile"))
    }

    pub(super) fn rects(&self) -> impl Iterator<Item = Rect> {
        self.tiles.iter().map(|tile| tile.rect)
    }

    fn band(&self, number: u32) -> Result<Arc<Band>> {
        let (offset, len) = match &self.tiles[number as usize].storage {
            Storage::Memory(band) => return Ok(band.clone()),
            &Storage::Scratch { offset, len } => (offset, len),
        };
        let mut cache = self.cache.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
        if let Some(band) = cache.newer.get(&number) {
            return Ok(band.clone());
        }
        let band = if let Some(band) = cache.older.remove(&number) {
            band
        } else {
            let mut bytes = vec![0; len];
            let file = self.scratch.as_ref().expect("the tile was written to it");
            file.read_exact_at(&mut bytes, offset).map_err(scratch_failed)?;
            Arc::new(Band::read(bytes)?.expect("the tile had pixels"))
        };
        // Four tiles meet at a corner, however large they are.
        if cache.bytes > CACHE_BYTES && cache.newer.len() >= 4 {
            cache.older = std::mem::take(&mut cache.newer);
            cache.bytes = 0;
        }
        cache.bytes += len + size_of::<Band>();
        cache.newer.insert(number, band.clone());
        Ok(band)
    }

    /// The numbers of the tiles that reach `rect`, with repeats.
    fn tiles_in(&self, rect: Rect) -> impl Iterator<Item = u32> {
        let inside = rect.meet(self.bounds);
        let keys = (!inside.is_empty()).then(|| inside.squares(self.square)).into_iter().flatten();
        let near = keys.filter_map(|key| self.squares.get(&key)).flatten().copied();
        near.filter(move |&number| !self.tiles[number as usize].rect.meet(rect).is_empty())
    }

    /// Whether a tile reaches `rect`. The cost follows the smaller of the two.
    pub(super) fn reaches(&self, rect: Rect) -> bool {
        if rect.area() > (self.square * self.square) as f64 * self.tiles.len() as f64 {
            return self.rects().any(|tile| !tile.meet(rect).is_empty());
        }
        self.tiles_in(rect).next().is_some()
    }

    /// The pixels of `rect`, or `None` if no tile reaches it.
    pub(super) fn window(&self, rect: Rect) -> Result<Option<Window>> {
        let mut numbers: Vec<u32> = self.tiles_in(rect).collect();
        numbers.sort_unstable_by_key(|&number| self.tiles[number as usize].rank);
        numbers.dedup();
        if numbers.is_empty() {
            return Ok(None);
        }
        let width = rect.size()[0] as usize;
        let mut values = vec![f64::NAN; rect.area() as usize + STRIP];
        let mut row = Vec::new();
        for (i, &number) in numbers.iter().enumerate() {
            let band = self.band(number)?;
            let Tile { rect: tile, rank, .. } = self.tiles[number as usize];
            let read = |offset: usize, out: &mut [f64]| {
                band.read_pixels(offset, out);
                if self.overlaps == Overlaps::ShowRanks {
                    out.iter_mut().filter(|value| !value.is_nan()).for_each(|value| *value = rank as f64);
                }
            };
            let part = tile.meet(rect);
            for y in part.min[1]..part.max[1] {
                let offset = |of: Rect| ((y - of.min[1]) * of.size()[0] + part.min[0] - of.min[0]) as usize;
                let out = &mut values[offset(rect)..][..part.size()[0] as usize];
                if i == 0 {
                    read(offset(tile), out);
                    continue;
                }
                row.resize(out.len(), 0.0);
                read(offset(tile), &mut row);
                for (x, (out, &value)) in
                    out.iter_mut().zip(&row).enumerate().filter(|(_, pair)| !pair.1.is_nan())
                {
                    if out.is_nan() {
                        *out = value;
                    } else if *out != value && self.overlaps != Overlaps::MustAgree {
                        self.has_disagreed.store(true, Ordering::Relaxed);
                    } else if *out != value {
                        let at =
                            self.frame.coordinates([(part.min[0] + x as i64) as f64 + 0.5, y as f64 + 0.5]);
                        return Err(Error::invalid(
                            format!("tiles overlap at {at:?} with different values, {out} and {value}"),
                            "Quantize each source on its own and join the layers with dggs_merge, or use ST_Union first.",
                        ));
                    }
                }
            }
        }
        Ok(Some(Window { rect, width, values }))
    }
}
