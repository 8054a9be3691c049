//! Kernels with their gradients and, where one is known, their spectral densities.
//!
//! | family | types |
//! |---|---|
//! | stationary | [`Rbf`], [`Matern`], [`Periodic`], [`SpectralMixture`], [`SparseSpectrum`] |
//! | for forecasts | [`Wander`], [`Season`] |
//! | for maps | [`Terrain`], on the plane or [on the sphere](on_sphere) |
//! | harmonizable, in closed form | [`Lsk`], [`Silverman`], [`Hmk`], [`BivariateMixture`], [`GeneralizedSpectral`] |
//! | input-dependent | [`Gsm`], [`Paciorek`], [`Band`] |
//! | learned, with a prior | [`EvolutionaryDensity`] |
//! | neural | [`Nnk`], [`DeepKernel`], [`NeuralGsm`], [`DensityNetwork`] |
//! | combinations | [`Sum`], [`Product`], [`Scaled`], [`Modulated`], [`Separable`] |
//!
//! Every frequency is angular: 2π times the cycles for each unit of x. The `serde` feature makes every kernel
//! serialisable, but for those in [`reference`](mod@reference).
//!
//! ```
//! use spectral_core::Kernel;
//! use spectral_kernels::{Matern, Periodic, Smoothness, Sum};
//!
//! let drift = Matern::new(Smoothness::ThreeHalves, 4.0, 30.0)?;
//! let season = Periodic::new(1.0, 12.0, 1.0)?;
//! let kernel = Sum::new(vec![Box::new(drift), Box::new(season)])?;
//! assert!((kernel.eval(&[3.0], &[3.0]) - 5.0).abs() < 1e-12);
//! # Ok::<(), spectral_core::Error>(())
//! ```

#[macro_use]
mod parameters;
#[macro_use]
mod stored;
#[macro_use]
mod terms;
#[macro_use]
mod formula;
#[macro_use]
mod lags;

mod band;
mod combine;
mod deep;
mod density_network;
mod evolutionary;
mod gaussian_spectrum;
mod generalized;
mod harmonizable;
mod members;
mod mixture;
mod mlp;
mod modulated;
mod nnk;
mod periodic;
mod radial;
pub mod reference;
mod scaled;
mod season;
mod separable;
mod smoothness;
mod spectra;
mod terrain;
mod varying;

mod wander;

pub use spectral_core;

pub use band::Band;
pub use combine::{Product, Sum};
pub use deep::{DeepKernel, NeuralGsm};
pub use density_network::{DensityNetwork, DensityNetworkBuilder, NetworkOutput};
pub use evolutionary::{EvolutionaryDensity, SpectrumLayer};
pub use generalized::{BivariateMixture, GeneralizedForm, GeneralizedSpectral, PairComponent};
pub use harmonizable::{Hmk, Lsk, Silverman};
pub use mixture::{MixtureComponent, SparseSpectrum, SpectralMixture};
pub use mlp::Activation;
pub use modulated::Modulated;
pub use nnk::Nnk;
pub use periodic::Periodic;
pub use radial::{Matern, Rbf};
pub use scaled::Scaled;
pub use season::Season;
pub use separable::Separable;
pub use smoothness::Smoothness;
pub use terrain::{Terrain, on_sphere};
pub use varying::{Gsm, GsmComponent, Paciorek};
pub use wander::Wander;
