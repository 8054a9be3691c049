use std::ops::RangeInclusive;

use spectral_core::checks::positive;
use spectral_core::{Generator, Parameter, Result, Trainable};

use super::bernoulli::{softplus, softplus_at_nodes};
use super::expected::Expected;
use super::interface::{Family, Guess, Support};
use super::poisson::log_factorial;
use super::special::incomplete_beta;

/// From all but Poisson, to counts that are nearly all zero.
const DISPERSIONS: RangeInclusive<f64> = 1e-6..=100.0;

/// Counts with the mean μ = exp(f), which scatter more than Poisson's: their variance is μ + `dispersion` · μ².
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct NegativeBinomial {
    log_dispersion: f64,
}

impl NegativeBinomial {
    /// With this dispersion, or where its training starts.
    ///
    /// # Errors
    /// Unless it is positive and finite.
    pub fn new(dispersion: f64) -> Result<Self> {
        Ok(Self {
            log_dispersion: positive("dispersion", dispersion)?.ln(),
        })
    }

    /// The shape of the gamma distribution that the rate has.
    fn shape(&self) -> f64 {
        (-self.log_dispersion).exp()
    }

    /// The part of the log probability that does not depend on f.
    fn constant(&self, y: f64) -> f64 {
        let shape = self.shape();
        libm::lgamma(y + shape) - libm::lgamma(shape) - log_factorial(y)
    }

    /// The rest, and its slope.
    #[inline(always)]
    fn varying(
        &self,
        y: f64,
        shape: f64,
        f: f64,
        softplus: impl Fn(f64) -> (f64, f64),
    ) -> (f64, f64) {
        let log_odds = f + self.log_dispersion;
        let (log_total, share) = softplus(log_odds);
        (
            y * log_odds - (y + shape) * log_total,
            y - (y + shape) * share,
        )
    }
}

impl Trainable for NegativeBinomial {
    fn parameters(&self) -> Vec<Parameter> {
        vec![Parameter::positive("dispersion", self.log_dispersion.exp()).with_bounds(DISPERSIONS)]
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.log_dispersion = raw[0];
    }
}

impl Family for NegativeBinomial {
    fn support(&self) -> Support {
        Support::Counts
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        self.constant(y) + self.varying(y, self.shape(), f, softplus).0
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        incomplete_beta(self.shape(), y + 1.0, softplus(-f - self.log_dispersion).1)
    }

    fn mean(&self, f: f64) -> f64 {
        f.exp()
    }

    fn variance(&self, f: f64) -> f64 {
        f.exp() + (2.0 * f + self.log_dispersion).exp()
    }

    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        let rate = rng.gamma(self.shape(), (f + self.log_dispersion).exp());
        rng.poisson(rate.unwrap_or(0.0))
    }

    fn guess(&self, y: f64) -> Guess {
        Guess {
            mean: (y + 0.5).ln(),
            variance: (y + 0.5).recip() + self.log_dispersion.exp().min(2.0),
        }
    }

    fn slope(&self, y: f64, f: f64) -> f64 {
        self.varying(y, self.shape(), f, softplus).1
    }

    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        let (own, shape) = (*self, self.shape());
        let mut expected = Expected::by_quadrature(
            mean,
            variance,
            #[inline(always)]
            move |f| {
                own.varying(
                    y,
                    shape,
                    f,
                    #[inline(always)]
                    #[expect(
                        clippy::redundant_closure,
                        reason = "only a closure can be made to inline"
                    )]
                    |f| softplus_at_nodes(f),
                )
            },
        );
        expected.value += self.constant(y);
        expected
    }
}
