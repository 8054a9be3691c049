//! The incomplete beta and gamma functions. puruspe's give NaN for the large arguments that counts in the thousands bring.

use super::gaussian::normal_cumulative;

/// A series or a continued fraction needs about the square root of its arguments in terms, and stops at this change.
const MAX_TERMS: u32 = 100_000;
const TOLERANCE: f64 = 1e-14;
/// Above this shape, the cube root of a gamma variable is normal to seven digits (Wilson and Hilferty, 1931).
const NORMAL_SHAPE: f64 = 1e5;

/// I_x(a, b), by the continued fraction of DLMF 8.17.22 on the side where it converges fast.
pub(super) fn incomplete_beta(a: f64, b: f64, x: f64) -> f64 {
    let log_front =
        libm::lgamma(a + b) - libm::lgamma(a) - libm::lgamma(b) + a * x.ln() + b * (-x).ln_1p();
    let value = if x < (a + 1.0) / (a + b + 2.0) {
        log_front.exp() / (a * fraction(a, b, x))
    } else {
        1.0 - log_front.exp() / (b * fraction(b, a, 1.0 - x))
    };
    value.clamp(0.0, 1.0)
}

/// 1 + d₁/(1 + d₂/(1 + …)), by Lentz's method.
fn fraction(a: f64, b: f64, x: f64) -> f64 {
    let nonzero = |value: f64| {
        if value == 0.0 {
            f64::MIN_POSITIVE
        } else {
            value
        }
    };
    let mut value = 1.0;
    let mut upper = 1.0;
    let mut lower = 0.0;
    for index in 1..MAX_TERMS {
        let m = f64::from(index / 2);
        let numerator = if index % 2 == 0 {
            m * (b - m)
        } else {
            -(a + m) * (a + b + m)
        };
        let term = numerator * x / ((a + f64::from(index) - 1.0) * (a + f64::from(index)));
        lower = nonzero(1.0 + term * lower).recip();
        upper = nonzero(1.0 + term / upper);
        value *= upper * lower;
        if value.is_nan() || (index % 2 == 1 && (upper * lower - 1.0).abs() < TOLERANCE) {
            break;
        }
    }
    value
}

/// P(shape, x): the probability that a gamma variable of unit scale is below x, by the series of DLMF 8.7.1.
pub(super) fn gamma_cumulative(shape: f64, x: f64) -> f64 {
    /// Beyond so many of its deviations, and as many units, nothing is left.
    const FAR: f64 = 40.0;
    if x > shape + FAR * (1.0 + shape.sqrt()) {
        return 1.0;
    }
    let (mut term, mut sum) = (1.0, 1.0);
    for index in 1..MAX_TERMS {
        term *= x / (shape + f64::from(index));
        sum += term;
        if term < TOLERANCE * sum {
            break;
        }
    }
    (shape * x.ln() - x - libm::lgamma(shape + 1.0) + f64::ln(sum))
        .exp()
        .min(1.0)
}

/// Q(count + 1, mean): the probability of a Poisson count or less. The terms are summed away from the peak.
pub(super) fn poisson_cumulative(count: f64, mean: f64) -> f64 {
    let shape = count + 1.0;
    if shape > NORMAL_SHAPE || mean.is_infinite() {
        let variance = (9.0 * shape).recip();
        return normal_cumulative((1.0 - variance - (mean / shape).cbrt()) / variance.sqrt());
    }
    let is_below = count < mean;
    let mut k = if is_below { count } else { shape };
    let mut term = (k * mean.ln() - mean - libm::lgamma(k + 1.0)).exp();
    let mut sum = 0.0;
    while term > TOLERANCE * sum {
        sum += term;
        term *= if is_below { k / mean } else { mean / (k + 1.0) };
        k += if is_below { -1.0 } else { 1.0 };
    }
    if is_below { sum } else { 1.0 - sum }
}
