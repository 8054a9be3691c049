//! Whether what a model calls noise really is.

use spectral_core::internal::mean_and_variance;
use spectral_core::linalg::{add_scaled, dot};
use spectral_core::{Complex64, Result};
use spectral_features::{Periodogram, frequency_limit};
use spectral_gp::{Data, Posterior};

use crate::family::FamilyKind;
use crate::scaling::bulk_rows;

/// Fewer residuals can show nothing.
const FEWEST_ROWS: usize = 20;
/// White noise passes these about once in ten thousand times: a peak this many mean powers above the log of the number
/// of frequencies, and a correlation of this many standard errors.
const PEAK_MARGIN: f64 = 9.0;
const CORRELATION_Z: f64 = 3.8;
/// A weaker correlation does no harm to the error bars, however sure it is.
pub(crate) const NOTABLE_CORRELATION: f64 = 0.05;
/// A cycle must also stand this many mean powers high in the plain differences from the mean.
const MISFIT_POWER: f64 = 3.0;
/// The highest frequency is judged from this many rows, and is at most the second number.
const SPACING_ROWS: usize = 100_000;
const HIGHEST_FREQUENCY: f64 = 1e6;
/// Of a longer series, so many rows from its middle are judged. What a kernel misses is fast, and shows in any stretch.
const JUDGED_ROWS: usize = 1_000_000;

/// For rows that a posterior has not seen: each one's error, and the standard deviation that was expected of it.
pub(crate) fn errors_of(posterior: &Posterior, rows: &Data) -> Result<Vec<(f64, f64)>> {
    let prediction = posterior.predict(rows.queries())?;
    let error = |row: usize| {
        let known = rows.sigma().map_or(0.0, |errors| errors[row]);
        (
            rows.y()[row] - prediction.mean[row],
            prediction.variance_obs[row].sqrt().hypot(known),
        )
    };
    Ok((0..rows.rows()).map(error).collect())
}

pub(crate) enum Pattern {
    /// A cycle, at this angular frequency.
    Cycle(f64),
    /// This correlation between neighbouring rows.
    Correlation(f64),
}

/// The frequency of a peak that white noise of this variance would not show.
fn significant_peak(x: &[f64], residuals: &[f64], variance: f64) -> Option<f64> {
    let bulk = bulk_rows(x);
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
pub(crate) fn pattern(x: &[f64], residuals: &[f64], least: f64) -> Option<Pattern> {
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

/// A pattern that the posterior leaves in its noise.
pub(crate) fn unexplained(
    rows: &Data,
    posterior: &Posterior,
    family: FamilyKind,
) -> Result<Option<Pattern>> {
    let x = rows.x().as_slice();
    let first = x.len().saturating_sub(JUDGED_ROWS) / 2;
    let judged = first..x.len().min(first + JUDGED_ROWS);
    let residuals = posterior.residuals()?[judged.clone()].to_vec();
    let found = pattern(&x[judged], &residuals, NOTABLE_CORRELATION);
    let Some(&Pattern::Cycle(frequency)) = found.as_ref().filter(|_| !family.is_discrete()) else {
        return Ok(found);
    };
    // A cycle that the kernel lacks shows in each row's surprise, even where dense rows pull the mean along it anyway.
    let mut misfit = posterior.predict_mean(rows.queries())?;
    add_scaled(&mut misfit, -1.0, rows.y());
    let wave: Complex64 = x
        .iter()
        .zip(&misfit)
        .map(|(x, misfit)| misfit * Complex64::cis(frequency * x))
        .sum();
    Ok(found.filter(|_| wave.norm_sqr() > MISFIT_POWER * dot(&misfit, &misfit)))
}
