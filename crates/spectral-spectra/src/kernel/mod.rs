//! Spectra as kernels.

pub(crate) mod integrated;
mod pairs;
mod public;

pub use public::{DensityKernel, EvolutionaryKernel, LineKernel};
