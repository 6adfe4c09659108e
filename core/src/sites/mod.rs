//! Management zones and soil sampling sites, after chapters 5 and 6 of Kazemi's thesis.

mod fertility;
mod report;
mod score;
mod select;
mod zones;

pub use fertility::{fertility_index, ndvi};
pub use report::{ReportRow, report};
pub use score::Candidates;
pub use select::{Exclusion, Options, Plan, Zone, plan};
pub use zones::{ZoneMethod, zone_distance, zones};
