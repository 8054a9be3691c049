//! Cycles far faster than uneven rows follow each other, as a star's are, and the aliases that the sampling leaves.
//!
//! Uneven rows have no Nyquist frequency. A periodogram proposes peaks, and each is then weighed with its harmonics.

use std::f64::consts::{PI, TAU};

use rayon::prelude::*;
use spectral_core::internal::{arg_max, harmonic_sums, log_sum_exp, quantile};
use spectral_core::linalg::Cholesky;
use spectral_core::{Complex64, Mat, Result};
use spectral_features::Periodogram;
use spectral_kernels::Smoothness;

use super::common::{Base, LOWEST_FREQUENCY, bands, from_each_base, noise_sd, with_noise_sd};
use super::harmonics::with_harmonics;
use crate::terms::{Band, Level, NoiseCurve, Origin, ShortMemory};
use crate::{Candidate, Fitted, Innovations, Layout, Move, Part, Proposal};

/// The numbers of rows that are scanned. More follow each other closely enough for the usual search.
const SCANNED_ROWS: std::ops::RangeInclusive<usize> = 10..=20_000;
/// A cycle that keeps its phase this far, a quarter of the range, has a period sharp enough to have aliases.
const SHARP_COHERENCE: f64 = 0.5;
/// The aliases of so many cycles are looked for.
const FIRST_CYCLES: usize = 2;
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
/// So many peaks are proposed. Each promises its evidence, less the second number.
const PROPOSED: usize = 2;
const CYCLE_COST: f64 = 2.5;
/// A harmonic starts in a proposal if it explains this many times the noise's variance.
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
fn limit(x: &[f64], usual: f64) -> Option<f64> {
    let gaps: Vec<f64> = x
        .windows(2)
        .map(|pair| pair[1] - pair[0])
        .filter(|&gap| gap > 0.0)
        .collect();
    let short = quantile(gaps.iter().copied(), SHORT_GAP);
    let top = TAU / Layout::RANGE
        * (CYCLES_PER_GAP * Layout::RANGE / short).clamp(FEWEST_CYCLES, MOST_CYCLES);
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

struct Scanner<'a> {
    x: &'a [f64],
    /// Their mean is 0 and their variance 1.
    values: &'a [f64],
    ones: Vec<f64>,
}

impl<'a> Scanner<'a> {
    fn new(innovations: &'a Innovations) -> Self {
        Self {
            x: &innovations.x,
            values: &innovations.values,
            ones: vec![1.0; innovations.x.len()],
        }
    }

    fn weighed(&self, frequency: f64) -> Option<Peak> {
        const SIZE: usize = 2 * HARMONICS;
        let count = self.x.len() as f64;

        // Products of two harmonics are sums of others, so these sums give the whole Gram matrix.
        let [mut window, signal] = harmonic_sums(
            self.x,
            frequency,
            [(&self.ones, SIZE), (self.values, HARMONICS)],
        );
        window.insert(0, count.into());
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
        let sums = Mat::from_fn(SIZE, 1, |i, _| part(i, signal[harmonic(i) - 1]));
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
                    / count)
                .max(1e-12);
            let volume = factor.log_det() - (0..SIZE).map(|i| precision(i).ln()).sum::<f64>();
            let shares = std::array::from_fn(|h| {
                0.5 * (weights[(2 * h, 0)].powi(2) + weights[(2 * h + 1, 0)].powi(2))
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
        let Ok(periodogram) = Periodogram::new(self.x, self.values, &[limit]) else {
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

/// Adds a cycle that may be far faster than uneven rows follow each other, or swaps one for a likelier alias.
#[derive(Clone, Copy, Debug)]
pub struct Scan;

/// Another frequency that would explain a cycle nearly as well, or better.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Alias {
    /// The index of the cycle among the candidate's parts.
    pub part: usize,
    /// The angular frequency.
    pub frequency: f64,
    /// Its evidence, over that of the cycle's own.
    pub odds: f64,
}

/// The frequency up to which a model's rows are scanned, if they are.
fn reach(fitted: &Fitted) -> Result<Option<f64>> {
    let (x, layout) = (&fitted.innovations()?.x, fitted.layout());
    let is_open = !layout.is_binned && SCANNED_ROWS.contains(&layout.rows);
    Ok(is_open.then(|| limit(x, layout.limit)).flatten())
}

/// The candidate with a cycle at a peak, at a few strengths, and with its background as it is or all but gone.
fn with_peak(candidate: &Candidate, peak: &Peak, rows: usize) -> Result<Vec<Candidate>> {
    let is_clear =
        |&h: &usize| h == 0 || peak.shares[h] * rows as f64 > CLEAR_HARMONIC * peak.noise;
    let band = Band::cycle(peak.frequency).changed(|own| own.origin = Origin::Scanned);
    let harmonics = (0..HARMONICS).filter(is_clear);
    let harmonics: Vec<_> = harmonics
        .map(|h| (h as u32 + 1, peak.shares[h].max(1e-4)))
        .collect();
    let cycle = with_harmonics(
        &band.clone().part(1.0, 10.0 * Layout::RANGE)?,
        &band,
        1.0,
        &harmonics,
    )?;
    let mut starts = Vec::new();
    for variance in [1.0, noise_sd(candidate).powi(2).max(1e-6)] {
        let host = with_noise_sd(candidate, (variance * peak.noise).sqrt());
        let host = host.with(cycle.clone().scaled(variance.sqrt()));
        let faint =
            Band::background(Smoothness::ThreeHalves).part(0.1 * variance * peak.noise, 0.3)?;
        let first = &host.parts()[0];
        let may_yield = !first.is_required()
            && (first.as_term::<Band>().is_some() || first.as_term::<Level>().is_some());
        let yielded = may_yield.then(|| host.replacing(0, faint).without_any::<ShortMemory>());
        starts.extend([host].into_iter().chain(yielded));
    }
    Ok(starts)
}

/// What a model would leave without one of its sharp cycles.
struct Rest {
    part: usize,
    candidate: Candidate,
    own: Peak,
    others: Vec<Peak>,
}

/// That for each of the strongest such cycles.
fn rests(fitted: &Fitted, limit: f64) -> Result<Vec<Rest>> {
    let present = fitted.candidate();
    let is_sharp = |(_, part, band): &(usize, &Part, &Band)| {
        let lasts = band.origin == Origin::Scanned || part.value("lengthscale") > SHARP_COHERENCE;
        band.is_cycle() && !band.is_broad(part) && !band.sweeps && band.phase.is_none() && lasts
    };
    let variance = |part: &Part| Band::variances(part).sum::<f64>();
    let mut sharp: Vec<_> = bands(present).filter(is_sharp).collect();
    sharp.sort_by(|a, b| variance(b.1).total_cmp(&variance(a.1)));
    let mut all = Vec::new();
    for (index, part, _) in sharp.into_iter().take(FIRST_CYCLES) {
        let rest = present
            .without(|own, _| own == index)
            .without_any::<NoiseCurve>();
        let candidate = with_noise_sd(&rest, noise_sd(present).hypot(variance(part).sqrt()));
        let rest = fitted.under(candidate.clone())?;
        let scanner = Scanner::new(rest.innovations()?);
        if let Some(own) = scanner.refined(part.value("frequency")) {
            let mut others = scanner.scanned(limit);
            others.retain(|peak| (peak.frequency - own.frequency).abs() > PI);
            all.push(Rest {
                part: index,
                candidate,
                own,
                others,
            });
        }
    }
    Ok(all)
}

impl Scan {
    /// The aliases of a model's strongest cycles, if its rows are uneven.
    ///
    /// # Errors
    /// If the model cannot be solved without a cycle.
    pub fn aliases(fitted: &Fitted) -> Result<Vec<Alias>> {
        let mut all = Vec::new();
        for rest in reach(fitted)?.map_or(Ok(Vec::new()), |limit| rests(fitted, limit))? {
            let alias = |peak: &Peak| Alias {
                part: rest.part,
                frequency: peak.frequency,
                odds: (peak.evidence - rest.own.evidence).min(100.0).exp(),
            };
            let likely = rest
                .others
                .iter()
                .map(alias)
                .filter(|own| own.odds >= LEAST_ODDS);
            all.extend(likely.take(MOST_ALIASES));
        }
        Ok(all)
    }
}

impl Move for Scan {
    fn propose(&self, fitted: &Fitted) -> Result<Vec<Proposal>> {
        let Some(limit) = reach(fitted)? else {
            return Ok(Vec::new());
        };
        let (rows, usual) = (fitted.data().rows(), fitted.layout().limit);
        let mut proposals = from_each_base(fitted, |Base { fitted, handicap }| {
            let peaks = Scanner::new(fitted.innovations()?).scanned(limit);
            // The usual search reaches the others' harmonics.
            let fast = peaks
                .iter()
                .take(PROPOSED)
                .filter(|own| own.frequency * HARMONICS as f64 > usual);
            let proposal = |peak: &Peak| {
                let starts = with_peak(fitted.candidate(), peak, rows)?;
                Ok(Proposal::likeliest_of(
                    starts,
                    peak.evidence - CYCLE_COST - handicap,
                ))
            };
            fast.map(proposal).collect()
        })?;
        // The search may have built on an alias.
        for rest in rests(fitted, limit)? {
            if let Some(peak) = rest.others.first() {
                let starts = with_peak(&rest.candidate, peak, rows)?;
                proposals.push(Proposal::likeliest_of(
                    starts,
                    peak.evidence - rest.own.evidence - CYCLE_COST,
                ));
            }
        }
        Ok(proposals)
    }
}
