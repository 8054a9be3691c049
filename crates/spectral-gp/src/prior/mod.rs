//! The first layer of inference: the covariance of f, its parameters, and the way from ∂L/∂(covariance) to ∂L/∂θ. It
//! never sees y.
//!
//! Most priors need none of this module. Write a [`Kernel`](spectral_core::Kernel), a
//! [`SpectralDensity`](spectral_core::SpectralDensity) or a [`FeatureMap`](spectral_core::FeatureMap), and the
//! constructors of [`Gp`](crate::Gp) make a [`Prior`] of it.

mod density;
mod features;
mod grid_choice;
mod gridded;
mod interface;
mod kernel;
mod tones;

pub(crate) use density::DensityPrior;
pub(crate) use features::FeaturePrior;
pub use interface::{FeatureForm, Prior, Request, WaveForm};
pub(crate) use kernel::KernelPrior;
pub(crate) use tones::Tones;
