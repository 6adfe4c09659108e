//! Draws a layer as a north-up raster. Each pixel takes the value of the cell under its centre.

use super::frame::{WGS84, project};
use super::{Band, Crs, Frame};
use crate::geometry::{Cap, Vec3};
use crate::grid::Level;
use crate::layer::Layer;
use crate::work::{Load, Work};
use crate::{Error, Result, check, stats};

/// Beyond this UPS takes over, whose EPSG codes are those of a zone 61.
const UTM_LATITUDE: f64 = 84.0;
const UPS_ZONE: i32 = 61;
const ZONE_DEGREES: f64 = 6.0;
/// A layer of a greater radius, in radians, is too wide for one zone.
const WIDEST_ZONED: f64 = 0.1;
/// The EPSG codes of the zones count from these.
const UTM_SOUTH: i32 = 32700;
const UTM_NORTH: i32 = 32600;
/// The last that PostGIS leaves to users.
const MAX_SRID: usize = 998_999;
/// Some 100 m: the step over which a CRS in degrees is measured.
const PROBE_DEGREES: f64 = 1e-3;
/// The share by which a unit may differ from the metre and be taken for it.
const TRUE_METRE: f64 = 0.01;
/// Metres for each radian, rounded up.
const LONGEST_RADIUS: f64 = 6.4e6;
/// PostGIS's limits: pixels on a side, and about as many as fit in a gigabyte.
const MOST_SIDE: f64 = 65_535.0;
const MOST_PIXELS: f64 = 1e8;
/// A suggested pixel size keeps this far within them, since it is rounded.
const HEADROOM: f64 = 0.945;
/// Its value, and three copies on the way to a raster.
const BYTES_PER_PIXEL: f64 = 32.0;
/// Its value, and its centre twice.
const BYTES_PER_CELL: f64 = 60.0;
/// A prime, so that the sampled cells follow no pattern of the grid.
const SAMPLE_STEP: usize = 127;
/// About how long it takes to find a pixel's cell.
const PIXEL_NANOS: f64 = 150.0;

/// The UTM or UPS zone of a layer that fits one, or else longitude and latitude.
fn default_srid(cap: Cap) -> i32 {
    let [lon, lat] = cap.center.to_degrees();
    let zone =
        if lat.abs() > UTM_LATITUDE { UPS_ZONE } else { ((lon + 180.0) / ZONE_DEGREES) as i32 % 60 + 1 };
    if cap.radius > WIDEST_ZONED { WGS84 } else { zone + if lat < 0.0 { UTM_SOUTH } else { UTM_NORTH } }
}

/// The frame, width and height of a raster that holds the cells with these centres.
fn lay_out(
    level: Level,
    centers: &[Vec3],
    size: f64,
    srid: Option<i32>,
    crs: &dyn Crs,
    work: &Work,
) -> Result<(Frame, [f64; 2])> {
    let cap = Cap::around(centers);
    let srid = check::count("srid", srid.unwrap_or_else(|| default_srid(cap)).into(), 1, MAX_SRID)? as i32;
    let no_image = || {
        Error::invalid(
            format!("the layer does not fit on the map of SRID {srid}"),
            "Choose an SRID that covers it, such as 4326.",
        )
    };

    let middle =
        if cap.radius < crate::geometry::WIDEST_CONVEX { cap.center } else { Vec3::new(1.0, 0.0, 0.0) };
    let origin = project(crs, srid, [middle].into_iter())?[0];
    let unit = if origin[0].abs() <= 360.0 && origin[1].abs() <= 90.0 { PROBE_DEGREES } else { 1.0 };
    let probe = Frame { srid, origin, column_step: [unit, 0.0], row_step: [0.0, unit] };
    let ground =
        probe.ground_steps(crs, &[[0.0, 0.0]])?[0].ok_or_else(no_image)?.map(|step| step.norm() / unit);
    // A unit that is within a percent of the metre is the metre.
    let step = ground.map(|metres| if (metres - 1.0).abs() < TRUE_METRE { size } else { size / metres });

    let mut min = [f64::INFINITY; 2];
    let mut max = [f64::NEG_INFINITY; 2];
    for chunk in centers.chunks(1 << 14) {
        work.stop.check()?;
        let images = project(crs, srid, chunk.iter().copied())?;
        for k in 0..2 {
            let (low, high) = stats::min_max(images.iter().map(|image| image[k]));
            min[k] = min[k].min(low);
            max[k] = max[k].max(high);
        }
    }
    let margin = ground.map(|metres| LONGEST_RADIUS * level.cell_radius() / metres);
    let first = [0, 1].map(|k| ((min[k] - margin[k]) / step[k]).floor());
    let [width, height] = [0, 1].map(|k| ((max[k] + margin[k]) / step[k]).ceil() - first[k]);
    if !(width >= 1.0 && height >= 1.0) {
        return Err(no_image());
    }
    if width.max(height) > MOST_SIDE || width * height > MOST_PIXELS {
        let fits = size
            * (width.max(height) / (HEADROOM * MOST_SIDE))
                .max((width * height / (HEADROOM * HEADROOM * MOST_PIXELS)).sqrt());
        let message = format!("a raster of {width:.0} x {height:.0} pixels is larger than PostGIS can hold");
        return Err(Error::limit(message, format!("A pixel_size of {fits:.3} would fit.")));
    }
    work.check_memory(BYTES_PER_PIXEL * width * height)?;

    let origin = [first[0] * step[0], (first[1] + height) * step[1]];
    Ok((Frame { srid, origin, column_step: [step[0], 0.0], row_step: [0.0, -step[1]] }, [width, height]))
}

/// The raster's binary form. `pixel_size` is metres on the ground at the layer's middle.
pub fn rasterize(
    layer: &Layer,
    pixel_size: Option<f64>,
    srid: Option<i32>,
    crs: &dyn Crs,
    work: &Work,
) -> Result<Vec<u8>> {
    let level = layer.level();
    let size =
        pixel_size.map_or(Ok(level.typical_area().sqrt()), |size| check::positive("pixel_size", size))?;
    layer.check_memory(BYTES_PER_CELL, work)?;
    if layer.len() > 1 << 18 {
        // What is too large for some of the cells is refused before all are projected.
        let some = (0..layer.len()).step_by(SAMPLE_STEP).map(|at| level.center(layer.cells().index_at(at)));
        lay_out(level, &some.collect::<Vec<_>>(), size, srid, crs, work)?;
    }
    let centers: Vec<Vec3> = layer.centers(work)?.iter().collect();
    let (frame, [width, height]) = lay_out(level, &centers, size, srid, crs, work)?;
    let rows = (0..height as u32).map(|row| {
        let pixels: Vec<_> =
            (0..width as u32).map(|column| [f64::from(column) + 0.5, f64::from(row) + 0.5]).collect();
        frame.positions(crs, &pixels)
    });
    let look_up = |row: Vec<Option<Vec3>>| {
        let value = |p: Option<Vec3>| p.and_then(|p| layer.get(layer.level().locate(p))).unwrap_or(f64::NAN);
        Ok(row.into_iter().map(value).collect::<Vec<f64>>())
    };
    let mut values = Vec::with_capacity((width * height) as usize);
    work.stream(Load { tasks: height, nanos: PIXEL_NANOS * width * height }, rows, look_up, |row| {
        values.extend(row);
        Ok(())
    })?;
    Ok(Band::write(&frame, [width as u16, height as u16], &values))
}
