//! Spectra as engineers write them: one-sided, and for each cycle.

use std::f64::consts::TAU;
use std::sync::Arc;

use num_complex::Complex64;
use spectral_core::{EvolutionarySpectrum, SpectralDensity, Structure, Trainable};

/// What turns a density for each cycle into the library's, which is for each radian and has both signs.
///
/// On a line the engineers' density is one-sided. In more dimensions it covers the whole space of frequencies.
pub fn angular_scale(dim: usize) -> f64 {
    if dim == 1 {
        0.5 / TAU
    } else {
        TAU.powi(-(dim as i32))
    }
}

/// A stationary density on a line, from [`one_sided_fn`].
#[derive(Clone)]
pub struct OneSided(Arc<dyn Fn(f64) -> f64 + Send + Sync>);

/// An evolutionary spectrum on a line, from [`evolutionary_fn`].
#[derive(Clone)]
pub struct OneSidedEvolutionary(Arc<dyn Fn(f64, f64) -> f64 + Send + Sync>);

spectral_core::debug_with!(OneSided, |_| {});
spectral_core::debug_with!(OneSidedEvolutionary, |_| {});

/// The density of a closure S(f), of cycles for each unit, whose integral from zero is the variance.
pub fn one_sided_fn(density: impl Fn(f64) -> f64 + Send + Sync + 'static) -> OneSided {
    OneSided(Arc::new(density))
}

/// The spectrum of a closure S(t, f), whose integral over f from zero is the variance at t.
pub fn evolutionary_fn(
    power: impl Fn(f64, f64) -> f64 + Send + Sync + 'static,
) -> OneSidedEvolutionary {
    OneSidedEvolutionary(Arc::new(power))
}

impl Trainable for OneSided {}

impl SpectralDensity for OneSided {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        if w == w2 {
            (angular_scale(1) * self.0(w[0].abs() / TAU)).into()
        } else {
            Complex64::ZERO
        }
    }

    fn structure(&self) -> Structure {
        Structure::Diagonal
    }
}

impl Trainable for OneSidedEvolutionary {}

impl EvolutionarySpectrum for OneSidedEvolutionary {
    fn power(&self, x: &[f64], w: &[f64]) -> f64 {
        angular_scale(1) * self.0(x[0], w[0].abs() / TAU)
    }
}
