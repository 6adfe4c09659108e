//! The F-index: the mean over seasons of an index, each season scaled to a mean of 100.

use crate::check::show;
use crate::layer::{Layer, overlay_all};
use crate::work::Work;
use crate::{Error, Result, stats};

/// Of one cell in one season: as given, scaled, and on the cells of all.
const BYTES_PER_VALUE: f64 = 24.0;
/// Each season is scaled to this.
const SEASON_MEAN: f64 = 100.0;
/// About how long the mean of a few seasons takes.
const CELL_NANOS: f64 = 80.0;
/// The negative values may take this share from the mean.
const MOST_NEGATIVE: f64 = 0.1;

/// `None` where it is not defined.
pub fn ndvi(red: f64, nir: f64) -> Option<f64> {
    Some((nir - red) / (nir + red)).filter(|index| index.is_finite())
}

/// A cell's index is the mean over the seasons that have it, so a cloud costs it only one of them.
pub fn fertility_index(seasons: &[Layer], work: &Work) -> Result<Option<Layer>> {
    let Some(all) = overlay_all(seasons, work)? else { return Ok(None) };
    let mut scaled = Vec::new();
    for season in seasons {
        work.check_map_memory(BYTES_PER_VALUE * (all.len() * seasons.len()) as f64, all.level())?;
        let scale = SEASON_MEAN / positive_mean(season)?;
        scaled.push(season.map(|value| value * scale).values_at(&all)?);
    }
    let index = |at: usize| {
        // Sorted, so that the order of the seasons cannot change the last digit.
        let mut values: Vec<f64> =
            scaled.iter().map(|season| season[at]).filter(|value| !value.is_nan()).collect();
        values.sort_unstable_by(f64::total_cmp);
        stats::mean(&values)
    };
    Ok(Some(all.with_values(work.map_chunks(all.len(), CELL_NANOS, |range| Ok(range.map(index).collect()))?)))
}

/// A few negative values, from water or from kriging, do no harm. A mean near zero does.
fn positive_mean(season: &Layer) -> Result<f64> {
    let mean = stats::mean(season.values());
    let below_zero = season.values().iter().map(|value| (-value).max(0.0)).sum::<f64>() / season.len() as f64;
    if mean > 0.0 && below_zero <= MOST_NEGATIVE * mean {
        return Ok(mean);
    }
    let (min, max) = stats::min_max(season.values().iter().copied());
    Err(Error::invalid(
        format!(
            "the F-index needs values with a clearly positive mean, but a season runs from {min:.3} to {max:.3} with mean {}",
            show((mean * 1e4).round() / 1e4)
        ),
        "Pass an index that straddles zero, such as NDRE, straight to dggs_zones or dggs_select_sites.",
    ))
}
