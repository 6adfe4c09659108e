//! One band of a raster, in PostGIS's well-known binary.

use super::Frame;
use crate::bytes::Reader;
use crate::simd::vectorized;
use crate::{Error, ErrorKind, Result};

const IS_OUT_OF_DATABASE: u8 = 0x80;
const HAS_NODATA: u8 = 0x40;
const IS_ALL_NODATA: u8 = 0x20;
const FLOAT32: u8 = 10;
const FLOAT64: u8 = 11;
/// Just under the extremes of Float32.
const LARGEST_VALID: f64 = 1e38;
/// What most software writes.
const USUAL_NODATA: f64 = -9999.0;

/// The pixels stay in their stored type, and are converted a few rows at a time.
pub struct Band {
    /// It has passed its checks.
    pub frame: Frame,
    /// Pixels in a row.
    pub width: usize,
    /// Rows.
    pub height: usize,
    bytes: Vec<u8>,
    start: usize,
    pixel_type: u8,
    little_endian: bool,
    nodata: Option<f64>,
    is_all_nodata: bool,
}

fn width_of(pixel_type: u8) -> Option<usize> {
    match pixel_type {
        0..=4 => Some(1),
        5 | 6 => Some(2),
        7 | 8 | FLOAT32 => Some(4),
        FLOAT64 => Some(8),
        _ => None,
    }
}

/// Reads pixels, and passes each through `clean`.
#[inline(always)]
fn convert(pixel_type: u8, little_endian: bool, bytes: &[u8], out: &mut [f64], clean: impl Fn(f64) -> f64) {
    #[inline(always)]
    fn each<const N: usize, T: Into<f64>>(
        (little_endian, bytes, clean): (bool, &[u8], impl Fn(f64) -> f64),
        out: &mut [f64],
        number: impl Fn([u8; N]) -> T,
    ) {
        for (out, mut bytes) in out.iter_mut().zip(bytes.as_chunks::<N>().0.iter().copied()) {
            if !little_endian {
                bytes.reverse();
            }
            *out = clean(number(bytes).into());
        }
    }
    let source = (little_endian, bytes, clean);
    match pixel_type {
        3 => each(source, out, i8::from_le_bytes),
        5 => each(source, out, i16::from_le_bytes),
        6 => each(source, out, u16::from_le_bytes),
        7 => each(source, out, i32::from_le_bytes),
        8 => each(source, out, u32::from_le_bytes),
        FLOAT32 => each(source, out, f32::from_le_bytes),
        FLOAT64 => each(source, out, f64::from_le_bytes),
        _ => each(source, out, u8::from_le_bytes),
    }
}

impl Band {
    /// The first band, or `None` if the raster has no pixels.
    pub fn read(bytes: Vec<u8>) -> Result<Option<Self>> {
        let band = Self::parse(bytes).ok_or_else(|| {
            Error::new(
                ErrorKind::InvalidBytes,
                "the raster's pixels could not be read",
                "If its band is outside the database, check the file and the setting postgis.enable_outdb_rasters.",
            )
        })?;
        if band.width * band.height == 0 {
            return Ok(None);
        }
        band.frame.check()?;
        Ok(Some(band))
    }

    fn parse(bytes: Vec<u8>) -> Option<Self> {
        let mut reader = Reader::new(&bytes);
        reader.byte_order()?;
        let bands = reader.u16().filter(|&version| version == 0).and(reader.u16())?;
        let [scale_x, scale_y, x, y, skew_x, skew_y] = [(); 6].map(|()| reader.f64());
        let srid = reader.u32()? as i32;
        let frame =
            Frame { srid, origin: [x?, y?], column_step: [scale_x?, skew_y?], row_step: [skew_x?, scale_y?] };
        let width = usize::from(reader.u16()?);
        let height = usize::from(reader.u16()?);
        let mut flags = 0;
        let mut nodata = [0.0];
        let little_endian = reader.little_endian;
        if width * height > 0 {
            flags = reader.u8().filter(|flags| bands > 0 && flags & IS_OUT_OF_DATABASE == 0)?;
            convert(flags & 15, little_endian, reader.take(width_of(flags & 15)?)?, &mut nodata, |value| {
                value
            });
        }
        let start = bytes.len() - reader.rest.len();
        reader.take(width * height * width_of(flags & 15)?)?;
        let nodata = (flags & HAS_NODATA != 0).then_some(nodata[0]);
        let is_all_nodata = nodata.is_some() && flags & IS_ALL_NODATA != 0;
        Some(Self {
            frame,
            width,
            height,
            bytes,
            start,
            pixel_type: flags & 15,
            little_endian,
            nodata,
            is_all_nodata,
        })
    }

    /// The whole raster, as [`Self::read`] took it.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    fn pixel_width(&self) -> usize {
        width_of(self.pixel_type).expect("the type was checked")
    }

    /// Fills `out` from pixel number `first` on. A void is NaN.
    ///
    /// Void are the declared nodata, NaN, and whatever is beyond 1e38: the extremes of Float32 mark voids,
    /// and files declare them with too few digits to match.
    pub fn read_pixels(&self, first: usize, out: &mut [f64]) {
        if self.is_all_nodata {
            return out.fill(f64::NAN);
        }
        let bytes = &self.bytes[self.start + first * self.pixel_width()..];
        let nodata = self.nodata.unwrap_or(f64::NAN);
        let rounded = if self.pixel_type == FLOAT64 { f64::from(nodata as f32) } else { nodata };
        let clean = move |value: f64| {
            let is_valid = (value.abs() < LARGEST_VALID) & (value != nodata) & (value != rounded);
            if is_valid { value } else { f64::NAN }
        };
        vectorized(
            #[inline(always)]
            || convert(self.pixel_type, self.little_endian, bytes, out, clean),
        );
    }

    /// This raster with each pixel replaced by the pixel whose number `source` gives for it.
    pub fn rearranged(&self, source: impl Fn(usize) -> usize) -> Vec<u8> {
        let mut bytes = self.bytes.clone();
        let width = self.pixel_width();
        for (pixel, out) in
            bytes[self.start..].chunks_exact_mut(width).take(self.width * self.height).enumerate()
        {
            out.copy_from_slice(&self.bytes[self.start + width * source(pixel)..][..width]);
        }
        bytes
    }

    /// A raster of one floating-point band, as narrow as loses nothing. NaN becomes its nodata.
    pub(super) fn write(frame: &Frame, [width, height]: [u16; 2], values: &[f64]) -> Vec<u8> {
        let is_narrow = values.iter().all(|&value| value.is_nan() || f64::from(value as f32) == value);
        let nodata = if values.iter().any(|&value| (value - USUAL_NODATA).abs() < 1.0) {
            f32::MIN.into()
        } else {
            USUAL_NODATA
        };
        let mut bytes = vec![1, 0, 0, 1, 0];
        let [scale_x, skew_y] = frame.column_step;
        let [skew_x, scale_y] = frame.row_step;
        let [x, y] = frame.origin;
        bytes.extend([scale_x, scale_y, x, y, skew_x, skew_y].into_iter().flat_map(f64::to_le_bytes));
        bytes.extend(frame.srid.to_le_bytes());
        bytes.extend([width, height].into_iter().flat_map(u16::to_le_bytes));
        bytes.push(HAS_NODATA | if is_narrow { FLOAT32 } else { FLOAT64 });
        for &value in [f64::NAN].iter().chain(values) {
            let value = if value.is_nan() { nodata } else { value };
            if is_narrow {
                bytes.extend((value as f32).to_le_bytes());
            } else {
                bytes.extend(value.to_le_bytes());
            }
        }
        bytes
    }
}

#[cfg(test)]
mod tests {
    use super::Band;

    #[test]
    fn a_header_that_claims_a_huge_size_is_refused() {
        let raster = [&[1, 0, 0, 1, 0][..], &[0; 52], &[255; 4], &[11], &[0; 80]].concat();
        assert!(Band::read(raster).is_err());
    }
}
