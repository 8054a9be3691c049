//! Rivals to a candidate: each adds or changes one thing.

use std::f64::consts::TAU;

use rayon::prelude::*;
use spectral_core::Curve;
use spectral_features::Periodogram;
use spectral_gp::{Data, Trend};

use super::candidate::{Candidate, CandidateBand, Origin};
use super::fitter::Fitter;
use crate::search::task::KnownCycle;
use crate::structure::{CurvePrior, Roughness};

/// Priors for the log of an envelope or of the noise: a steady change, a long burst and a short one.
const STEADY_CHANGE: CurvePrior = CurvePrior::new(1.0, 0.3, 0.6);
pub(super) const LONG_BURST: CurvePrior = CurvePrior::new(0.25, 1.0, 0.0);
pub(super) const SHORT_BURST: CurvePrior = CurvePrior::new(0.1, 1.0, 0.0);
const AMPLITUDE_PRIORS: [CurvePrior; 3] = [STEADY_CHANGE, LONG_BURST, SHORT_BURST];
/// Priors for a phase that strays by about half a cycle, slowly or fast.
const PHASE_PRIORS: [CurvePrior; 2] = [
    CurvePrior::new(0.5, 3.0, 0.0),
    CurvePrior::new(0.2, 3.0, 0.0),
];
/// A curve needs this many rows to a lengthscale, or it would follow the noise.
const ROWS_PER_CURVE_LENGTH: f64 = 8.0;
/// A cycle that keeps its phase this far, ten times the range of the data, has no drift to find.
const DRIFTLESS: f64 = 20.0;

/// A cycle comes round at least twice in the data.
pub(super) const LOWEST_FREQUENCY: f64 = TAU;
const HIGHEST_FREQUENCY: f64 = 2e6;
/// This many of the periodogram's peaks are looked through. Two count as one unless they differ by this share of their
/// frequency, or by the third number.
const PEAKS: usize = 40;
const PEAK_SEPARATION: f64 = 0.05;
const WIDEST_SEPARATION: f64 = 30.0;
/// Peaks from different residuals are the same if they are nearer than half of what the data's range can resolve.
const SAME_PEAK: f64 = 1.5;

/// How long a proposed cycle keeps its phase.
#[derive(Clone, Copy)]
enum Coherence {
    /// For longer than the series.
    Steady,
    /// For so many radians, but no further than a lengthscale.
    Radians { count: f64, at_most: f64 },
}

/// For the whole series, for about six periods, or for little more than one.
const STARTING_COHERENCE: [Coherence; 3] = [
    Coherence::Steady,
    Coherence::Radians {
        count: 40.0,
        at_most: 1.0,
    },
    Coherence::Radians {
        count: 8.0,
        at_most: 0.5,
    },
];

/// A background competes with a cycle if its lengthscale spans fewer radians than this. In giving way it is lengthened
/// to the second number, and the noise is given room to take what it leaves.
const COMPETING_RADIANS: f64 = 10.0;
const YIELDED_RADIANS: f64 = 20.0;
const YIELDED_NOISE: f64 = 0.05;

pub(super) const MAX_HARMONIC: u32 = 12;
/// Harmonics are tried up to this many beyond the highest, and a little past the frequency limit, which is inexact.
const HARMONICS_AHEAD: u32 = 3;
const LIMIT_SLACK: f64 = 1.02;
/// A new harmonic starts strong or weak, as a share of its cycle's variance.
const HARMONIC_SHARES: [f64; 2] = [0.1, 0.003];
const MAX_BACKGROUNDS: usize = 3;
/// A noise curve cannot be learned from noise that has all but vanished.
const LEAST_CURVED_NOISE: f64 = 0.01;

impl Coherence {
    fn lengthscale(self, frequency: f64) -> f64 {
        match self {
            Self::Steady => 3.0,
            Self::Radians { count, at_most } => (count / frequency).min(at_most),
        }
    }
}

/// What a candidate leaves unexplained, on the rows in [−1, 1].
pub(super) struct Residuals {
    pub x: Vec<f64>,
    pub values: Vec<f64>,
}

impl Residuals {
    pub fn new(data: &Data, values: &[f64]) -> Self {
        let rows = data.x().axis(0).zip(values.iter().copied());
        let (x, values) = rows.filter(|(x, _)| x.abs() <= 1.0 + 1e-9).unzip();
        Self { x, values }
    }

    /// The frequencies of the `count` highest distinct peaks.
    fn peaks(&self, limit: f64, count: usize) -> Vec<f64> {
        let Ok(periodogram) =
            Periodogram::new(&self.x, &self.values, &[limit.min(HIGHEST_FREQUENCY)])
        else {
            return Vec::new();
        };
        let mut chosen: Vec<f64> = Vec::new();
        for (frequency, _) in periodogram.peaks(PEAKS) {
            let frequency = frequency[0];
            let separation = (PEAK_SEPARATION * frequency).min(WIDEST_SEPARATION);
            let is_distinct = chosen
                .iter()
                .all(|other| (other - frequency).abs() > separation);
            if frequency >= LOWEST_FREQUENCY && is_distinct && chosen.len() < count {
                chosen.push(frequency.min(limit));
            }
        }
        chosen
    }
}

/// What the first background does when a band is added.
#[derive(Clone, Copy, PartialEq)]
enum Background {
    Stays,
    Yields,
}

/// The candidate with the most likely of some versions of a band added, at the most likely of three strengths.
fn with_band(
    fitter: &Fitter,
    candidate: &Candidate,
    versions: &[CandidateBand],
    background: Background,
) -> Option<Candidate> {
    let faint = (0.1 * candidate.noise_sd.powi(2)).clamp(1e-7, 0.003);
    let start = |band: &CandidateBand, variance: f64| {
        candidate.changed(|rival| {
            if background == Background::Yields {
                rival.bands[0].lengthscale = rival.bands[0]
                    .lengthscale
                    .max(YIELDED_RADIANS / band.frequency)
                    .min(1.0);
                rival.noise_sd = rival.noise_sd.max(YIELDED_NOISE);
            }
            rival.bands.push(CandidateBand {
                variances: vec![variance],
                ..band.clone()
            });
        })
    };
    fitter.screen(
        versions
            .iter()
            .flat_map(|band| [0.3, 0.03, faint].map(|variance| start(band, variance))),
    )
}

/// A rival for each list of a band's versions, and a second one wherever the background might yield to it.
pub(super) fn with_each_band(
    fitter: &Fitter,
    candidate: &Candidate,
    bands: &[Vec<CandidateBand>],
) -> Vec<Candidate> {
    let mut trials = Vec::new();
    for versions in bands {
        trials.push((versions, Background::Stays));
        let competes = candidate.bands[0].lengthscale * versions[0].frequency < COMPETING_RADIANS;
        if competes && !fitter.held.has("lengthscale") {
            trials.push((versions, Background::Yields));
        }
    }
    trials
        .into_par_iter()
        .filter_map(|(versions, background)| with_band(fitter, candidate, versions, background))
        .collect()
}

/// New cycles at the `count` highest peaks of each periodogram, narrow or wide.
pub(super) fn cycles(
    fitter: &Fitter,
    candidate: &Candidate,
    residuals: &[Residuals],
    count: usize,
) -> Vec<Candidate> {
    let mut peaks: Vec<f64> = residuals
        .iter()
        .flat_map(|residuals| residuals.peaks(candidate.limit, count))
        .collect();
    peaks.sort_by(f64::total_cmp);
    peaks.dedup_by(|higher, lower| *higher - *lower < SAME_PEAK);
    let cycle = |frequency: f64, coherence: Coherence| {
        CandidateBand::cycle(frequency, 1.0, coherence.lengthscale(frequency))
    };
    let mut bands: Vec<Vec<CandidateBand>> = peaks
        .iter()
        .map(|&frequency| {
            STARTING_COHERENCE
                .map(|coherence| cycle(frequency, coherence))
                .into()
        })
        .collect();
    // Where the noise grows with the signal, a cycle does too, and a steady one would not be seen.
    if candidate.noise_prior.is_some() {
        for &frequency in &peaks {
            let mut band = cycle(frequency, Coherence::Steady);
            band.shape.envelope = candidate.noise_prior;
            band.envelope.coefficients = candidate.noise.coefficients.clone();
            bands.push(vec![band]);
        }
    }
    with_each_band(fitter, candidate, &bands)
}

/// A cycle at each of these held frequencies that the candidate lacks.
pub(super) fn known_cycles(
    fitter: &Fitter,
    candidate: &Candidate,
    known: &[KnownCycle],
) -> Vec<Candidate> {
    let is_new = |own: &&KnownCycle| {
        candidate
            .bands
            .iter()
            .all(|band| (band.frequency - own.frequency).abs() > SAME_PEAK)
    };
    let versions = |own: &KnownCycle| {
        let origin = if own.is_given {
            Origin::Given
        } else {
            Origin::Calendar
        };
        let cycle = |coherence: Coherence| CandidateBand {
            origin,
            ..CandidateBand::cycle(own.frequency, 1.0, coherence.lengthscale(own.frequency))
        };
        STARTING_COHERENCE[..2].iter().copied().map(cycle).collect()
    };
    let usable = known.iter().filter(|own| {
        own.is_given || (LOWEST_FREQUENCY..=LIMIT_SLACK * candidate.limit).contains(&own.frequency)
    });
    with_each_band(
        fitter,
        candidate,
        &usable.filter(is_new).map(versions).collect::<Vec<_>>(),
    )
}

/// For each cycle, its most promising harmonic, or a fundamental below it.
pub(super) fn harmonics(fitter: &Fitter, candidate: &Candidate) -> Vec<Candidate> {
    let rival = |(index, band): (usize, &CandidateBand)| {
        // The cycle's frequency is divided by `divisor`, and then it gains the harmonic `multiple`.
        let start = |divisor: u32, multiple: u32, share: f64| {
            candidate.changed(|rival| {
                let band = &mut rival.bands[index];
                band.shape
                    .harmonics
                    .iter_mut()
                    .for_each(|harmonic| *harmonic *= divisor);
                band.frequency /= f64::from(divisor);
                band.sweep /= f64::from(divisor);
                band.shape.harmonics.push(multiple);
                band.variances.push(share * band.variance());
            })
        };
        let known = &band.shape.harmonics;
        let last = known
            .iter()
            .max()
            .map_or(0, |highest| (highest + HARMONICS_AHEAD).min(MAX_HARMONIC));
        let mut starts = Vec::new();
        for multiple in (2..=last).filter(|multiple| !known.contains(multiple)) {
            if band.origin == Origin::Scanned
                || band.frequency > candidate.limit
                || f64::from(multiple) * band.frequency <= LIMIT_SLACK * candidate.limit
            {
                starts.extend(HARMONIC_SHARES.map(|share| start(1, multiple, share)));
            }
        }
        for divisor in [2, 3] {
            if band.frequency / f64::from(divisor) > LOWEST_FREQUENCY
                && band.shape.phase.is_none()
                && !band.is_held()
            {
                starts.extend(HARMONIC_SHARES.map(|share| start(divisor, 1, share)));
            }
        }
        fitter.screen(starts)
    };
    candidate
        .bands
        .par_iter()
        .enumerate()
        .filter(|(_, band)| band.is_narrow())
        .filter_map(rival)
        .collect()
}

/// Another background: a rough one ten times shorter, or a smooth one ten times longer.
pub(super) fn second_scale(fitter: &Fitter, candidate: &Candidate) -> Vec<Candidate> {
    if candidate
        .bands
        .iter()
        .filter(|band| !band.is_cycle())
        .count()
        >= MAX_BACKGROUNDS
    {
        return Vec::new();
    }
    let first = &candidate.bands[0];
    let shorter = candidate.changed(|rival| {
        let variance = candidate.noise_sd.powi(2).max(1e-4 * first.variance());
        let lengthscale =
            (0.1 * first.lengthscale).clamp(2.0 * fitter.spacing, 20.0 * fitter.spacing);
        rival.bands.push(CandidateBand::background(
            Roughness::Matern12,
            variance,
            lengthscale,
        ));
        // The first no longer has the fine detail to carry.
        rival.bands[0].shape.roughness = Roughness::Matern52;
        rival.bands[0].lengthscale = (2.0 * first.lengthscale).clamp(0.5, 1.0);
    });
    let longer = candidate.changed(|rival| {
        let lengthscale = (10.0 * first.lengthscale).clamp(0.3, 1.0);
        rival.bands.push(CandidateBand::background(
            Roughness::Matern52,
            0.3,
            lengthscale,
        ));
    });
    vec![shorter, longer]
}

/// A flat curve under each prior that the rows can resolve but the present one, and no curve if there is one now.
fn other_curves(
    priors: &[CurvePrior],
    present: Option<CurvePrior>,
    spacing: f64,
) -> Vec<Option<(CurvePrior, Curve)>> {
    let others = priors.iter().filter(|&&prior| {
        Some(prior) != present && prior.lengthscale > ROWS_PER_CURVE_LENGTH * spacing
    });
    let mut curves: Vec<_> = others
        .filter_map(|&prior| Some((prior, prior.curve().ok()?)))
        .map(Some)
        .collect();
    if present.is_some() {
        curves.push(None);
    }
    curves
}

pub(super) fn envelopes(fitter: &Fitter, candidate: &Candidate, index: usize) -> Vec<Candidate> {
    let curves = other_curves(
        &AMPLITUDE_PRIORS,
        candidate.bands[index].shape.envelope,
        fitter.spacing,
    );
    curves
        .into_iter()
        .map(|curve| candidate.changed(|rival| rival.bands[index].set_envelope(curve)))
        .collect()
}

/// A cycle with or without a drifting phase, and with or without a sweep.
pub(super) fn phases(fitter: &Fitter, candidate: &Candidate, index: usize) -> Vec<Candidate> {
    let band = &candidate.bands[index];
    if !band.is_cycle() || band.is_held() {
        return Vec::new();
    }
    let priors: &[CurvePrior] = if band.shape.phase.is_some() || band.lengthscale > DRIFTLESS {
        &[]
    } else {
        &PHASE_PRIORS
    };
    let curves = other_curves(priors, band.shape.phase, fitter.spacing);
    let mut rivals: Vec<Candidate> = curves
        .into_iter()
        .map(|curve| candidate.changed(|rival| rival.bands[index].set_phase(curve)))
        .collect();
    rivals.push(candidate.changed(|rival| {
        rival.bands[index].shape.sweep = !band.shape.sweep;
        rival.bands[index].sweep = 0.0;
    }));
    rivals
}

pub(super) fn roughnesses(candidate: &Candidate, index: usize) -> Vec<Candidate> {
    // A rougher process needs a longer lengthscale to fit the same rows, by about this factor.
    let stretch = |roughness: Roughness| 1.0 + 1.5 / (2.0 * roughness.smoothness().nu() - 0.5);
    let own = candidate.bands[index].shape.roughness;
    let rival = |roughness: Roughness| {
        candidate.changed(|rival| {
            rival.bands[index].shape.roughness = roughness;
            rival.bands[index].lengthscale *= stretch(roughness) / stretch(own);
        })
    };
    let all = [
        Roughness::Matern12,
        Roughness::Matern32,
        Roughness::Matern52,
    ];
    all.into_iter()
        .filter(|&roughness| roughness != own)
        .map(rival)
        .collect()
}

pub(super) fn noises(fitter: &Fitter, candidate: &Candidate) -> Vec<Candidate> {
    let rival = |curve| {
        candidate.changed(|rival| {
            rival.set_noise(curve);
            rival.noise_sd = rival.noise_sd.max(LEAST_CURVED_NOISE);
        })
    };
    other_curves(&AMPLITUDE_PRIORS, candidate.noise_prior, fitter.spacing)
        .into_iter()
        .map(rival)
        .collect()
}

pub(super) fn other_trend(candidate: &Candidate) -> Vec<Candidate> {
    let trend = if candidate.trend == Trend::Linear {
        Trend::Constant
    } else {
        Trend::Linear
    };
    vec![Candidate {
        trend,
        ..candidate.clone()
    }]
}
