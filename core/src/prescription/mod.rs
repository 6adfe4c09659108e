//! Rate maps that a spreader can follow, and the task file that its terminal loads.

mod balance;
mod isoxml;
mod levels;
mod plan;
#[cfg(test)]
mod tests;

pub use isoxml::{Task, Unit, as_isoxml};
pub use plan::{PrescriptionOptions, prescription};
