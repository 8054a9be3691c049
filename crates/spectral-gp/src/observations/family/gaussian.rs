use std::f64::consts::{FRAC_1_SQRT_2, SQRT_2, TAU};

use spectral_core::{Generator, Trainable};

use super::expected::Expected;
use super::interface::{Family, Guess, Support};

pub(crate) fn normal_log_density(z: f64) -> f64 {
    -0.5 * (z * z + TAU.ln())
}

pub(crate) fn normal_cumulative(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

pub(crate) fn normal_quantile(probability: f64) -> f64 {
    -SQRT_2 * puruspe::inverfc(2.0 * probability)
}

/// Gaussian noise. A model with no family has the same noise, and solves it in one step.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Gaussian;

impl Trainable for Gaussian {}

impl Family for Gaussian {
    fn support(&self) -> Support {
        Support::Real
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        normal_log_density(y - f)
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        normal_cumulative(y - f)
    }

    fn mean(&self, f: f64) -> f64 {
        f
    }

    fn variance(&self, _: f64) -> f64 {
        1.0
    }

    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        f + rng.normal()
    }

    fn guess(&self, y: f64) -> Guess {
        Guess {
            mean: y,
            variance: 1.0,
        }
    }

    fn slope(&self, y: f64, f: f64) -> f64 {
        y - f
    }

    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        Expected {
            value: self.log_density(y, mean) - 0.5 * variance,
            by_mean: y - mean,
            by_variance: -0.5,
        }
    }
}
