//! Whether what a model calls noise really is.

use spectral_core::internal::mean_and_variance;
use spectral_core::linalg::dot;
use spectral_features::{Periodogram, frequency_limit};

use crate::rows::bulk;

/// The highest frequency is judged from this many rows, and is at most the second number.
const SPACING_ROWS: usize = 100_000;
const HIGHEST_FREQUENCY: f64 = 1e6;
/// Fewer residuals can show nothing.
const FEWEST_ROWS: usize = 20;
/// White noise passes these about once in ten thousand times: a peak this many mean powers above the log of the number
/// of frequencies, and a correlation of this many standard errors.
const PEAK_MARGIN: f64 = 9.0;
const CORRELATION_Z: f64 = 3.8;
/// A weaker correlation does no harm to the error bars, however sure it is.
pub const NOTABLE_CORRELATION: f64 = 0.05;

/// What white noise would not show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Pattern {
    /// A cycle, at this angular frequency.
    Cycle(f64),
    /// This correlation between neighbouring rows.
    Correlation(f64),
}

/// The frequency of a peak that white noise of this variance would not show.
fn significant_peak(x: &[f64], residuals: &[f64], variance: f64) -> Option<f64> {
    let bulk = bulk(x);
    let x = &x[bulk.clone()];
    let cutoff = frequency_limit(&x[..x.len().min(SPACING_ROWS)])
        .ok()?
        .min(HIGHEST_FREQUENCY);
    let periodogram = Periodogram::new(x, &residuals[bulk], &[cutoff]).ok()?;
    let (frequency, power) = periodogram.peaks(1).pop()?;
    (power > variance * ((periodogram.power().len() as f64).ln() + PEAK_MARGIN))
        .then_some(frequency[0])
}

/// A pattern in residuals at rising `x` that white noise would not show. A correlation must also exceed `least`.
pub fn pattern(x: &[f64], residuals: &[f64], least: f64) -> Option<Pattern> {
    let (mean, variance) = mean_and_variance(residuals);
    let is_constant = variance <= 1e-6 * mean * mean || variance < 1e-20;
    if residuals.len() < FEWEST_ROWS || is_constant {
        return None;
    }
    if let Some(frequency) = significant_peak(x, residuals, variance) {
        return Some(Pattern::Cycle(frequency));
    }
    // Rows at one x are in the order of their values, which is no correlation. So they count as one.
    let mut rest = residuals;
    let mut pooled = Vec::with_capacity(residuals.len());
    for ties in x.chunk_by(|a, b| a == b) {
        let (own, later) = rest.split_at(ties.len());
        pooled.push(
            own.iter().map(|residual| residual - mean).sum::<f64>() / (own.len() as f64).sqrt(),
        );
        rest = later;
    }
    let products = || pooled.windows(2).map(|pair| pair[0] * pair[1]);
    let total: f64 = products().sum();
    let standard_error = products()
        .map(|product| product * product)
        .sum::<f64>()
        .sqrt();
    let correlation = total / dot(&pooled, &pooled);
    (total > CORRELATION_Z * standard_error && correlation > least)
        .then_some(Pattern::Correlation(correlation))
}
