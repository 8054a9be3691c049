//! The public model: an average of a few members.

mod ahead;
mod average;
pub(crate) mod linear;
mod predict;
mod views;

pub use average::Model;
pub(crate) use average::{Composite, Origin, Spacing, one_function};
