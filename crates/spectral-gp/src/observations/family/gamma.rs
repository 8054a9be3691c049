use std::ops::RangeInclusive;

use spectral_core::checks::positive;
use spectral_core::{Generator, Parameter, Result, Trainable};

use super::expected::Expected;
use super::interface::{Family, Guess, Support};
use super::special::gamma_cumulative;

/// From amounts that vary by 2% to those that spread over decades.
const DISPERSIONS: RangeInclusive<f64> = 4e-4..=5.0;

/// Amounts above zero, with the mean μ = exp(f) and the variance `dispersion` · μ².
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Gamma {
    shape: f64,
}

impl Gamma {
    /// With this dispersion, or where its training starts.
    ///
    /// # Errors
    /// Unless it is positive and finite.
    pub fn new(dispersion: f64) -> Result<Self> {
        Ok(Self {
            shape: positive("dispersion", dispersion)?.recip(),
        })
    }
}

impl Trainable for Gamma {
    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::positive("dispersion", self.shape.recip()).with_bounds(DISPERSIONS)]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.shape = (-raw[0]).exp();
    }
}

impl Family for Gamma {
    fn support(&self) -> Support {
        Support::Positive
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        self.expected(y, f, 0.0).value
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        gamma_cumulative(self.shape, self.shape * y * (-f).exp())
    }

    fn mean(&self, f: f64) -> f64 {
        f.exp()
    }

    fn variance(&self, f: f64) -> f64 {
        (2.0 * f).exp() / self.shape
    }

    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        rng.gamma(self.shape, f.exp() / self.shape)
            .unwrap_or(0.0)
            .max(f64::MIN_POSITIVE)
    }

    fn guess(&self, y: f64) -> Guess {
        Guess {
            mean: y.ln(),
            variance: self.shape.recip(),
        }
    }

    fn slope(&self, y: f64, f: f64) -> f64 {
        self.shape * (y * (-f).exp() - 1.0)
    }

    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        let ratio = self.shape * y * (0.5 * variance - mean).exp();
        Expected {
            value: self.shape * ((self.shape * y).ln() - mean)
                - ratio
                - y.ln()
                - libm::lgamma(self.shape),
            by_mean: ratio - self.shape,
            by_variance: -0.5 * ratio,
        }
    }
}
