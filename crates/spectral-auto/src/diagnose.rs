//! Whether what a model calls noise really is.

use spectral_core::internal::{add_scaled, dot, mean_and_variance};
use spectral_core::{Complex64, Result};
use spectral_features::{Periodogram, frequency_limit};
use spectral_gp::{Data, Posterior};

pub(crate) enum Leftover {
    /// A cycle, at this angular frequency.
    Cycle(f64),
    /// This correlation between neighbouring rows.
    Correlation(f64),
}

/// Structure in residuals at rising `x` that white noise would show about once in ten thousand times. A correlation must
/// also exceed `least`.
pub(crate) fn leftover_structure(x: &[f64], residuals: &[f64], least: f64) -> Option<Leftover> {
    let (n, (mean, variance)) = (residuals.len() as f64, mean_and_variance(residuals));
    if residuals.len() < 20 || variance <= 1e-6 * mean * mean || variance < 1e-20 {
        return None;
    }
    let inside = x.partition_point(|&x| x < -1.001)..x.partition_point(|&x| x <= 1.001);
    let peak = || {
        let (x, residuals) = (&x[inside.clone()], &residuals[inside.clone()]);
        let periodogram =
            Periodogram::new(x, residuals, &[frequency_limit(&x[..x.len().min(100_000)]).ok()?.min(1e6)]).ok()?;
        periodogram.peaks(1).pop().filter(|peak| peak.1 > variance * ((periodogram.power().len() as f64).ln() + 9.0))
    };
    let products = residuals.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean));
    let (total, squares) = products.fold((0.0, 0.0), |(total, squares), next| (total + next, squares + next * next));
    let correlated = total > 3.8 * f64::sqrt(squares) && total > least * n * variance;
    peak()
        .map(|peak| Leftover::Cycle(peak.0[0]))
        .or(correlated.then_some(Leftover::Correlation(total / (n * variance))))
}

/// Structure that the posterior leaves in its noise.
pub(crate) fn unexplained(rows: &Data, posterior: &Posterior) -> Result<Option<Leftover>> {
    let x = rows.x().as_slice();
    let leftover = leftover_structure(x, &posterior.residuals()?, 0.05);
    let Some(Leftover::Cycle(frequency)) = leftover else { return Ok(leftover) };
    // A cycle that the kernel lacks shows in each row's surprise, even where dense rows pull the mean along it anyway.
    let mut misfit = posterior.predict_mean(x)?;
    add_scaled(&mut misfit, -1.0, rows.y());
    let wave: Complex64 = x.iter().zip(&misfit).map(|(x, misfit)| misfit * Complex64::cis(frequency * x)).sum();
    Ok(leftover.filter(|_| wave.norm_sqr() > 3.0 * dot(&misfit, &misfit)))
}
