//! The public model: an average of a few members.

mod ahead;
mod average;
mod predict;
mod views;

pub use average::Model;
