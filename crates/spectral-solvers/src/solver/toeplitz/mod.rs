//! The exact solver for a stationary kernel on evenly spaced rows, of which some may be missing.
//!
//! The covariance of the whole lattice is Toeplitz, so its inverse follows from one recursion in O(n²), whatever the
//! kernel. Missing rows are then taken out of that inverse.

mod inverse;
mod lattice;
mod queries;
mod solution;

pub(super) use lattice::Lattice;
pub use lattice::{MAX_CELLS, MAX_HOLE_ENTRIES};
pub(super) use solution::Levinson;
