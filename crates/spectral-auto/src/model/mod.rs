//! The public model: an average of a few members.

mod ahead;
mod average;
mod drivers;
mod limited;
pub(crate) mod linear;
mod predict;
mod totals;
mod views;

pub use average::Model;
pub(crate) use average::{Answering, Composite, Spacing, one_function};
pub use drivers::Dependence;
