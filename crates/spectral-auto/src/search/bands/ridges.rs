//! Chirps and bursts along the ridge of a spectrogram, which no optimiser finds from a constant frequency.

use spectral_core::Result;
use spectral_core::internal::{arg_max, mean_and_variance, quantile};
use spectral_core::linalg::{dot, entries};
use spectral_features::Spectrogram;

use super::candidate::{Candidate, CandidateBand};
use super::fitter::Fitter;
use super::propose::{LONG_BURST, LOWEST_FREQUENCY, Residuals, SHORT_BURST, with_each_band};
use crate::structure::CurvePrior;

/// The windows' standard deviations. One is used if it spans between these numbers of rows, or of the third number where
/// the rows lie closer than that.
const WINDOWS: [f64; 4] = [0.008, 0.02, 0.05, 0.12];
const FEWEST_WINDOW_ROWS: f64 = 2.5;
const MOST_WINDOW_ROWS: f64 = 300.0;
const FINEST_SPACING: f64 = 4e-4;
/// The most likely rivals that are kept.
const RIVALS: usize = 4;
/// A chirp's ridge must average this many times the power of the noise.
const CHIRP_POWER: f64 = 3.0;
/// A smaller sweep moves the frequency by less than the data's range can resolve.
const LEAST_SWEEP: f64 = 3.0;
/// A burst must peak at this many times the power of the noise, and of the ridge's quiet stretches.
const BURST_POWER: f64 = 9.0;
const BURST_CONTRAST: f64 = 8.0;
const QUIET_QUANTILE: f64 = 0.4;
/// A burst in a narrower window gets the short prior.
const SHORT_WINDOW: f64 = 0.03;
/// The ridge has left a burst when it is this many of the window's bandwidths away.
const BURST_BANDWIDTHS: f64 = 3.0;
/// A burst's starting envelope falls this many e-folds from its peak.
const ENVELOPE_DEPTH: f64 = 3.0;

struct Ridge {
    window: f64,
    x: Vec<f64>,
    frequency: Vec<f64>,
    power: Vec<f64>,
    /// The mean power of the noise.
    noise: f64,
}

impl Ridge {
    fn new(residuals: &Residuals, window: f64, limit: f64) -> Result<Self> {
        let spectrogram = Spectrogram::new(&residuals.x, &residuals.values, window, limit)?;
        let (frequency, power) = spectrogram.ridge().into_iter().unzip();
        // The power of white noise is exponential, with its median at ln 2 times its mean.
        let noise = quantile(entries(spectrogram.power()), 0.5) / 2f64.ln();
        Ok(Self {
            window,
            x: spectrogram.centers().to_vec(),
            frequency,
            power,
            noise,
        })
    }

    /// The straight line through the ridge as a chirp, and the same with a phase that follows the rest of the ridge.
    fn chirps(&self, limit: f64) -> Result<Vec<CandidateBand>> {
        let Self { x, power, .. } = self;
        let total: f64 = power.iter().sum();
        let mean_x = dot(x, power) / total;
        let mean_frequency = dot(&self.frequency, power) / total;
        let covariance_with_x = |values: &[f64], mean: f64| {
            (0..x.len())
                .map(|i| power[i] * (x[i] - mean_x) * (values[i] - mean))
                .sum::<f64>()
        };
        let sweep =
            covariance_with_x(&self.frequency, mean_frequency) / covariance_with_x(x, mean_x);
        let frequency = mean_frequency - sweep * mean_x;
        let mut bands = Vec::new();
        if !(total > CHIRP_POWER * self.noise * x.len() as f64
            && (LOWEST_FREQUENCY..limit).contains(&frequency))
        {
            return Ok(bands);
        }
        let mut chirp = CandidateBand {
            sweep,
            ..CandidateBand::cycle(frequency, 1.0, 5.0 * self.window)
        };
        chirp.shape.sweep = true;
        if sweep.abs() > LEAST_SWEEP {
            bands.push(chirp.clone());
        }
        let excess = |i: usize| self.frequency[i] - frequency - sweep * x[i];
        let mut phase = vec![0.0];
        for i in 1..x.len() {
            phase.push(phase[i - 1] + 0.5 * (excess(i) + excess(i - 1)) * (x[i] - x[i - 1]));
        }
        let (level, variance) = mean_and_variance(&phase);
        if variance > 1.0 {
            // A power of two, so that rounding cannot change the prior.
            let sd = (2.0 * variance.sqrt()).log2().ceil().exp2();
            let prior = CurvePrior::new((4.0 * self.window).clamp(0.15, 0.5), sd, 0.0);
            phase.iter_mut().for_each(|phase| *phase -= level);
            chirp.set_phase(Some((prior, prior.curve()?.through(x, &phase, 0.5)?)));
            bands.push(chirp);
        }
        Ok(bands)
    }

    /// A burst at its highest point, if that stands out.
    fn burst(&self, limit: f64) -> Result<Option<CandidateBand>> {
        let top = arg_max(self.power.iter().copied());
        let peak = self.power[top];
        let frequency = self.frequency[top];
        let quiet = quantile(self.power.iter().copied(), QUIET_QUANTILE);
        if !(peak > BURST_POWER * self.noise
            && peak > BURST_CONTRAST * quiet
            && frequency > LOWEST_FREQUENCY)
        {
            return Ok(None);
        }
        let log_amplitude = |(power, other): (&f64, &f64)| {
            let own = 0.5 * (power / peak).max(1e-3).ln();
            let is_elsewhere = (other - frequency).abs() > BURST_BANDWIDTHS / self.window;
            (if is_elsewhere { 2.0 * own } else { own }).max(-ENVELOPE_DEPTH) + 1.0
        };
        let envelope: Vec<f64> = self
            .power
            .iter()
            .zip(&self.frequency)
            .map(log_amplitude)
            .collect();
        let prior = if self.window < SHORT_WINDOW {
            SHORT_BURST
        } else {
            LONG_BURST
        };
        let mut burst = CandidateBand::cycle(frequency.min(limit), 1.0, 10.0 * self.window);
        burst.set_envelope(Some((
            prior,
            prior.curve()?.through(&self.x, &envelope, 1.0)?,
        )));
        Ok(Some(burst))
    }
}

fn bands(residuals: &Residuals, window: f64, limit: f64) -> Result<Vec<CandidateBand>> {
    let ridge = Ridge::new(residuals, window, limit)?;
    let mut bands = ridge.chirps(limit)?;
    bands.extend(ridge.burst(limit)?);
    Ok(bands)
}

pub(super) fn rivals(
    fitter: &Fitter,
    candidate: &Candidate,
    residuals: &Residuals,
) -> Vec<Candidate> {
    let narrowest = FEWEST_WINDOW_ROWS * fitter.spacing;
    let widest = MOST_WINDOW_ROWS * fitter.spacing.max(FINEST_SPACING);
    let windows = WINDOWS
        .into_iter()
        .filter(|&window| window > narrowest && window < widest);
    let bands =
        windows.flat_map(|window| bands(residuals, window, candidate.limit).unwrap_or_default());
    let mut rivals = with_each_band(
        fitter,
        candidate,
        &bands.map(|band| vec![band]).collect::<Vec<_>>(),
    );
    rivals.sort_by(|a, b| b.objective.total_cmp(&a.objective));
    rivals.truncate(RIVALS);
    rivals
}
