//! Whether what a model calls noise really is.

use spectral_core::internal::{dot, mean_and_variance};
use spectral_features::{Periodogram, frequency_limit};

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
    let products: Vec<f64> = residuals.windows(2).map(|pair| (pair[0] - mean) * (pair[1] - mean)).collect();
    let total: f64 = products.iter().sum();
    let correlated = total > 3.8 * dot(&products, &products).sqrt() && total > least * n * variance;
    peak()
        .map(|peak| Leftover::Cycle(peak.0[0]))
        .or(correlated.then_some(Leftover::Correlation(total / (n * variance))))
}
