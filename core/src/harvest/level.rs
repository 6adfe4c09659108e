//! Corrects yields by the passes beside them: for swaths that were partly cut, and for each machine's calibration.

use super::log::Log;
use super::outliers::beside;
use crate::work::Work;
use crate::{Result, stats};

/// Less overlap is the error of the positions.
const SLIGHT_OVERLAP: f64 = 0.1;
/// No more overlap is made up for.
const MOST_OVERLAP: f64 = 0.5;
/// A correction rests on at least so many readings.
const LEAST_READINGS: usize = 40;
/// A smaller difference between sessions may be that of the ground where they meet.
const LEAST_DIFFERENCE: f64 = 0.04;
/// At most so many sessions are levelled, the largest.
const MOST_SESSIONS: usize = 30;

/// Raises the yields of narrowed swaths, as far as the log shows that they are too low. A monitor may have
/// narrowed its swath itself, and a poor receiver shows overlap where there was none.
pub fn make_up_for_overlap(
    log: &Log,
    kept: &[usize],
    overlaps: &[f64],
    values: &mut [f64],
    work: &Work,
) -> Result<()> {
    let (narrowed, whole): (Vec<usize>, Vec<usize>) =
        kept.iter().partition(|&&at| overlaps[at] > SLIGHT_OVERLAP);
    if narrowed.len() < LEAST_READINGS {
        return Ok(());
    }
    let around = beside(log, &narrowed, &whole, values, |_, _| true, work)?;
    let losses =
        narrowed.iter().zip(around).map(|(&at, around)| (1.0 - values[at] / around[1]) / overlaps[at]);
    let mut losses: Vec<f64> = losses.filter(|loss| loss.is_finite()).collect();
    if losses.len() >= LEAST_READINGS {
        let shown = stats::median(&mut losses).clamp(0.0, 1.0);
        narrowed.iter().for_each(|&at| values[at] /= 1.0 - shown * overlaps[at].min(MOST_OVERLAP));
    }
    Ok(())
}

/// Scales each session to those beside it, and keeps the sum of all.
pub fn level_sessions(log: &Log, kept: &[usize], values: &mut [f64], work: &Work) -> Result<()> {
    let session_of = |at: usize| log.entries[at].session as usize;
    let mut sessions: Vec<&[usize]> = kept.chunk_by(|&a, &b| session_of(a) == session_of(b)).collect();
    sessions.sort_by_key(|session| std::cmp::Reverse(session.len()));
    let total = |values: &[f64]| kept.iter().map(|&at| values[at]).sum::<f64>();
    let before = total(values);
    let mut is_done = vec![false; log.sessions.len()];
    for (rank, session) in sessions.into_iter().take(MOST_SESSIONS).enumerate() {
        let number = session_of(session[0]);
        let asked = if rank == 0 { &[] } else { session };
        let around = if asked.is_empty() {
            Vec::new()
        } else {
            beside(log, asked, kept, values, |_, other| is_done[session_of(other)], work)?
        };
        let mut ratios: Vec<f64> = asked
            .iter()
            .zip(around)
            .map(|(&at, around)| around[1] / values[at])
            .filter(|ratio| ratio.is_normal())
            .collect();
        is_done[number] = true;
        let factor = if ratios.len() < LEAST_READINGS { 1.0 } else { stats::median(&mut ratios) };
        if (factor - 1.0).abs() > LEAST_DIFFERENCE {
            values[log.sessions[number].clone()].iter_mut().for_each(|value| *value *= factor);
            let message = format!(
                "machine or day {} reads {:+.0}% against the passes beside it, and is levelled",
                number + 1,
                100.0 * (1.0 / factor - 1.0)
            );
            work.host.notice(
                &message,
                "The mean of all stays. Pass the weighed total to dggs_yield_map to set it.",
            );
        }
    }
    let back = before / total(values);
    if back.is_normal() {
        values.iter_mut().for_each(|value| *value *= back);
    }
    Ok(())
}
