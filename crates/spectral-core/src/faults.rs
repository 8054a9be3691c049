//! Which rule a density breaks, and where.

use faer::MatRef;
use num_complex::Complex64;

use crate::numeric::checks::{check_equal, invalid};
use crate::{Points, Result};

/// A density's values may break a rule by this share of the largest, which is rounding.
const DENSITY_ROUNDING: f64 = 1e-8;

fn largest_finite(values: impl Iterator<Item = Complex64>) -> f64 {
    values
        .map(|value| value.re.abs())
        .filter(|size| size.is_finite())
        .fold(0.0, f64::max)
}

/// Fails unless s(ω, ω) at these frequencies is finite, real and not negative.
///
/// # Errors
/// Names the rule and the frequency.
pub fn check_density_diagonal(w: Points, values: &[Complex64]) -> Result<()> {
    /// Nothing cancels on the diagonal, so less is rounding there.
    const ROUNDING: f64 = 1e-10;
    check_equal(
        "a density's values, one for each frequency",
        w.len(),
        values.len(),
    )?;
    let slack = ROUNDING * largest_finite(values.iter().copied());
    let fault = |value: &Complex64| match value {
        _ if !value.is_finite() => Some("NaN or infinite"),
        _ if value.re < -slack => Some("not positive semi-definite: it is negative"),
        _ if value.im.abs() > slack => Some("not Hermitian: its diagonal is not real"),
        _ => None,
    };
    match values
        .iter()
        .zip(w.iter())
        .find_map(|(value, w)| Some((fault(value)?, w)))
    {
        Some((fault, w)) => Err(invalid(
            "density",
            format!("it is {fault} at {}", describe_frequency(w)),
        )),
        None => Ok(()),
    }
}

/// Fails unless s(ωᵢ, ωⱼ) has such a diagonal, is finite and Hermitian, and is bounded by its diagonal.
///
/// # Errors
/// Names the rule and the pair of frequencies.
pub fn check_density_matrix(w: Points, s: MatRef<Complex64>) -> Result<()> {
    check_equal("rows of a density's matrix", w.len(), s.nrows())?;
    check_equal("columns of a density's matrix", w.len(), s.ncols())?;
    let diagonal: Vec<Complex64> = (0..w.len()).map(|i| s[(i, i)]).collect();
    check_density_diagonal(w, &diagonal)?;
    let slack = (DENSITY_ROUNDING * largest_finite(diagonal.iter().copied())).powi(2);
    let fault = |i: usize, j: usize| match (s[(i, j)], s[(j, i)]) {
        (value, mirror) if !(value.is_finite() && mirror.is_finite()) => Some("NaN or infinite"),
        (value, mirror) if (value - mirror.conj()).norm_sqr() > slack => Some("not Hermitian"),
        (value, _)
            if value.norm_sqr()
                > 1.000_001 * (diagonal[i].re * diagonal[j].re).max(0.0) + slack =>
        {
            Some("not positive semi-definite: |s(w, w')|^2 exceeds s(w, w) s(w', w')")
        }
        _ => None,
    };
    let Some((fault, pair)) =
        (0..w.len()).find_map(|j| (0..j).find_map(|i| Some((fault(i, j)?, [i, j]))))
    else {
        return Ok(());
    };
    let [first, second] = pair.map(|index| describe_frequency(w.point(index)));
    Err(invalid(
        "density",
        format!("it is {fault} at the pair {first} and {second}"),
    ))
}

/// An angular frequency in a message. It is given in cycles too, as a user may have written either.
pub fn describe_frequency(w: &[f64]) -> String {
    let cycles: Vec<f64> = w.iter().map(|w| w / std::f64::consts::TAU).collect();
    format!(
        "f = {} (angular {})",
        describe_point(&cycles),
        describe_point(w)
    )
}

/// A point in a message, to four digits.
pub fn describe_point(point: &[f64]) -> String {
    let describe = |value: &f64| {
        let rounded: f64 = format!("{value:.3e}").parse().unwrap_or(*value);
        if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
            // Adding zero drops the sign of a negative zero.
            (rounded + 0.0).to_string()
        } else {
            format!("{rounded:e}")
        }
    };
    let parts: Vec<String> = point.iter().map(describe).collect();
    match &parts[..] {
        [only] => only.clone(),
        _ => format!("({})", parts.join(", ")),
    }
}
