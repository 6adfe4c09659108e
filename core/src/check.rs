//! Small validators for the numbers and names that users pass.

use crate::{Error, Result};

/// Numbers of these sizes are short without an exponent.
const PLAIN: std::ops::Range<f64> = 1e-5..1e12;
/// Weights and class distances up to this cannot overflow any sum.
pub const MAX_WEIGHT: f64 = 1e12;
/// Measured values up to this size can be squared and summed safely. Larger ones are fill values.
pub const MAX_VALUE: f64 = 1e30;
/// The shortest range or lag, in metres.
pub const MIN_LENGTH: f64 = 1e-3;
/// The longest range, in metres.
pub const MAX_LENGTH: f64 = 1e12;
/// No field has use for more zones.
pub const MAX_ZONES: usize = 1000;
/// The most rings of cells around one. Work grows with their square.
pub const MAX_RINGS: usize = 200;

/// A number for a message: plain where that is short, scientific otherwise.
pub fn show(value: f64) -> String {
    let plain = value == 0.0 || PLAIN.contains(&value.abs());
    if plain { format!("{value}") } else { format!("{value:e}") }
}

/// The start of a user's text, for a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

fn require(holds: bool, name: &str, value: f64, wanted: &str) -> Result<f64> {
    if holds {
        return Ok(value);
    }
    Err(Error::invalid(format!("{name} {} is out of range", show(value)), format!("Use {wanted}.")))
}

/// Refuses NaN and infinity. `name` is the argument's in SQL, here and below.
pub fn finite(name: &str, value: f64) -> Result<f64> {
    require(value.is_finite(), name, value, "a finite number")
}

/// Refuses what is not finite, or is below zero.
pub fn non_negative(name: &str, value: f64) -> Result<f64> {
    require(value.is_finite() && value >= 0.0, name, value, "a finite number, zero or greater")
}

/// Refuses what is not finite, or is not above zero.
pub fn positive(name: &str, value: f64) -> Result<f64> {
    require(value.is_finite() && value > 0.0, name, value, "a finite number greater than zero")
}

/// Both limits are allowed.
pub fn between(name: &str, value: f64, min: f64, max: f64) -> Result<f64> {
    require((min..=max).contains(&value), name, value, &format!("{} to {}", show(min), show(max)))
}

/// [`between`] for a whole number.
pub fn count(name: &str, value: i64, min: usize, max: usize) -> Result<usize> {
    between(name, value as f64, min as f64, max as f64).map(|_| value as usize)
}

/// Looks `given` up among `options`, ignoring letter case.
pub fn choice<T: Copy>(name: &str, given: &str, options: &[(&str, T)]) -> Result<T> {
    if let Some(&(_, value)) = options.iter().find(|(option, _)| option.eq_ignore_ascii_case(given)) {
        Ok(value)
    } else {
        let names: Vec<String> = options.iter().map(|(option, _)| format!("'{option}'")).collect();
        Err(Error::invalid(
            format!("unknown {name} \"{}\"", excerpt(given)),
            format!("Use one of {}.", names.join(", ")),
        ))
    }
}

/// Four weights, none negative. `meaning` lists what they weigh.
pub fn four_weights(weights: &[f64], meaning: &str) -> Result<[f64; 4]> {
    let four: [f64; 4] = weights.try_into().map_err(|_| {
        Error::invalid(
            format!("weights must have 4 elements, not {}", weights.len()),
            format!("Give one each for {meaning}."),
        )
    })?;
    for weight in four {
        between("weight", weight, 0.0, MAX_WEIGHT)?;
    }
    Ok(four)
}
