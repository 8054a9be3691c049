//! From the rows and the options to a model's members.
//!
//! The default on a line is one run of `spectral-search`, which `plan` sets up and `members` reads. For maps and the named
//! models, treatments of the rows are first weighed under one Matérn kernel, and the winner gets the model's own search.

mod choose;
mod effects;
mod jury;
mod learned;
mod left_out;
mod maps;
mod members;
mod plan;
mod problem;
mod rivals;
mod searching;
mod training;
mod treatment;
mod trial;
mod values;
mod written;

pub(crate) use choose::choose;
pub(crate) use problem::Problem;
pub(crate) use treatment::Chosen;
