use spectral_core::checks::check_rows;
use spectral_core::{Generator, Result, Trainable};

use super::expected::Expected;

/// A central difference over this step in f is right to about ten digits.
const DIFFERENCE_STEP: f64 = 1e-5;
/// Whole numbers are exact up to here, with room to spare.
const LARGEST_COUNT: f64 = 1e15;
/// A draw by inversion halves a range of asinh(y) or log(y) within this of zero, so many times.
const DRAWN_REACH: f64 = 60.0;
const DRAWN_HALVINGS: usize = 40;

/// The values that a family's observations can take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Support {
    /// Any number: the function plus symmetric noise. The family describes noise of unit scale, as a function of y − f.
    /// The model's `noise_sd`, its noise curve and the rows' known errors then set the scale.
    Real,
    /// Numbers above zero. The function is the logarithm of their scale, so an exposure multiplies them.
    Positive,
    /// 0, 1, 2 and so on. The function is the logarithm of their mean, so an exposure multiplies that.
    Counts,
    /// 0 and 1.
    Binary,
    /// Zero, which has a probability, and numbers above it, which have a density. The function is a logarithm.
    NonNegative,
}

impl Support {
    /// Whether its values have probabilities, and not densities.
    pub fn is_discrete(self) -> bool {
        matches!(self, Self::Counts | Self::Binary)
    }

    /// Whether the family alone says how values scatter, so that they have no noise, known errors or transform.
    pub fn lacks_noise(self) -> bool {
        self != Self::Real
    }

    /// Whether the function is a logarithm.
    pub fn has_log_link(self) -> bool {
        matches!(self, Self::Positive | Self::Counts | Self::NonNegative)
    }

    /// Checks the values of the array called `what`.
    ///
    /// # Errors
    /// Names the first row that lies outside.
    pub fn check(self, what: &str, y: &[f64]) -> Result<()> {
        let (holds, requirement): (fn(f64) -> bool, _) = match self {
            Self::Real => (f64::is_finite, "must be finite"),
            Self::Positive => (|y| y > 0.0 && y.is_finite(), "must be above zero"),
            Self::NonNegative => (|y| y >= 0.0 && y.is_finite(), "must not be negative"),
            Self::Counts => (
                |y| (0.0..=LARGEST_COUNT).contains(&y) && y.fract() == 0.0,
                "must be a count: a whole number that is not negative",
            ),
            Self::Binary => (
                |y| y == 0.0 || y == 1.0,
                "must be one of two classes, 0 or 1",
            ),
        };
        check_rows(what, y.iter().copied(), holds, requirement)
    }
}

/// What one observation says of the function by itself, roughly.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guess {
    /// Where its likelihood peaks, or changes fastest.
    pub mean: f64,
    /// The square of the distance over which it changes there.
    pub variance: f64,
}

/// The distribution of an observation y, given the function's value f.
///
/// Any parameters are learned with the prior's. `spectral_gp::testing::check_family` checks that the methods agree.
pub trait Family: Trainable {
    /// The values that y can take.
    fn support(&self) -> Support;

    /// log p(y | f).
    fn log_density(&self, y: f64, f: f64) -> f64;

    /// The probability of y or less, for a y in the support.
    fn cumulative(&self, y: f64, f: f64) -> f64;

    /// The expected value of y.
    fn mean(&self, f: f64) -> f64;

    /// The variance of y, which may be infinite.
    fn variance(&self, f: f64) -> f64;

    /// Where inference starts, and where integrals over f need their finest steps.
    fn guess(&self, y: f64) -> Guess;

    /// The derivative of [`log_density`](Self::log_density) with respect to f. The default takes differences.
    fn slope(&self, y: f64, f: f64) -> f64 {
        let at = |step: f64| self.log_density(y, f + step);
        (at(DIFFERENCE_STEP) - at(-DIFFERENCE_STEP)) / (2.0 * DIFFERENCE_STEP)
    }

    /// A random y. The default inverts [`cumulative`](Self::cumulative), which is slow.
    fn draw(&self, f: f64, rng: &mut Generator) -> f64 {
        let (support, level) = (self.support(), rng.uniform());
        let value = |t: f64| match support {
            Support::Real => f + t.sinh(),
            Support::Binary => 1.0,
            Support::Counts => t.exp().ceil().min(LARGEST_COUNT),
            _ => (f + t).exp(),
        };
        if support.lacks_noise() && support != Support::Positive && self.cumulative(0.0, f) > level
        {
            return 0.0;
        }
        let (mut low, mut high) = (-DRAWN_REACH, DRAWN_REACH);
        for _ in 0..DRAWN_HALVINGS {
            let middle = 0.5 * (low + high);
            if self.cumulative(value(middle), f) > level {
                high = middle
            } else {
                low = middle
            }
        }
        value(high)
    }

    /// The log density, averaged over a Gaussian f. The default integrates numerically.
    fn expected(&self, y: f64, mean: f64, variance: f64) -> Expected {
        Expected::by_quadrature(mean, variance, |f| {
            (self.log_density(y, f), self.slope(y, f))
        })
    }
}
