//! Distributions that are wound round a circle.

use std::f64::consts::PI;

/// A distribution counts for this many of its deviations, and for at most the second number of turns on each side.
const REACH: f64 = 6.0;
const MOST_TURNS: f64 = 50.0;
/// A deviation below this share of the period is not changed by wrapping. Above it, so many terms of a series are enough.
const NARROW: f64 = 0.08;
const TERMS: u32 = 16;

/// An angle on the turn from 0 up to the period.
pub(super) fn wrapped(angle: f64, period: f64) -> f64 {
    Some(angle.rem_euclid(period))
        .filter(|&own| own < period)
        .unwrap_or(0.0)
}

/// The whole turns that a distribution of this variance reaches from its mean.
pub(super) fn turns(variance: f64, period: f64) -> impl Iterator<Item = f64> {
    let count = (REACH * variance.sqrt() / period).ceil().min(MOST_TURNS) as i32;
    (-count..=count).map(move |turn| period * f64::from(turn))
}

/// The mean square of a Gaussian's errors, taken the short way round.
pub(super) fn wrapped_variance(variance: f64, period: f64) -> f64 {
    let share = variance.sqrt() / period;
    if share < NARROW {
        return variance;
    }
    let term = |k: u32| {
        (-1f64).powi(k as i32) * (-2.0 * (PI * share * f64::from(k)).powi(2)).exp()
            / f64::from(k * k)
    };
    period * period * (1.0 / 12.0 + (1..=TERMS).map(term).sum::<f64>() / (PI * PI))
}
