//! Units that several topics convert.

pub const KG_PER_POUND: f64 = 0.453_592_37;
pub const SQUARE_METRES_PER_HECTARE: f64 = 1e4;
