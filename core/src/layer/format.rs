//! The stored bytes and the text of a layer. docs/formats.md specifies both.
//!
//! ```text
//! version u8 | grid u8 | resolution u8 | value type u8 | runs u32 | cells u32
//! for each run:  first index u64 | cells in this run and all before it u32
//! for each cell: its value
//! ```

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::Layer;
use super::partial::PartialLayer;
use crate::check::excerpt;
use crate::grid::{GridKind, Level};
use crate::work::{Stop, Work};
use crate::{Error, ErrorKind, Result};

const VERSION: u8 = 1;
const HEADER: usize = 12;
pub(super) const RUN: usize = 12;
/// So many values are written at a time.
const WRITTEN: usize = 1024;

/// So that a layer's text, a third longer, fits in the gigabyte that PostgreSQL allows for a row.
pub const MAX_BYTES: usize = 512 << 20;

/// The narrowest first.
#[derive(Clone, Copy)]
pub(super) enum ValueType {
    U8,
    I16,
    F32,
    I32,
    F64,
}

impl ValueType {
    const ALL: [Self; 5] = [Self::U8, Self::I16, Self::F32, Self::I32, Self::F64];

    pub(super) fn width(self) -> usize {
        [1, 2, 4, 4, 8][self as usize]
    }

    fn holds(self, value: f64) -> bool {
        let back = match self {
            Self::U8 => f64::from(value as u8),
            Self::I16 => f64::from(value as i16),
            Self::F32 => f64::from(value as f32),
            Self::I32 => f64::from(value as i32),
            Self::F64 => value,
        };
        back.to_bits() == value.to_bits()
    }

    fn write(self, values: &[f64], out: &mut [u8]) {
        fn each<const N: usize>(values: &[f64], out: &mut [u8], bytes: impl Fn(f64) -> [u8; N]) {
            out.as_chunks_mut().0.iter_mut().zip(values).for_each(|(out, &value)| *out = bytes(value));
        }
        match self {
            Self::U8 => each(values, out, |value| [value as u8]),
            Self::I16 => each(values, out, |value| (value as i16).to_le_bytes()),
            Self::F32 => each(values, out, |value| (value as f32).to_le_bytes()),
            Self::I32 => each(values, out, |value| (value as i32).to_le_bytes()),
            Self::F64 => each(values, out, f64::to_le_bytes),
        }
    }

    pub(super) fn append(self, bytes: &[u8], out: &mut Vec<f64>) {
        fn each<const N: usize, T: Into<f64>>(
            bytes: &[u8],
            out: &mut Vec<f64>,
            number: impl Fn([u8; N]) -> T,
        ) {
            out.extend(bytes.as_chunks().0.iter().map(|&bytes| number(bytes).into()));
        }
        match self {
            Self::U8 => each(bytes, out, u8::from_le_bytes),
            Self::I16 => each(bytes, out, i16::from_le_bytes),
            Self::F32 => each(bytes, out, f32::from_le_bytes),
            Self::I32 => each(bytes, out, i32::from_le_bytes),
            Self::F64 => each(bytes, out, f64::from_le_bytes),
        }
    }

    fn read(self, bytes: &[u8]) -> Vec<f64> {
        let mut values = Vec::new();
        self.append(bytes, &mut values);
        values
    }
}

fn malformed(cause: &str) -> Error {
    Error::new(
        ErrorKind::InvalidBytes,
        format!("invalid dggs_layer: {cause}"),
        "Build layers with dggs_layer_agg. Their text and bytes are for dumps, and must stay unchanged.",
    )
}

impl Work<'_> {
    /// Refuses, before the work, to make one layer of about so many `cells`.
    pub fn check_layer(&self, cells: f64, level: Level) -> Result<()> {
        let stored = size_of::<f64>() as f64 * cells;
        let excess = (stored / MAX_BYTES as f64).max(2.0 * stored / self.max_memory);
        if excess <= 1.0 {
            return self.check_cells(cells, level);
        }
        let limit = if stored > MAX_BYTES as f64 { "the 512 MB of one layer" } else { "dggs.max_memory" };
        let fitting = level.coarser_by(excess.max(cells / self.max_cells));
        let coarser = fitting.map(|fits| format!("Resolution {} would fit. ", fits.resolution()));
        Err(Error::limit(
            format!("about {cells:.0} cells of {level} would pass {limit}"),
            coarser.unwrap_or_default()
                + "A larger surface is kept as a table of layers, one for each tile: see dggs_quantize_tiles.",
        ))
    }
}

/// What the first bytes of a stored layer tell.
pub struct Header {
    /// The grid and resolution of all its cells.
    pub level: Level,
    /// How many it has.
    pub cells: usize,
    pub(super) runs: usize,
    pub(super) value_type: ValueType,
}

impl Header {
    /// So many bytes are enough for [`Self::read`].
    pub const LEN: usize = HEADER;

    /// Refuses a version, a grid or a value type that this release does not know.
    pub fn read(bytes: &[u8]) -> Result<Self> {
        if let Some(version) = bytes.first().filter(|&&version| version > VERSION) {
            return Err(Error::new(
                ErrorKind::InvalidBytes,
                format!(
                    "the dggs_layer has format version {version}, and this dggs reads up to version {VERSION}"
                ),
                "It was written by a newer dggs. Upgrade the extension on this server.",
            ));
        }
        let Some(&[VERSION, grid, res, value_type, r0, r1, r2, r3, c0, c1, c2, c3]) =
            bytes.first_chunk::<HEADER>()
        else {
            return Err(malformed("it has no header"));
        };
        let kind = *GridKind::ALL.get(usize::from(grid)).ok_or_else(|| malformed("its grid is unknown"))?;
        Ok(Self {
            level: Level::new(kind, res.into()).map_err(|cause| malformed(&cause.message))?,
            cells: u32::from_le_bytes([c0, c1, c2, c3]) as usize,
            runs: u32::from_le_bytes([r0, r1, r2, r3]) as usize,
            value_type: *ValueType::ALL
                .get(usize::from(value_type))
                .ok_or_else(|| malformed("its value type is unknown"))?,
        })
    }

    /// The header with which `layer` is stored.
    pub fn of(layer: &Layer) -> Result<Self> {
        let fits = |value_type: &ValueType| layer.values.iter().all(|&value| value_type.holds(value));
        let value_type = ValueType::ALL[..4].iter().copied().find(fits).unwrap_or(ValueType::F64);
        let header =
            Self { level: layer.level, cells: layer.len(), runs: layer.cells.runs().len(), value_type };
        if header.total_len() > MAX_BYTES {
            return Err(Error::limit(
                format!(
                    "a layer of {} cells takes {} MB, and the most is 512 MB",
                    layer.len(),
                    header.total_len() >> 20
                ),
                "Keep the surface as a table of layers, one for each coarse cell, or use a coarser resolution.",
            ));
        }
        Ok(header)
    }

    /// The bytes of the whole layer.
    pub fn total_len(&self) -> usize {
        HEADER + RUN * self.runs + self.value_type.width() * self.cells
    }

    /// Hands `append` the [`Self::total_len`] bytes of this header's layer, in pieces that fit the processor's cache.
    pub fn write(&self, layer: &Layer, append: &mut dyn FnMut(&[u8])) {
        append(&[VERSION, self.level.kind() as u8, self.level.resolution() as u8, self.value_type as u8]);
        append(&(self.runs as u32).to_le_bytes());
        append(&(self.cells as u32).to_le_bytes());
        let mut total = 0;
        for run in layer.cells.runs() {
            total += (run.end - run.start) as u32;
            append(&run.start.to_le_bytes());
            append(&total.to_le_bytes());
        }
        let mut piece = [0; size_of::<f64>() * WRITTEN];
        for values in layer.values.chunks(WRITTEN) {
            let piece = &mut piece[..self.value_type.width() * values.len()];
            self.value_type.write(values, piece);
            append(piece);
        }
    }
}

/// A stored layer, read in place.
pub struct Stored<'a> {
    /// It agrees with the length of the bytes.
    pub header: Header,
    runs: &'a [[u8; RUN]],
    values: &'a [u8],
    bytes: &'a [u8],
}

pub(super) fn read_run(run: &[u8; RUN]) -> (u64, usize) {
    let [start @ .., t0, t1, t2, t3] = *run;
    (u64::from_le_bytes(start), u32::from_le_bytes([t0, t1, t2, t3]) as usize)
}

impl<'a> Stored<'a> {
    /// Checks the header and the length, in constant time.
    pub fn new(bytes: &'a [u8]) -> Result<Self> {
        let header = Header::read(bytes)?;
        if bytes.len() != header.total_len() || bytes.len() > MAX_BYTES || header.cells == 0 {
            return Err(malformed("its length does not match its header"));
        }
        let (runs, values) = bytes[HEADER..].split_at(RUN * header.runs);
        Ok(Self { header, runs: runs.as_chunks().0, values, bytes })
    }

    /// Checks all that [`Self::new`] does not. Bytes from outside must pass this before they are stored.
    pub fn validate(&self, stop: Stop) -> Result<()> {
        let mut next = 0;
        let mut before = 0;
        for (step, (start, total)) in self.runs.iter().map(read_run).enumerate() {
            stop.check_at(step)?;
            let end = start.saturating_add(total.saturating_sub(before) as u64);
            if start < next || end == start || !self.header.level.all_exist(start..end) {
                return Err(malformed("its cells do not exist or are out of order"));
            }
            next = end + 1;
            before = total;
        }
        if before != self.header.cells {
            return Err(malformed("its runs do not match its header"));
        }
        let mut narrower = ValueType::ALL[..self.header.value_type as usize].to_vec();
        for chunk in self.values.chunks(1 << 16) {
            stop.check()?;
            let values = self.header.value_type.read(chunk);
            if !values.iter().all(|value| value.is_finite()) {
                return Err(malformed("a value is NaN or infinite"));
            }
            narrower.retain(|value_type| values.iter().all(|&value| value_type.holds(value)));
        }
        if narrower.is_empty() {
            Ok(())
        } else {
            Err(malformed("its value type is wider than its values need"))
        }
    }

    /// One cell's value, in logarithmic time.
    pub fn get(&self, index: u64) -> Option<f64> {
        let run = self.runs.partition_point(|run| read_run(run).0 <= index).checked_sub(1)?;
        let (start, total) = read_run(&self.runs[run]);
        let position =
            run.checked_sub(1).map_or(0, |before| read_run(&self.runs[before]).1) + (index - start) as usize;
        let value_type = self.header.value_type;
        let width = self.header.value_type.width();
        (position < total).then(|| value_type.read(&self.values[width * position..][..width])[0])
    }

    /// See [`PartialLayer::unpack`].
    pub fn unpack(&self, work: &Work) -> Result<Layer> {
        PartialLayer::new(&self.bytes)?.unpack(work)
    }
}

/// The stored form. Equal layers have equal bytes.
pub fn to_bytes(layer: &Layer) -> Result<Vec<u8>> {
    let header = Header::of(layer)?;
    let mut bytes = Vec::with_capacity(header.total_len());
    header.write(layer, &mut |piece| bytes.extend_from_slice(piece));
    Ok(bytes)
}

fn text_prefix(header: &Header) -> String {
    format!("{}:{}:{}:", header.level.kind(), header.level.resolution(), header.cells)
}

/// The grid, the resolution, the number of cells, and the stored bytes in Base64.
pub fn to_text(bytes: &[u8]) -> Result<String> {
    let mut text = text_prefix(&Header::read(bytes)?);
    STANDARD.encode_string(bytes, &mut text);
    Ok(text)
}

/// The stored bytes of a layer's text, validated.
pub fn from_text(text: &str, stop: Stop) -> Result<Vec<u8>> {
    let text = text.trim();
    let parse = || {
        let start = text
            .match_indices(':')
            .nth(2)
            .ok_or_else(|| malformed("it is not of the form grid:resolution:cells:data"))?
            .0;
        let bytes = STANDARD.decode(&text[start + 1..]).map_err(|_| malformed("its data is not Base64"))?;
        let stored = Stored::new(&bytes)?;
        if !text_prefix(&stored.header).eq_ignore_ascii_case(&text[..=start]) {
            return Err(malformed("its grid, resolution or count does not match its data"));
        }
        stored.validate(stop)?;
        Ok(bytes)
    };
    parse().map_err(|cause| match cause.kind {
        ErrorKind::InvalidBytes => {
            Error::new(ErrorKind::InvalidText, format!("{cause}: \"{}\"", excerpt(text)), cause.hint)
        }
        _ => cause,
    })
}
