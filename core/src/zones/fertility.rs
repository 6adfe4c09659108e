//! The F-index: the mean over seasons of an index, each season scaled to a mean of 100.

use std::collections::BTreeMap;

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
/// Seasons are levelled in so many rounds.
const LEVELLING_ROUNDS: usize = 200;
/// The negative values may take this share from the mean.
const MOST_NEGATIVE: f64 = 0.1;

/// `None` where it is not defined.
pub fn ndvi(red: f64, nir: f64) -> Option<f64> {
    Some((nir - red) / (nir + red)).filter(|index| index.is_finite())
}

/// A cell's index is the mean over the seasons that have it, so a cloud costs it only one of them.
pub fn fertility_index(seasons: &[Layer], work: &Work) -> Result<Option<Layer>> {
    let Some(all) = overlay_all(seasons, work)? else { return Ok(None) };
    work.check_map_memory(BYTES_PER_VALUE * (all.len() * seasons.len()) as f64, all.level())?;
    let mut scaled = Vec::new();
    for season in seasons {
        work.stop.check()?;
        let scale = SEASON_MEAN / positive_mean(season)?;
        scaled.push(season.map(|value| value * scale).values_at(&all)?);
    }
    if seasons.iter().any(|season| season.len() < all.len()) {
        level_on_shared_cells(&mut scaled, work)?;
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

/// Rescales seasons that lack some cells, until each has the index's own mean over the cells that it has. So a
/// cloud over the better half of a field leaves no step at its edge.
fn level_on_shared_cells(seasons: &mut [Vec<f64>], work: &Work) -> Result<()> {
    // The order of the rows must not change the last digit.
    seasons.sort_by(|a, b| a.iter().map(|value| value.to_bits()).cmp(b.iter().map(|value| value.to_bits())));
    // The cells that have the same seasons: how many they are, and each season's sum over them.
    let mut groups = BTreeMap::<Vec<usize>, (f64, Vec<f64>)>::new();
    for at in 0..seasons[0].len() {
        work.stop.check_at(at)?;
        work.check_memory(BYTES_PER_VALUE * (groups.len() * seasons.len()) as f64)?;
        let present = (0..seasons.len()).filter(|&season| !seasons[season][at].is_nan());
        let (count, sums) =
            groups.entry(present.clone().collect()).or_insert_with_key(|key| (0.0, vec![0.0; key.len()]));
        *count += 1.0;
        sums.iter_mut().zip(present).for_each(|(sum, season)| *sum += seasons[season][at]);
    }
    let mut scales = vec![1.0; seasons.len()];
    let index_sum = |present: &[usize], sums: &[f64], scales: &[f64]| {
        present.iter().zip(sums).map(|(&season, sum)| sum * scales[season]).sum::<f64>()
            / present.len() as f64
    };
    for _ in 0..LEVELLING_ROUNDS {
        work.stop.check()?;
        let mut shared = vec![[0.0; 2]; seasons.len()];
        for (present, (_, sums)) in groups.iter().filter(|group| group.0.len() > 1) {
            let index = index_sum(present, sums, &scales);
            for (&season, sum) in present.iter().zip(sums) {
                shared[season] = [shared[season][0] + index, shared[season][1] + sum];
            }
        }
        for (scale, [index, own]) in
            scales.iter_mut().zip(shared).filter(|entry| entry.1[0].min(entry.1[1]) > 0.0)
        {
            *scale = index / own;
        }
    }
    let total: f64 = groups.iter().map(|(present, (_, sums))| index_sum(present, sums, &scales)).sum();
    let to_mean = SEASON_MEAN * groups.values().map(|group| group.0).sum::<f64>() / total;
    seasons
        .iter_mut()
        .zip(scales)
        .for_each(|(season, scale)| season.iter_mut().for_each(|value| *value *= scale * to_mean));
    Ok(())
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
