//! How the rows are treated: their family and transform, logarithms of inputs, level shifts and wild rows.
//!
//! Treatments are first weighed under one Matérn kernel, which costs little. The winner gets the whole search for a
//! structure, and its rivals are then weighed again under that structure.
//!
//! Evenly spaced rows first get a level that wanders, and that search runs only if their residuals call for it.

mod choose;
mod days;
mod doubts;
mod jury;
mod left_out;
mod maps;
mod problem;
mod rivals;
mod searching;
mod training;
mod treatment;
mod trial;
mod values;
mod wandering;

pub(crate) use choose::choose;
pub(crate) use problem::Problem;
pub(crate) use rivals::{WILD_DEVIATIONS, is_wild};
pub(crate) use treatment::Chosen;
