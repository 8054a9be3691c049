use spectral_core::internal::{exp, ln_1p};
use spectral_core::{Generator, Trainable};

use super::expected::Expected;
use super::interface::{Family, Guess, Support};

/// Outcomes of 0 or 1, where f is the log odds of 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Bernoulli;

impl Trainable for Bernoulli {}

/// log(1 + exp(f)), and its derivative, the logistic function.
#[inline]
pub(super) fn softplus(f: f64) -> (f64, f64) {
    let small = (-f.abs()).exp();
    let numerator = if f > 0.0 { 1.0 } else { small };
    (f.max(0.0) + small.ln_1p(), numerator / (1.0 + small))
}

/// The same for the nodes of a quadrature, where it becomes vector code.
#[inline(always)]
pub(super) fn softplus_at_nodes(f: f64) -> (f64, f64) {
    let small = exp(-f.abs());
    let (linear, numerator) = if f > 0.0 { (f, 1.0) } else { (0.0, small) };
    (linear + ln_1p(small), numerator / (1.0 + small))
}

/// The log probability and its slope.
#[inline(always)]
fn log_probability(y: f64, f: f64, softplus: impl Fn(f64) -> (f64, f64)) -> (f64, f64) {
    let sign = 2.0 * y - 1.0;
    let (surprise, miss) = softplus(-sign * f);
    (-surprise, sign * miss)
}

impl Family for Bernoulli {
    fn support(&self) -> Support {
        Support::Binary
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        log_probability(y, f, softplus).0
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        if y < 1.0 { self.mean(-f) } else { 1.0 }
    }

    fn mean(&self, f: f64) -> f64 {
        softplus(f).1
    }

    fn variance(&self, f: f64) -> f64 {
        self.mean(f) * self.mean(-f)
    }

    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        f64::from(rng.uniform() < self.mean(f))
    }

    fn guess(&self, y: f64) -> Guess {
        Guess {
            mean: 4.0 * y - 2.0,
            variance: 4.0,
        }
    }

    fn slope(&self, y: f64, f: f64) -> f64 {
        log_probability(y, f, softplus).1
    }

    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        // The logistic function is smooth over twice the distance that the rule allows for.
        let halved = Expected::by_quadrature(
            0.5 * mean,
            0.25 * variance,
            #[inline(always)]
            move |half| {
                log_probability(
                    y,
                    2.0 * half,
                    #[inline(always)]
                    #[expect(
                        clippy::redundant_closure,
                        reason = "only a closure can be made to inline"
                    )]
                    |f| softplus_at_nodes(f),
                )
            },
        );
        Expected {
            by_variance: 0.5 * halved.by_variance,
            ..halved
        }
    }
}
