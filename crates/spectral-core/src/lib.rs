//! The traits behind spectral Gaussian processes, and the small types that they share.
//!
//! | trait | you write | you get |
//! |---|---|---|
//! | [`SpectralDensity`] | s(ω, ω′) | features, simulation and regression for its process |
//! | [`EvolutionarySpectrum`] | S(x, ω) | the same, for a spectrum that changes with place |
//! | [`LineSpectrum`] | S(ω) on each line ω − ω′ = α | the same, for a cyclostationary process |
//! | [`FrequencyGrid`] | frequencies and weights | all that for any density, on your grid |
//! | [`FeatureMap`] | φ(x) | weight-space regression |
//! | [`Kernel`] | k(x, x′) | every solver |
//! | [`StateSpaceForm`] | Markov processes and their loadings | exact regression in linear time |
//! | [`Trainable`] | a list of parameters | those of a density, a feature map or a kernel, learned |
//!
//! Frequencies are angular: k(x, x′) = ∬ exp(i(ωx − ω′x′)) s(ω, ω′) dω dω′. The `testing` feature adds a conformance
//! check for each trait, and the `serde` feature makes the types serialisable.
//!
//! ```
//! use spectral_core::{FrequencyGrid, Grid, SpectralDensity, density_fn};
//!
//! let density = density_fn(|w, w2| (-(w * w + w2 * w2) / 4.0).exp());
//! let grid = Grid::symmetric(&[8.0], &[16])?;
//! let matrix = density.density_matrix(grid.frequencies(), grid.frequencies());
//! assert_eq!(matrix.nrows(), 33);
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod curve;
mod density;
mod error;
mod faults;
mod feature_map;
mod field;
mod generator;
mod grid;
#[doc(hidden)]
pub mod internal;
mod kernel;
mod macros;
mod numeric;
mod parameter;
mod points;
mod progress;
mod spectrum;
mod state_space;
#[cfg(feature = "testing")]
pub mod testing;
mod waves;

pub use curve::Curve;
pub use density::{
    Atom, DensityWeights, Scales, SpectralDensity, Structure, density_fn, stationary_density_fn,
};
pub use error::{Error, Result};
pub use faer::{Mat, MatRef};
pub use feature_map::FeatureMap;
pub use field::Field;
pub use generator::Generator;
pub use grid::{FrequencyGrid, Grid, MonteCarloGrid};
#[cfg(feature = "serde")]
pub use kernel::StoredKernel;
pub use kernel::{FrequencyDraws, Kernel, kernel_fn};
pub use num_complex::Complex64;
pub use parameter::{Parameter, Trainable, Unit};
pub use points::{Domain, Points};
pub use progress::{Observer, Progress};
pub use spectrum::{CrossSpectrum, EvolutionarySpectrum, LineSpectrum};
pub use state_space::{MarkovProcess, StateSpaceForm, StateSpaceWeights};
pub use waves::{WaveFrequencies, WaveMixing, Waves};

/// Checks of arguments, which give the errors that the built-in kernels, densities and solvers give.
pub mod checks {
    pub use crate::faults::*;
    pub use crate::feature_map::check_feature_points;
    pub use crate::grid::validate_grid;
    pub use crate::kernel::check_kernel_points;
    pub use crate::numeric::checks::*;
}

/// The dense algebra of the built-in kernels and solvers.
///
/// Unlike faer's own operators, it never reads the global setting of parallelism. Like them, it panics on shapes that
/// do not match.
pub mod linalg {
    pub use crate::numeric::arrays::max_abs;
    pub use crate::numeric::cholesky::{Cholesky, Lower};
    pub use crate::numeric::linalg::*;
}
