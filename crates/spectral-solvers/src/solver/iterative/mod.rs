//! The matrix-free solver. Means come from conjugate gradients on all rows, and variances from local solves.

mod conjugate;
mod covariance;
mod preconditioner;
mod solution;
mod toeplitz;

pub(super) use covariance::{MAX_DIRECT, Operator};
pub(super) use solution::Iterative;
pub(super) use toeplitz::Toeplitz;
