//! The solver that sees the rows only through a summary.

mod plan;
mod posterior;
mod solution;
mod source;
mod sums;

pub(super) use plan::Fourier;
pub(super) use source::WaveSource;
