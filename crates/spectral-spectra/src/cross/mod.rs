//! The spectrum of several outputs: its rules, its coherence, and complex processes as two outputs.

pub(crate) mod coherence;
mod complex;
pub(crate) mod entries;

pub use complex::{ComplexKernel, ComplexParts};
