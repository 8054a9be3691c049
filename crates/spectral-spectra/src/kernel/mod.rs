//! Spectra as kernels.

mod cross;
pub(crate) mod integrated;
mod pairs;
mod public;

pub use cross::CrossKernel;
pub use public::{DensityKernel, EvolutionaryKernel, LineKernel};
