use std::f64::consts::PI;
use std::ops::RangeInclusive;

use spectral_core::checks::positive;
use spectral_core::internal::ln_1p;
use spectral_core::{Generator, Parameter, Result, Trainable};

use super::expected::Expected;
use super::interface::{Family, Guess, Support};
use super::special::incomplete_beta;

/// Training keeps the variance finite, and stops where the tails are as good as Gaussian.
const FREEDOMS: RangeInclusive<f64> = 2.5..=100.0;

/// Noise with heavy tails, so that a far-off row has little pull. The model's `noise_sd` is its scale.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct StudentT {
    freedom: f64,
}

impl StudentT {
    /// With these degrees of freedom, or where their training starts. It keeps them between 2.5 and 100.
    ///
    /// # Errors
    /// Unless they are positive and finite.
    pub fn new(degrees_of_freedom: f64) -> Result<Self> {
        Ok(Self {
            freedom: positive("degrees_of_freedom", degrees_of_freedom)?,
        })
    }

    fn constant(&self) -> f64 {
        libm::lgamma(0.5 * (self.freedom + 1.0))
            - libm::lgamma(0.5 * self.freedom)
            - 0.5 * (PI * self.freedom).ln()
    }
}

impl Trainable for StudentT {
    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::positive("degrees_of_freedom", self.freedom).with_bounds(FREEDOMS)]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.freedom = raw[0].exp();
    }
}

impl Family for StudentT {
    fn support(&self) -> Support {
        Support::Real
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        self.constant() - 0.5 * (self.freedom + 1.0) * ((y - f).powi(2) / self.freedom).ln_1p()
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        let share = self.freedom / (self.freedom + (y - f).powi(2));
        let tail = 0.5 * incomplete_beta(0.5 * self.freedom, 0.5, share);
        if y < f { tail } else { 1.0 - tail }
    }

    fn mean(&self, f: f64) -> f64 {
        f
    }

    fn variance(&self, _: f64) -> f64 {
        self.freedom / (self.freedom - 2.0).max(0.0)
    }

    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        let precision = rng.gamma(0.5 * self.freedom, 2.0 / self.freedom);
        f + rng.normal() / precision.unwrap_or(1.0).sqrt()
    }

    fn guess(&self, y: f64) -> Guess {
        Guess {
            mean: y,
            variance: 1.0,
        }
    }

    fn slope(&self, y: f64, f: f64) -> f64 {
        (self.freedom + 1.0) * (y - f) / (self.freedom + (y - f).powi(2))
    }

    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        let (power, inverse) = (self.freedom + 1.0, self.freedom.recip());
        let mut expected = Expected::by_quadrature(
            mean,
            variance,
            #[inline(always)]
            move |f| {
                let square = (y - f) * (y - f) * inverse;
                (
                    -0.5 * power * ln_1p(square),
                    power * inverse * (y - f) / (1.0 + square),
                )
            },
        );
        expected.value += self.constant();
        expected
    }
}
