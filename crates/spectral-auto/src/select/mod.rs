//! How the rows are treated: their family and transform, logarithms of inputs, level shifts and wild rows.
//!
//! Treatments are first weighed under one Matérn kernel, which costs little. The winner gets the whole search for a
//! structure, and its rivals are then weighed again under that structure.

mod choose;
mod jury;
mod left_out;
mod problem;
mod rivals;
mod searching;
mod treatment;
mod trial;
mod values;

pub(crate) use choose::choose;
pub(crate) use problem::Problem;
pub(crate) use rivals::WILD_DEVIATIONS;
