use spectral_core::checks::{invalid, positive};
use spectral_core::{Generator, Parameter, Result, Trainable};

use super::bernoulli::Bernoulli;
use super::expected::Expected;
use super::interface::{Family, Guess, Support};

/// A guess takes the size to have at least this share of the function.
const LEAST_GUESSED_SHARE: f64 = 0.25;
/// What a zero says of the function, roughly.
const ZERO: Guess = Guess {
    mean: -1.0,
    variance: 4.0,
};

/// Zero with a probability of its own, and otherwise a positive value from another family (Cragg, 1971). That family
/// gives an amount, or how far a count exceeds 1.
///
/// The function is shared between the two questions. With r the `occurrence_ratio`, the odds of a positive value are
/// `odds` · exp(f r / (1 + r)), and the other family's mean is `size` · exp(f / (1 + r)). So the rows decide whether it is
/// how often or how much that changes. The size is never learned, as a trend stands for it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Hurdle<F> {
    log_odds: f64,
    log_ratio: f64,
    log_size: f64,
    positive: F,
}

impl<F: Family + Clone> Hurdle<F> {
    /// With these odds of a positive value and this size where the function is zero.
    ///
    /// # Errors
    /// Unless both are positive, and the family is of counts or of positive values.
    pub fn new(family: F, odds: f64, size: f64) -> Result<Self> {
        if !matches!(family.support(), Support::Counts | Support::Positive) {
            return Err(invalid(
                "family",
                "a hurdle takes counts or positive values",
            ));
        }
        Ok(Self {
            log_odds: positive("the odds", odds)?.ln(),
            log_ratio: 0.0,
            log_size: positive("the size", size)?.ln(),
            positive: family,
        })
    }

    /// What is added to the other family's values.
    fn shift(&self) -> f64 {
        f64::from(self.positive.support() == Support::Counts)
    }

    /// The function's share in the log odds.
    fn share(&self) -> f64 {
        Bernoulli.mean(self.log_ratio)
    }

    /// The log odds of a positive value, and the other family's function.
    fn split(&self, f: f64) -> (f64, f64) {
        let occurrence = self.share() * f;
        (self.log_odds + occurrence, self.log_size + f - occurrence)
    }
}

impl<F: Family + Clone> Trainable for Hurdle<F> {
    fn parameters(&self) -> Vec<Parameter> {
        let size = self.log_size.exp();
        let own = vec![
            Parameter::positive("odds", self.log_odds.exp()),
            Parameter::positive("occurrence_ratio", self.log_ratio.exp()).with_bounds(1e-3..=1e3),
            Parameter::positive("size", size).with_bounds(size..=size),
        ];
        [own, self.positive.parameters()].concat()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        (self.log_odds, self.log_ratio, self.log_size) = (raw[0], raw[1], raw[2]);
        self.positive.set_raw_values(&raw[3..]);
    }
}

impl<F: Family + Clone> Family for Hurdle<F> {
    fn support(&self) -> Support {
        match self.positive.support() {
            Support::Counts => Support::Counts,
            _ => Support::NonNegative,
        }
    }

    fn log_density(&self, y: f64, f: f64) -> f64 {
        let (odds, size) = self.split(f);
        let rest = if y > 0.0 {
            self.positive.log_density(y - self.shift(), size)
        } else {
            0.0
        };
        Bernoulli.log_density(f64::from(y > 0.0), odds) + rest
    }

    fn cumulative(&self, y: f64, f: f64) -> f64 {
        let (odds, size) = self.split(f);
        let rest = if y > 0.0 {
            self.positive.cumulative(y - self.shift(), size)
        } else {
            0.0
        };
        1.0 - Bernoulli.mean(odds) * (1.0 - rest)
    }

    fn mean(&self, f: f64) -> f64 {
        let (odds, size) = self.split(f);
        Bernoulli.mean(odds) * (self.shift() + self.positive.mean(size))
    }

    fn variance(&self, f: f64) -> f64 {
        let (odds, size) = self.split(f);
        Bernoulli.mean(odds) * self.positive.variance(size)
            + Bernoulli.variance(odds) * (self.shift() + self.positive.mean(size)).powi(2)
    }

    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        let (odds, size) = self.split(f);
        if Bernoulli.draw(odds, rng) > 0.0 {
            self.shift() + self.positive.draw(size, rng)
        } else {
            0.0
        }
    }

    fn guess(&self, y: f64) -> Guess {
        if y < self.shift() || y == 0.0 {
            return ZERO;
        }
        let (own, share) = (
            self.positive.guess(y - self.shift()),
            (1.0 - self.share()).max(LEAST_GUESSED_SHARE),
        );
        Guess {
            mean: (own.mean - self.log_size) / share,
            variance: own.variance / (share * share),
        }
    }

    fn slope(&self, y: f64, f: f64) -> f64 {
        let ((odds, size), share) = (self.split(f), self.share());
        let rest = if y > 0.0 {
            self.positive.slope(y - self.shift(), size)
        } else {
            0.0
        };
        share * Bernoulli.slope(f64::from(y > 0.0), odds) + (1.0 - share) * rest
    }

    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        let ((odds, size), share) = (self.split(mean), self.share());
        let (first, rest) = (
            Bernoulli.expected(f64::from(y > 0.0), odds, share * share * variance),
            1.0 - share,
        );
        let second = if y > 0.0 {
            self.positive
                .expected(y - self.shift(), size, rest * rest * variance)
        } else {
            Expected::default()
        };
        Expected {
            value: first.value + second.value,
            by_mean: share * first.by_mean + rest * second.by_mean,
            by_variance: share * share * first.by_variance + rest * rest * second.by_variance,
        }
    }
}
