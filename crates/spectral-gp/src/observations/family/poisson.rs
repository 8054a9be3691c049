use std::sync::LazyLock;

use spectral_core::{Generator, Trainable};

use super::expected::Expected;
use super::interface::{Family, Guess, Support};
use super::special::poisson_cumulative;

/// Counts of independent events, with the mean exp(f).
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Poisson;

impl Trainable for Poisson {}

pub(super) fn log_factorial(count: f64) -> f64 {
    // Most counts are small, and every row needs this in every sweep.
    static SMALL: LazyLock<[f64; 256]> =
        LazyLock::new(|| std::array::from_fn(|count| libm::lgamma(count as f64 + 1.0)));
    SMALL
        .get(count as usize)
        .copied()
        .unwrap_or_else(|| libm::lgamma(count + 1.0))
}

impl Family for Poisson {
    fn support(&self) -> Support {
        Support::Counts
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        y * f - f.exp() - log_factorial(y)
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        poisson_cumulative(y, f.exp())
    }

    fn mean(&self, f: f64) -> f64 {
        f.exp()
    }

    fn variance(&self, f: f64) -> f64 {
        f.exp()
    }

    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        rng.poisson(f.exp())
    }

    fn guess(&self, y: f64) -> Guess {
        Guess {
            mean: (y + 0.5).ln(),
            variance: (y + 0.5).recip(),
        }
    }

    fn slope(&self, y: f64, f: f64) -> f64 {
        y - f.exp()
    }

    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        let rate = (mean + 0.5 * variance).exp();
        Expected {
            value: y * mean - rate - log_factorial(y),
            by_mean: y - rate,
            by_variance: -0.5 * rate,
        }
    }
}
