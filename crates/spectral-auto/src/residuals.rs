//! Whether what a model calls noise really is.

use spectral_core::linalg::{add_scaled, dot};
use spectral_core::{Complex64, Result};
use spectral_gp::{Data, Posterior};
pub(crate) use spectral_search::{NOTABLE_CORRELATION, Pattern, pattern};

use crate::family::FamilyKind;

/// A cycle must also stand this many mean powers high in the plain differences from the mean.
const MISFIT_POWER: f64 = 3.0;
/// Of a longer series, so many rows from its middle are judged. What a kernel misses is fast, and shows in any stretch.
const JUDGED_ROWS: usize = 1_000_000;

/// For rows that a posterior has not seen: each one's error, and the standard deviation that was expected of it.
pub(crate) fn errors_of(posterior: &Posterior, rows: &Data) -> Result<Vec<(f64, f64)>> {
    let prediction = posterior.predict(rows.queries())?;
    let error = |row: usize| {
        let known = rows.sigma().map_or(0.0, |errors| errors[row]);
        (
            rows.side(row)
                .least_error(rows.y()[row] - prediction.mean[row]),
            prediction.variance_obs[row].sqrt().hypot(known),
        )
    };
    Ok((0..rows.rows()).map(error).collect())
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
    let Some(&Pattern::Cycle(frequency)) = found.as_ref().filter(|_| !family.lacks_noise()) else {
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
