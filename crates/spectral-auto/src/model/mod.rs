//! The public model: an average of a few members.

mod ahead;
mod average;
mod predict;
mod views;

pub use average::Model;
pub(crate) use average::{Composite, Origin, Spacing, one_function};
