//! Sums of shifted Silverman densities, which cover every Gaussian-windowed kernel on a line.

use std::f64::consts::PI;

use num_complex::Complex64;
use num_traits::Zero;
use spectral_core::{FrequencyDraws, Generator, Scales, SpectralDensity};

use crate::spectra::choose;

/// The spectrum of `weight` · exp(−αx̄² − βx̃²) · exp(i(ηx − η′x′)), with x measured from `center`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Peak {
    pub alpha: f64,
    pub beta: f64,
    pub center: f64,
    pub shift: [f64; 2],
    pub weight: Complex64,
}

#[derive(Clone, Debug)]
pub(crate) struct GaussianSpectrum(pub Vec<Peak>);

impl GaussianSpectrum {
    /// The spectrum of the kernel's real part.
    pub fn real_part(&self) -> Self {
        let halves = |p: &Peak| {
            let mirror = Peak {
                shift: p.shift.map(|w| -w),
                weight: 0.5 * p.weight.conj(),
                ..*p
            };
            [
                Peak {
                    weight: 0.5 * p.weight,
                    ..*p
                },
                mirror,
            ]
        };
        Self(self.0.iter().flat_map(halves).collect())
    }

    pub fn kernel(&self, x: f64, x2: f64) -> Complex64 {
        let term = |p: &Peak| {
            let x = x - p.center;
            let x2 = x2 - p.center;
            let decay = p.alpha * (0.5 * (x + x2)).powi(2) + p.beta * (x - x2).powi(2);
            p.weight * Complex64::new(-decay, p.shift[0] * x - p.shift[1] * x2).exp()
        };
        self.0.iter().map(term).sum()
    }

    /// Pairs of frequencies, if the density is a positive measure.
    pub fn draw(&self, count: usize, seed: u64) -> Option<FrequencyDraws> {
        if !self
            .0
            .iter()
            .all(|p| p.weight.im.is_zero() && p.weight.re >= 0.0 && p.center.is_zero())
        {
            return None;
        }
        let mut rng = Generator::new(seed);
        let weights = self.0.iter().map(|p| p.weight.re).collect::<Vec<_>>();
        let pair = |_| {
            let p = &self.0[choose(&weights, &mut rng)];
            let mean = (2.0 * p.beta).sqrt() * rng.normal();
            let lag = (2.0 * p.alpha).sqrt() * rng.normal();
            (p.shift[0] + mean + 0.5 * lag, p.shift[1] + mean - 0.5 * lag)
        };
        let (first, second) = (0..count).map(pair).unzip();
        Some(FrequencyDraws {
            dim: 1,
            first,
            second: Some(second),
            mass: weights.iter().sum(),
        })
    }
}

impl SpectralDensity for GaussianSpectrum {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        let term = |p: &Peak| {
            let a = w[0] - p.shift[0];
            let b = w2[0] - p.shift[1];
            let decay =
                (a - b).powi(2) / (4.0 * p.alpha) + (0.5 * (a + b)).powi(2) / (4.0 * p.beta);
            p.weight * Complex64::new(-decay, (w2[0] - w[0]) * p.center).exp()
                / (4.0 * PI * (p.alpha * p.beta).sqrt())
        };
        self.0.iter().map(term).sum()
    }

    fn scales(&self, _: usize) -> Option<Scales> {
        let scales = |p: &Peak| {
            Some(Scales {
                narrowest: p.alpha.sqrt(),
                furthest: p.shift[0].abs(),
            })
        };
        crate::spectra::widest(self.0.iter().map(scales))
    }
}
