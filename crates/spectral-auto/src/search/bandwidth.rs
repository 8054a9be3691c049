//! The frequency above which rows on a line hold only noise.

use std::f64::consts::PI;

use spectral_core::Result;
use spectral_features::Periodogram;
use spectral_gp::{Data, Posterior};

/// Power is averaged over runs of this many independent frequencies, to find lines, bands and slopes.
const RUNS: [f64; 3] = [1.0, 6.0, 36.0];
/// Noise exceeds the threshold somewhere about once in e to this power.
const SURPRISE: f64 = 4.0;
/// On a range of 2, frequencies this far apart are independent.
const RESOLUTION: f64 = PI;

/// The highest angular frequency up to `limit` with more power than the noise, given a Matérn-3/2 fit of the rows.
///
/// The rows' own periodogram would hide weak power beneath what leaks from strong. So this takes that of the fit's
/// whitened residuals, and gives back the power that the whitening took out.
pub(super) fn bandwidth(data: &Data, matern: &Posterior, limit: f64) -> Result<f64> {
    let gp = matern.gp();
    let rate = 3.0_f64.sqrt() / gp.value("lengthscale")?;
    let variance = gp.value("variance")?;
    let noise = gp.value("noise_sd")?.powi(2);
    let precision: f64 = match data.sigma() {
        Some(errors) => errors
            .iter()
            .map(|error| 1.0 / (noise + error * error))
            .sum(),
        None => data.rows() as f64 / noise,
    };
    let signal_to_noise =
        |w: f64| 2.0 * precision * variance * rate.powi(3) / (rate * rate + w * w).powi(2);

    let periodogram = Periodogram::new(data.x(), &matern.residuals()?, &[limit])?;
    let w = periodogram.frequencies().as_slice();
    let powers: Vec<f64> = w
        .iter()
        .zip(periodogram.power())
        .map(|(&w, power)| power * (1.0 + signal_to_noise(w)))
        .collect();
    let surprise = SURPRISE + (limit / RESOLUTION).max(1.0).ln();
    let highest = |run: f64| {
        let length = ((run - 1.0) * RESOLUTION / limit * w.len() as f64) as usize + 1;
        // Chernoff's bound on a mean of exponential variables.
        let is_signal = |powers: &[f64]| {
            let mean = powers.iter().sum::<f64>() / length as f64;
            mean > 1.0 && run * (mean - 1.0 - mean.ln()) > surprise
        };
        powers
            .windows(length)
            .rposition(is_signal)
            .map_or(0.0, |start| w[start + length / 2])
    };
    Ok(RUNS.into_iter().map(highest).fold(0.0, f64::max))
}
