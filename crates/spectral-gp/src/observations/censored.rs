//! The likelihood of a row that is only known to lie beyond a limit.

use super::family::{Expected, Family, Gaussian, Support};
use super::side::Side;

/// Smaller probabilities have lost their digits: to underflow for real values, and otherwise to a difference from 1.
const LEAST_REAL: f64 = 1e-250;
const LEAST_OTHER: f64 = 1e-7;
const DIFFERENCE_STEP: f64 = 1e-4;

/// The log probability that noise of unit scale stays below z, and its slope.
fn log_below(family: &dyn Family, z: f64) -> (f64, f64) {
    let (probability, log_density) = (family.cumulative(z, 0.0), family.log_density(z, 0.0));
    if probability > LEAST_REAL {
        return (probability.ln(), log_density.exp() / probability);
    }
    // So far out the density falls like an exponential.
    let rate = family.slope(z, 0.0).abs();
    (log_density - rate.ln(), rate)
}

/// The same as a function of f, for a family without noise.
fn log_beyond(family: &dyn Family, limit: f64, side: Side, f: f64) -> (f64, f64) {
    let (nearest, stride) = match (family.support().is_discrete(), side) {
        (true, Side::Below) => (limit.ceil() - 1.0, 1.0),
        (true, _) => (limit.floor() + 1.0, 1.0),
        (false, _) => (limit, DIFFERENCE_STEP * limit),
    };
    let probability = |f: f64| match side {
        Side::Below => family.cumulative(nearest, f),
        _ => {
            1.0 - family.cumulative(
                if stride == 1.0 {
                    nearest - 1.0
                } else {
                    nearest
                },
                f,
            )
        }
    };
    // A far tail is summed as a geometric series.
    let far = |f: f64| {
        let (first, next) = (
            family.log_density(nearest, f),
            nearest + side.sign() * stride,
        );
        let ratio = if next < 0.0 {
            0.0
        } else {
            (family.log_density(next, f) - first).exp()
        };
        first + stride.ln() - (1.0 - ratio).max(f64::EPSILON).ln()
    };
    let is_far = probability(f) < LEAST_OTHER;
    let [below, above] = [f - DIFFERENCE_STEP, f + DIFFERENCE_STEP]
        .map(|f| if is_far { far(f) } else { probability(f).ln() });
    (
        0.5 * (below + above),
        (above - below) / (2.0 * DIFFERENCE_STEP),
    )
}

/// The log probability of lying on a side of the limit, averaged over a Gaussian f.
pub(super) fn expected(
    family: &dyn Family,
    limit: f64,
    side: Side,
    mean: f64,
    variance: f64,
) -> Expected {
    if family.support() != Support::Real {
        return Expected::by_quadrature(mean, variance, |f| log_beyond(family, limit, side, f));
    }
    Expected::by_quadrature(mean, variance, |f| {
        let (value, slope) = log_below(family, side.sign() * (f - limit));
        (value, side.sign() * slope)
    })
}

/// The log of that probability's own average, where the noise is Gaussian and `variance` includes it.
pub(super) fn averaged(limit: f64, side: Side, mean: f64, variance: f64) -> Expected {
    let sd = variance.sqrt();
    let z = side.sign() * (mean - limit) / sd;
    let (value, slope) = log_below(&Gaussian, z);
    Expected {
        value,
        by_mean: side.sign() * slope / sd,
        by_variance: -0.5 * slope * z / variance,
    }
}
