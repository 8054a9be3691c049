//! Rows that follow a clock or a calendar. A column of times counts days from its epoch.

mod cadence;
mod calendar;
mod stretch;

pub(crate) use cadence::Cadence;
pub(crate) use calendar::{Day, NAMED_PERIODS, date};
pub use stretch::Stretch;
