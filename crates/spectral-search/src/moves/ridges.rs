//! Chirps and bursts along the ridge of a spectrogram, which no optimiser finds from a constant frequency.

use std::f64::consts::PI;

use spectral_core::internal::{arg_max, mean_and_variance, quantile};
use spectral_core::linalg::{dot, entries};
use spectral_core::{Error, Result};
use spectral_features::Spectrogram;

use super::common::{
    LOWEST_FREQUENCY, bands, correlation_gain, stiffened, variance_gain, with_band,
};
use super::curves::{LONG_BURST, SHORT_BURST};
use crate::terms::{Band, CurvePrior};
use crate::{Fitted, Innovations, Move, Part, Proposal};

/// The windows' standard deviations. One is used if it spans between these numbers of rows, or of the third number where
/// the rows lie closer than that.
const WINDOWS: [f64; 4] = [0.008, 0.02, 0.05, 0.12];
const FEWEST_WINDOW_ROWS: f64 = 2.5;
const MOST_WINDOW_ROWS: f64 = 300.0;
const FINEST_SPACING: f64 = 4e-4;
/// No ridge shows above this many times the Nyquist frequency of the mean spacing.
const MEAN_NYQUISTS: f64 = 4.0;
/// Spectrograms of more rows take too long, and beside more cycles they show little.
const MOST_ROWS: usize = 50_000;
const MOST_CYCLES: usize = 2;
/// Points of a ridge are independent if they lie this many windows apart, and each must bring the second number of nats.
const INDEPENDENT_WINDOWS: f64 = 2.5;
const POINT_COST: f64 = 2.0;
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
/// A ridge promises at most this many times what the model's own innovations leave to gain, plus the second number.
const LEFT_FACTOR: f64 = 1.3;
const LEAST_LEFT: f64 = 1.5;
/// Correlation counts for only this share, since a steady cycle should have the first try at it.
const CORRELATION_SHARE: f64 = 0.35;

struct Ridge {
    window: f64,
    x: Vec<f64>,
    frequency: Vec<f64>,
    power: Vec<f64>,
    /// The mean power of the noise.
    noise: f64,
}

impl Ridge {
    fn new(innovations: &Innovations, window: f64, limit: f64) -> Result<Self> {
        let spectrogram = Spectrogram::new(&innovations.x, &innovations.values, window, limit)?;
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
    fn chirps(&self, limit: f64) -> Result<Vec<Part>> {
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
        let chirp = Band::cycle(frequency).changed(|own| own.sweeps = true);
        let started = |band: Band| {
            Ok::<_, Error>(
                band.part(1.0, 5.0 * self.window)?
                    .with_value("sweep", sweep),
            )
        };
        if sweep.abs() > LEAST_SWEEP {
            bands.push(started(chirp.clone())?);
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
            let curve = prior.curve()?.through(x, &phase, 0.5)?;
            bands.push(
                started(chirp.changed(|own| own.phase = Some(prior)))?.with_curve("phase", &curve),
            );
        }
        Ok(bands)
    }

    /// A burst at its highest point, if that stands out.
    fn burst(&self, limit: f64) -> Result<Option<Part>> {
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
        let burst = Band::cycle(frequency.min(limit)).changed(|own| own.envelope = Some(prior));
        let curve = prior.curve()?.through(&self.x, &envelope, 1.0)?;
        Ok(Some(
            burst
                .part(1.0, 10.0 * self.window)?
                .with_curve("envelope", &curve),
        ))
    }

    /// What a band along it might gain, by Whittle's likelihood.
    fn promise(&self) -> f64 {
        let gain = |power: &f64| {
            let level = (power / self.noise).max(1.0);
            (level - 1.0 - level.ln() - POINT_COST).max(0.0)
        };
        let range = self.x[self.x.len() - 1] - self.x[0];
        let independent = range / (INDEPENDENT_WINDOWS * self.window);
        independent * self.power.iter().map(gain).sum::<f64>() / self.x.len() as f64
    }
}

/// Adds a chirp or a burst along the ridge of the innovations' spectrogram.
#[derive(Clone, Copy, Debug)]
pub struct Ridges;

impl Move for Ridges {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let cycles = bands(fitted.candidate()).filter(|own| own.2.is_cycle());
        if cycles.count() > MOST_CYCLES || fitted.data().rows() > MOST_ROWS {
            return Ok(Vec::new());
        }
        let (layout, own) = (fitted.layout(), fitted.innovations()?);
        let (correlation, variance) = (correlation_gain(own), variance_gain(own, 8));
        let stiff = stiffened(fitted);
        let base = stiff.as_ref().unwrap_or(fitted);
        // The stiff model shows the ridge, but only the present one can say how much is left to gain.
        let left = (CORRELATION_SHARE * correlation).max(variance) + LEAST_LEFT;
        let widths = FEWEST_WINDOW_ROWS * layout.spacing
            ..MOST_WINDOW_ROWS * layout.spacing.max(FINEST_SPACING);
        let limit = own
            .limit
            .min(MEAN_NYQUISTS * PI * own.x.len() as f64 / own.range());
        let (mut chirps, mut bursts, mut promise) = (Vec::new(), Vec::new(), 0.0_f64);
        for window in WINDOWS.into_iter().filter(|own| widths.contains(own)) {
            let ridge = Ridge::new(base.innovations()?, window, limit)?;
            chirps.extend(ridge.chirps(limit)?);
            bursts.extend(ridge.burst(limit)?);
            promise = promise.max(ridge.promise());
        }
        let (strays, sweeps) = chirps
            .into_iter()
            .partition(|own: &Part| !own.coefficients("phase").is_empty());
        let mut proposals = Vec::new();
        for versions in [sweeps, strays, bursts]
            .iter()
            .filter(|own| !own.is_empty())
        {
            for host in stiff.iter().chain([fitted]) {
                let starts = with_band(host.candidate(), versions);
                proposals.push(Proposal::likeliest_of(
                    starts,
                    promise.min(LEFT_FACTOR * left),
                ));
            }
        }
        Ok(proposals)
    }
}
