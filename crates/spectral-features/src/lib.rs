//! Fourier features of any spectral density or kernel, simulation, and one-pass summaries of data.
//!
//! | to | use |
//! |---|---|
//! | approximate or simulate a process to a tolerance | [`RegularFeatures`], [`ComplexFeatures`], [`ProductFeatures`] |
//! | draw random features, in any dimension | [`RandomFeatures`] |
//! | read data once | [`Summary`] |
//! | evaluate a sum of waves fast | [`TrigPolynomial`] |
//! | look at a spectrum | [`Periodogram`], [`Spectrogram`], [`local_spectrum`] |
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
#[doc(hidden)]
mod fft;
mod grid_search;
#[doc(hidden)]
mod lags;
#[doc(hidden)]
mod mesh;
mod nufft;
mod periodogram;
mod polynomial;
mod product;
mod random;
mod regular;
mod spectrogram;
mod summary;
#[doc(hidden)]
mod taper;
mod vector;

pub use spectral_core;

pub use basis::FourierBasis;
pub use builder::FeaturesBuilder;
pub use complex::{ComplexFeatures, ComplexSample};
pub use periodogram::{Periodogram, frequency_limit};
pub use polynomial::TrigPolynomial;
pub use product::{ProductFeatures, ProductSample};
pub use random::{RandomFeatures, naive_monte_carlo};
pub use regular::{GridReport, RegularFeatures};
pub use spectrogram::{Spectrogram, local_spectrum};
pub use summary::Summary;

/// What the solvers of this workspace need. It is no part of the public interface and may change.
#[doc(hidden)]
pub mod internal {
    pub use crate::cells::Table;
    pub use crate::fft::{Fft, fast_size};
    pub use crate::lags::{Lags, Plan, at_lags, reach};
    pub use crate::mesh::{Mesh, Stencil};
    pub use crate::regular::Factor;
    pub use crate::taper::Taper;
    pub use crate::vector::Instructions;
}
