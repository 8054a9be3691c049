//! The traits behind spectral Gaussian processes, and the small types that they share.
//!
//! | trait | you write | you get |
//! |---|---|---|
//! | [`SpectralDensity`] | s(ω, ω′) | features, simulation and regression for its process |
//! | [`Kernel`] | k(x, x′) | every solver; with [`Trainable`], learned parameters too |
//! | [`FrequencyGrid`] | frequencies and weights | features of any density on that grid |
//! | [`FeatureMap`] | φ(x) | weight-space regression |
//!
//! Frequencies are angular: k(x, x′) = ∬ exp(i(ωx − ω′x′)) s(ω, ω′) dω dω′. The `testing` feature adds a conformance
//! check for each trait.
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
mod feature_map;
mod grid;
#[doc(hidden)]
pub mod internal;
mod kernel;
mod parameter;
mod points;
mod progress;
#[cfg(feature = "testing")]
pub mod testing;

pub use curve::Curve;
pub use density::{Atom, Scales, SpectralDensity, Structure, density_fn, stationary_density_fn};
pub use error::{Error, Result};
pub use faer::{Mat, MatRef};
pub use feature_map::FeatureMap;
pub use grid::{FrequencyGrid, Grid, MonteCarloGrid};
pub use kernel::{FrequencyDraws, Kernel, kernel_fn};
pub use num_complex::Complex64;
pub use parameter::{Parameter, Trainable, Unit};
pub use points::{Domain, Points};
pub use progress::{Observer, Progress};
