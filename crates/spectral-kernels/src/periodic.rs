use std::f64::consts::TAU;

use num_complex::Complex64;
use spectral_core::{Atom, Kernel, Parameter, Result, SpectralDensity, Structure, Unit};

use crate::Smoothness;
use crate::formula::Formula;
use crate::mixture::kernel_of_atoms;
use crate::parameters::{positive, values};

/// k(τ) = `variance` · exp(−2 sin²(πτ / `period`) / `lengthscale`²), on a line (MacKay, 1998).
///
/// The lengthscale is a pure number: the smaller it is, the more harmonics the cycle has.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Periodic {
    parameters: Vec<Parameter>,
}

impl Periodic {
    /// A cycle that repeats exactly. The lengthscale must be at least 0.001.
    ///
    /// # Errors
    /// If a value is not positive and finite.
    pub fn new(variance: f64, period: f64, lengthscale: f64) -> Result<Self> {
        spectral_core::checks::require(
            "lengthscale",
            lengthscale,
            lengthscale >= 1e-3,
            "must be at least 0.001",
        )?;
        let parameters = vec![
            positive("variance", variance, Unit::Variance)?,
            positive("period", period, Unit::Period(0))?,
            positive("lengthscale", lengthscale, Unit::None)?.with_bounds(0.02..=100.0),
        ];
        Ok(Self { parameters })
    }
}

trainable_from_list!(Periodic);
terms_from_formula!(Periodic, |_| Smoothness::Gaussian);

impl Formula for Periodic {
    fn groups(&self) -> Vec<&[Parameter]> {
        vec![&self.parameters]
    }

    fn local(&self, p: &[Complex64], x: &[f64]) -> (Vec<Complex64>, Vec<Complex64>) {
        let angle = TAU * x[0] / p[1];
        (
            vec![angle.cos() / p[2], angle.sin() / p[2]],
            vec![p[0].sqrt()],
        )
    }
}

impl Kernel for Periodic {
    kernel_of_atoms!();
}

impl SpectralDensity for Periodic {
    fn density(&self, _: &[f64], _: &[f64]) -> Complex64 {
        Complex64::ZERO
    }

    fn structure(&self) -> Structure {
        Structure::Atoms
    }

    /// Harmonic n has the weight Iₙ(1/ℓ²), whose ratios a continued fraction gives without overflow.
    fn atoms(&self) -> Vec<Atom> {
        let p = values(&self.parameters);
        let z = p[2].max(1e-4).powi(-2);
        let count = 24 + (10.0 * z.sqrt()) as usize;
        let mut weights = vec![0.0; count + 1];
        (1..count)
            .rev()
            .for_each(|n| weights[n] = 1.0 / (2.0 * n as f64 / z + weights[n + 1]));
        weights[0] = 2.0;
        (1..count).for_each(|n| weights[n] *= weights[n - 1]);
        weights[0] = 1.0;
        let total: f64 = weights.iter().sum();
        let atom = |(n, weight): (usize, &f64)| Atom {
            frequency: vec![TAU * n as f64 / p[1]],
            variance: p[0] * weight / total,
        };
        weights
            .iter()
            .enumerate()
            .filter(|(_, weight)| **weight > 1e-18 * total)
            .map(atom)
            .collect()
    }
}

stored_kernel!(Periodic { parameters: Vec<Parameter> } if |kernel| kernel.parameters.len() == 3);
