//! The value of the source with the lowest priority number.

/// A value with its source's priority.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Ranked {
    /// Lower comes first.
    pub priority: f64,
    /// NaN is no value.
    pub value: f64,
}

impl Ranked {
    /// Of equal priorities the lesser value wins, so the order of the rows does not matter. NaN is no value.
    pub fn best(candidates: [Option<Self>; 2]) -> Option<Self> {
        candidates
            .into_iter()
            .flatten()
            .filter(|ranked| !ranked.value.is_nan())
            .reduce(|a, b| if b < a { b } else { a })
    }
}
