//! Fourier features of any spectral density or kernel, simulation, and one-pass summaries of data.
//!
//! | to | use |
//! |---|---|
//! | approximate or simulate a process to a tolerance | [`RegularFeatures`], [`ComplexFeatures`], [`ProductFeatures`] |
//! | draw random features, in any dimension | [`RandomFeatures`], [`ImportanceGrid`] |
//! | read data once | [`Summary`] |
//! | evaluate a sum of waves fast | [`TrigPolynomial`] |
//! | look at a spectrum | [`Periodogram`], [`Spectrogram`], [`local_spectrum`] |
//! | write a prior or a solver of your own | [`waves`] |
//!
//! ```
//! use spectral_core::density_fn;
//! use spectral_features::RegularFeatures;
//!
//! let density = density_fn(|w, w2| (-(w - w2).powi(2) - (w + w2).powi(2) / 16.0).exp());
//! let features = RegularFeatures::builder(&density).domain(-3.0..=3.0).tolerance(1e-9).build()?;
//! let path = features.sample(7).eval(&[-1.0, 0.0, 2.5])?;
//! assert_eq!(path.len(), 3);
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod basis;
mod builder;
mod cells;
mod complex;
mod factor;
#[doc(hidden)]
mod fft;
mod grid_report;
mod grid_search;
mod importance;
mod lags;
#[doc(hidden)]
mod mesh;
mod nufft;
mod periodogram;
mod plane;
mod polynomial;
mod product;
mod quadrature;
mod random;
mod regular;
mod spectrogram;
mod summary;
mod taper;
mod vector;
mod window;

pub use spectral_core;

pub use basis::FourierBasis;
pub use builder::FeaturesBuilder;
pub use complex::{ComplexFeatures, ComplexSample};
pub use grid_report::GridReport;
pub use importance::ImportanceGrid;
pub use periodogram::{Periodogram, frequency_limit};
pub use polynomial::TrigPolynomial;
pub use product::{ProductFeatures, ProductSample};
pub use random::{RandomFeatures, naive_monte_carlo};
pub use regular::RegularFeatures;
pub use spectrogram::{Spectrogram, local_spectrum};
pub use summary::Summary;
pub use vector::Instructions;

/// A process as waves with Gaussian coefficients: the parts from which priors and solvers are built.
///
/// | from | through |
/// |---|---|
/// | a density | [`Quadrature`](waves::Quadrature) |
/// | a stationary kernel | [`LagSpectrum`](waves::LagSpectrum) |
/// | any kernel on a line | [`Taper`](waves::Taper) |
///
/// Each gives the coefficients' covariance, and a way back from its derivative to that of the parameters.
pub mod waves {
    pub use crate::cells::WaveTable;
    pub use crate::factor::{Factor, WaveWeights};
    pub use crate::grid_report::GridErrors;
    pub use crate::lags::{LagSpectrum, Planned, at_lags, reach};
    pub use crate::quadrature::Quadrature;
    pub use crate::taper::Taper;
}

/// Numeric helpers that the crates of this workspace share. They are no part of the public interface and may change.
#[doc(hidden)]
pub mod internal {
    pub use crate::fft::{Fft, fast_size};
    pub use crate::mesh::{Mesh, Stencil};
}
