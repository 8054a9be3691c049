//! Cycles far faster than uneven rows follow each other, as a star's are, and the aliases that the sampling leaves.
//!
//! Uneven rows have no Nyquist frequency. A periodogram proposes peaks, and each is then weighed with its harmonics.

use std::f64::consts::{PI, TAU};

use faer::Mat;
use rayon::prelude::*;
use spectral_core::Complex64;
use spectral_core::internal::{arg_max, log_sum_exp, mean_and_variance, quantile};
use spectral_core::linalg::Cholesky;
use spectral_features::Periodogram;

use super::candidate::{Candidate, CandidateBand, Origin, RANGE};
use super::fitter::Fitter;
use super::propose::{LOWEST_FREQUENCY, Residuals};
use crate::estimate::PartAlias;
use crate::structure::Roughness;

/// The scan goes up to this many cycles in a gap at the second quantile, and to between so many in the whole range.
const CYCLES_PER_GAP: f64 = 12.0;
const SHORT_GAP: f64 = 0.05;
const FEWEST_CYCLES: f64 = 40_000.0;
const MOST_CYCLES: f64 = 131_072.0;
/// Gaps are multiples of a step if they are so to this share of the shortest.
const RESOLUTION_SLACK: f64 = 1e-5;
const HARMONICS: usize = 4;
/// The peaks that are weighed number this over the rows, within the bounds.
const PEAK_ROWS: usize = 8000;
const FEWEST_PEAKS: usize = 4;
const MOST_PEAKS: usize = 120;
/// Each is looked for at this many frequencies on either side, this far apart: a twelfth of a cycle over the data at first.
const SIDE_STEPS: i32 = 6;
const STEP: f64 = PI / 12.0;
/// The priors of a cycle's shape: its variance over the noise's, and the power by which its harmonics' variances fall.
const SHAPES: [(f64, i32); 5] = [(0.2, 6), (2.0, 6), (30.0, 6), (3.0, 2), (40.0, 2)];
/// A peak becomes a rival if its evidence, less the cost of its place, is above this. At most the second number do.
const LEAST_EVIDENCE: f64 = 0.0;
const RIVALS: usize = 2;
/// A harmonic starts in a rival if it explains this many times the noise's variance.
const CLEAR_HARMONIC: f64 = 10.0;
/// An alias is listed if its odds are at least this, and there are no more than the second number.
const LEAST_ODDS: f64 = 0.01;
const MOST_ALIASES: usize = 5;

#[derive(Clone, Copy)]
struct Peak {
    frequency: f64,
    /// Against noise alone, under a prior that is flat in the frequency's logarithm.
    evidence: f64,
    /// Each harmonic's variance, and the noise's, as shares of the residuals'.
    shares: [f64; HARMONICS],
    noise: f64,
}

/// The angular frequency up to which rising `x` are scanned, unless they show nothing beyond the `usual` limit.
pub(super) fn limit(x: &[f64], usual: f64) -> Option<f64> {
    let gaps: Vec<f64> = x
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .filter(|&gap| gap > 0.0)
        .collect();
    let short = quantile(gaps.iter().copied(), SHORT_GAP);
    let top = TAU / RANGE * (CYCLES_PER_GAP * RANGE / short).clamp(FEWEST_CYCLES, MOST_CYCLES);
    // Times that are recorded in whole steps cannot tell a frequency from its mirror image in half their rate.
    let divides = |step: f64| {
        gaps.iter()
            .all(|gap| (gap - (gap / step).round() * step).abs() < RESOLUTION_SLACK * short)
    };
    let steps = (1..)
        .map(|parts| short / f64::from(parts))
        .take_while(|step| PI / step < top)
        .take(1 << 16);
    let top = steps
        .into_iter()
        .find(|&step| divides(step))
        .map_or(top, |step| PI / step);
    Some(top).filter(|&top| top > 1.1 * usual)
}

impl Residuals {
    fn weighed(&self, frequency: f64) -> Option<Peak> {
        const SIZE: usize = 2 * HARMONICS;
        let count = self.x.len() as f64;
        let (mean, variance) = mean_and_variance(&self.values);
        // Products of two harmonics are sums of others, so these sums give the whole Gram matrix.
        let mut window = [Complex64::ZERO; SIZE + 1];
        let mut signal = [Complex64::ZERO; HARMONICS + 1];
        for (x, value) in self.x.iter().zip(&self.values) {
            let turn = Complex64::cis(frequency * x);
            let mut wave = Complex64::ONE;
            for (multiple, sum) in window.iter_mut().enumerate() {
                *sum += wave;
                if let Some(sum) = signal.get_mut(multiple) {
                    *sum += wave * (value - mean);
                }
                wave *= turn;
            }
        }
        let harmonic = |i: usize| i / 2 + 1;
        let part = |i: usize, sum: Complex64| if i.is_multiple_of(2) { sum.re } else { sum.im };
        let gram = Mat::from_fn(SIZE, SIZE, |i, j| {
            let [a, b] = [harmonic(i), harmonic(j)];
            let difference = if a >= b {
                window[a - b]
            } else {
                window[b - a].conj()
            };
            let with_other = if j.is_multiple_of(2) {
                window[a + b] + difference
            } else {
                (window[a + b] - difference) * -Complex64::I
            };
            0.5 * part(i, with_other) - part(i, window[a]) * part(j, window[b]) / count
        });
        let sums = Mat::from_fn(SIZE, 1, |i, _| part(i, signal[harmonic(i)]));
        let under = |(strength, fall): (f64, i32)| {
            let precision = |i: usize| (harmonic(i) as f64).powi(fall) / strength;
            let factor = Cholesky::new(Mat::from_fn(SIZE, SIZE, |i, j| {
                gram[(i, j)] + if i == j { precision(i) } else { 0.0 }
            }))
            .ok()?;
            let weights = factor.solve(sums.as_ref());
            let noise = (1.0
                - (0..SIZE)
                    .map(|i| weights[(i, 0)] * sums[(i, 0)])
                    .sum::<f64>()
                    / (count * variance))
                .max(1e-12);
            let volume = factor.log_det() - (0..SIZE).map(|i| precision(i).ln()).sum::<f64>();
            let shares = std::array::from_fn(|h| {
                0.5 * (weights[(2 * h, 0)].powi(2) + weights[(2 * h + 1, 0)].powi(2)) / variance
            });
            Some(Peak {
                frequency,
                evidence: -0.5 * (volume + (count - 1.0) * noise.ln()),
                shares,
                noise,
            })
        };
        let all: Vec<Peak> = SHAPES.into_iter().filter_map(under).collect();
        let logs: Vec<f64> = all.iter().map(|peak| peak.evidence).collect();
        let evidence = log_sum_exp(&logs) - (SHAPES.len() as f64 * frequency).ln();
        Some(Peak {
            evidence,
            ..*all.get(arg_max(logs.iter().copied()))?
        })
        .filter(|peak| peak.evidence.is_finite())
    }

    /// The best frequency near this one.
    fn refined(&self, frequency: f64) -> Option<Peak> {
        let best = |center: f64, step: f64, side: i32| {
            (-side..=side)
                .filter_map(|k| self.weighed(center + step * f64::from(k)))
                .max_by(|a, b| a.evidence.total_cmp(&b.evidence))
        };
        best(best(frequency, STEP, SIDE_STEPS)?.frequency, STEP / 4.0, 2)
    }

    /// Distinct peaks by falling evidence. A periodogram's peak may be a second harmonic, so its half is tried too.
    fn scanned(&self, limit: f64) -> Vec<Peak> {
        let Ok(periodogram) = Periodogram::new(&self.x, &self.values, &[limit]) else {
            return Vec::new();
        };
        let count = (PEAK_ROWS / self.x.len()).clamp(FEWEST_PEAKS, MOST_PEAKS);
        let starts: Vec<f64> = periodogram
            .peaks(count)
            .iter()
            .flat_map(|peak| [peak.0[0], 0.5 * peak.0[0]])
            .filter(|&frequency| frequency > LOWEST_FREQUENCY)
            .collect();
        let mut peaks: Vec<Peak> = starts
            .into_par_iter()
            .filter_map(|frequency| self.refined(frequency))
            .collect();
        peaks.sort_by(|a, b| b.evidence.total_cmp(&a.evidence));
        let mut distinct: Vec<Peak> = Vec::new();
        for peak in peaks {
            if distinct
                .iter()
                .all(|other| (other.frequency - peak.frequency).abs() > PI)
            {
                distinct.push(peak);
            }
        }
        distinct
    }
}

/// The candidate with a cycle at the best peaks, for those whose harmonics the usual search could not reach.
pub(super) fn rivals(
    fitter: &Fitter,
    candidate: &Candidate,
    residuals: &Residuals,
    limit: f64,
) -> Vec<Candidate> {
    let rival = |peak: Peak| {
        let is_clear = |&h: &usize| {
            h == 0 || peak.shares[h] * residuals.x.len() as f64 > CLEAR_HARMONIC * peak.noise
        };
        let harmonics: Vec<usize> = (0..HARMONICS).filter(is_clear).collect();
        let start = |variance: f64, yields: bool| {
            candidate.changed(|rival| {
                let mut band = CandidateBand::cycle(peak.frequency, 1.0, 10.0 * RANGE);
                band.origin = Origin::Scanned;
                band.shape.harmonics = harmonics.iter().map(|&h| h as u32 + 1).collect();
                band.variances = harmonics
                    .iter()
                    .map(|&h| variance * peak.shares[h].max(1e-4))
                    .collect();
                rival.bands.push(band);
                rival.noise_sd = (variance * peak.noise).sqrt();
                if yields {
                    rival.bands[0] = CandidateBand::background(
                        Roughness::Matern32,
                        0.1 * variance * peak.noise,
                        0.3,
                    );
                }
            })
        };
        let variances = [1.0, candidate.noise_sd.powi(2).max(1e-6)];
        fitter.screen(
            variances
                .into_iter()
                .flat_map(|variance| [start(variance, false), start(variance, true)]),
        )
    };
    let best = residuals.scanned(limit).into_iter().take(RIVALS);
    best.filter(|peak| {
        peak.evidence > LEAST_EVIDENCE && peak.frequency * HARMONICS as f64 > candidate.limit
    })
    .filter_map(rival)
    .collect()
}

/// The other frequencies that explain what is left without a part, whose own is `frequency`.
pub(super) fn aliases(
    residuals: &Residuals,
    part: usize,
    frequency: f64,
    limit: f64,
) -> Vec<PartAlias> {
    let Some(own) = residuals.refined(frequency) else {
        return Vec::new();
    };
    let others = residuals
        .scanned(limit)
        .into_iter()
        .filter(|peak| (peak.frequency - own.frequency).abs() > PI);
    let alias = |peak: Peak| PartAlias {
        part,
        frequency: peak.frequency,
        odds: (peak.evidence - own.evidence).min(100.0).exp(),
    };
    others
        .map(alias)
        .filter(|alias| alias.odds >= LEAST_ODDS)
        .take(MOST_ALIASES)
        .collect()
}
