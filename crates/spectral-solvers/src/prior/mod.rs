//! The covariance of a process, its parameters, and the way from ∂L/∂(covariance) to ∂L/∂θ.
//!
//! Write a [`Kernel`](spectral_core::Kernel), a [`SpectralDensity`](spectral_core::SpectralDensity) or a
//! [`FeatureMap`](spectral_core::FeatureMap), and a function of this module makes a [`Prior`] of it.

mod density;
mod features;
mod grid_choice;
mod gridded;
mod interface;
mod kernel;
mod real_part;
mod tones;

pub use density::{from_density, from_density_on_grid};
pub use features::{from_features, from_trainable_features};
pub use interface::{FeatureForm, Prior, Request, WaveForm, planned};
pub use kernel::from_kernel;
