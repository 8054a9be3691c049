//! Rivals to a draft: each adds, changes or drops one thing.

use std::f64::consts::TAU;

use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::internal::{arg_max, dot, entries, mean_and_variance, quantile};
use spectral_features::{Periodogram, Spectrogram};
use spectral_gp::{Data, Trend};

use super::draft::{BandDraft, Draft};
use super::workbench::Workbench;
use crate::structure::{CurveShape, Roughness};

/// Priors for an envelope or the noise, from a steady change to a short burst.
const SWELLS: [CurveShape; 3] =
    [CurveShape::new(1.0, 0.3, 0.6), CurveShape::new(0.25, 1.0, 0.0), CurveShape::new(0.1, 1.0, 0.0)];
const DRIFTS: [CurveShape; 2] = [CurveShape::new(0.5, 3.0, 0.0), CurveShape::new(0.2, 3.0, 0.0)];
pub(super) const MAX_HARMONIC: u32 = 12;

pub(super) fn changed(draft: &Draft, change: impl FnOnce(&mut Draft)) -> Draft {
    let mut rival = draft.clone();
    change(&mut rival);
    rival
}

/// What a draft leaves unexplained, on the rows in [−1, 1].
pub(super) struct Leftover {
    x: Vec<f64>,
    values: Vec<f64>,
}

impl Leftover {
    pub fn new(data: &Data, values: &[f64]) -> Self {
        let (x, values) = data
            .x()
            .as_slice()
            .iter()
            .zip(values)
            .filter(|row| row.0.abs() <= 1.0 + 1e-9)
            .map(|(x, value)| (*x, *value))
            .unzip();
        Self { x, values }
    }

    fn peaks(&self, limit: f64, count: usize) -> Vec<f64> {
        let peaks = Periodogram::new(&self.x, &self.values, &[limit.min(2e6)])
            .map_or_else(|_| Vec::new(), |periodogram| periodogram.peaks(40));
        let mut chosen: Vec<f64> = Vec::new();
        for frequency in peaks.into_iter().map(|peak| peak.0[0]).filter(|&w| w >= TAU) {
            if chosen.len() < count
                && chosen.iter().all(|other| (other - frequency).abs() > (0.05 * frequency).min(30.0))
            {
                chosen.push(frequency.min(limit));
            }
        }
        chosen
    }
}

/// The draft with `band` added at its best strength. With `handover`, the background first gives up the band's scale.
fn with_band(bench: &Workbench, draft: &Draft, bands: &[BandDraft], handover: bool) -> Option<Draft> {
    let noise = draft.noise_sd.powi(2);
    let starts = bands.iter().flat_map(|band| {
        [0.3, 0.03, (0.1 * noise).clamp(1e-7, 0.003)].map(|variance| {
            changed(draft, |rival| {
                if handover {
                    rival.bands[0].lengthscale = rival.bands[0].lengthscale.max(20.0 / band.frequency).min(1.0);
                    rival.noise_sd = rival.noise_sd.max(0.05);
                }
                rival.bands.push(BandDraft { variances: vec![variance], ..band.clone() });
            })
        })
    });
    bench.screen(starts)
}

fn both_ways(bench: &Workbench, draft: &Draft, groups: Vec<Vec<BandDraft>>) -> Vec<Draft> {
    let competes =
        |band: &BandDraft| draft.bands[0].lengthscale * band.frequency < 10.0 && !bench.holds.has("lengthscale");
    let ways =
        groups.iter().flat_map(|group| [Some((group, false)), competes(&group[0]).then_some((group, true))]).flatten();
    ways.collect::<Vec<_>>()
        .into_par_iter()
        .filter_map(|(group, handover)| with_band(bench, draft, group, handover))
        .collect()
}

/// New cycles at the peaks of the periodogram, narrow or wide.
pub(super) fn cycles(bench: &Workbench, draft: &Draft, leftovers: &[&Leftover], count: usize) -> Vec<Draft> {
    let mut peaks: Vec<f64> = leftovers.iter().flat_map(|leftover| leftover.peaks(draft.limit, count)).collect();
    peaks.sort_by(f64::total_cmp);
    peaks.dedup_by(|a, b| *a - *b < 1.5);
    let widths = |w: f64| {
        [3.0, (40.0 / w).min(1.0), (8.0 / w).min(0.5)].map(|lengthscale| BandDraft::cycle(w, 1.0, lengthscale)).to_vec()
    };
    let mut groups: Vec<Vec<BandDraft>> = peaks.iter().copied().map(widths).collect();
    // Where the noise grows with the signal, a cycle does too, and a steady one would not be seen.
    let swelling = |&w: &f64| {
        let mut band = BandDraft::cycle(w, 1.0, 3.0);
        (band.shape.envelope, band.envelope.coefficients) = (draft.noise_shape, draft.noise.coefficients.clone());
        vec![band]
    };
    groups.extend(peaks.iter().filter(|_| draft.noise_shape.is_some()).map(swelling));
    both_ways(bench, draft, groups)
}

/// Cycles that follow the ridge of a spectrogram, which no optimiser finds from a constant frequency, and a burst at its
/// highest point.
fn ridge_bands(leftover: &Leftover, window: f64, limit: f64) -> Result<Vec<BandDraft>> {
    let spectrogram = Spectrogram::new(&leftover.x, &leftover.values, window, limit)?;
    let (x, (w, power)): (_, (Vec<f64>, Vec<f64>)) = (spectrogram.centers(), spectrogram.ridge().into_iter().unzip());
    let (floor, top, mut bands) =
        (quantile(entries(spectrogram.power()), 0.5) / 2f64.ln(), arg_max(power.iter().copied()), Vec::new());
    let total: f64 = power.iter().sum();
    let [mean_x, mean_w] = [x, &w].map(|values| dot(values, &power) / total);
    let moment =
        |values: &[f64], mean: f64| (0..x.len()).map(|i| power[i] * (x[i] - mean_x) * (values[i] - mean)).sum::<f64>();
    let sweep = moment(&w, mean_w) / moment(x, mean_x);
    let frequency = mean_w - sweep * mean_x;
    if total > 3.0 * floor * x.len() as f64 && (TAU..limit).contains(&frequency) {
        let mut chirp = BandDraft { sweep, ..BandDraft::cycle(frequency, 1.0, 5.0 * window) };
        chirp.shape.sweep = true;
        let excess = |i: usize| w[i] - frequency - sweep * x[i];
        let mut phase = vec![0.0];
        (1..x.len()).for_each(|i| phase.push(phase[i - 1] + 0.5 * (excess(i) + excess(i - 1)) * (x[i] - x[i - 1])));
        let (level, variance) = mean_and_variance(&phase);
        bands.extend((sweep.abs() > 3.0).then(|| chirp.clone()));
        if variance > 1.0 {
            let shape =
                CurveShape::new((4.0 * window).clamp(0.15, 0.5), (2.0 * variance.sqrt()).log2().ceil().exp2(), 0.0);
            chirp.set_phase(Some((
                shape,
                shape.curve()?.through(x, &phase.iter().map(|phase| phase - level).collect::<Vec<_>>(), 0.5)?,
            )));
            bands.push(chirp);
        }
    }
    if power[top] > 9.0 * floor && power[top] > 8.0 * quantile(power.iter().copied(), 0.4) && w[top] > TAU {
        let (mut burst, shape) =
            (BandDraft::cycle(w[top].min(limit), 1.0, 10.0 * window), SWELLS[if window < 0.03 { 2 } else { 1 }]);
        let gain = |i: usize| {
            0.5 * (power[i] / power[top]).max(1e-3).ln() * f64::from(1 + u8::from((w[i] - w[top]).abs() > 3.0 / window))
        };
        let gains: Vec<f64> = (0..x.len()).map(|i| gain(i).max(-3.0) + 1.0).collect();
        burst.set_envelope(Some((shape, shape.curve()?.through(x, &gains, 1.0)?)));
        bands.push(burst);
    }
    Ok(bands)
}

pub(super) fn ridges(bench: &Workbench, draft: &Draft, leftover: &Leftover) -> Vec<Draft> {
    let windows = [0.008, 0.02, 0.05, 0.12]
        .into_iter()
        .filter(|window| *window > 2.5 * bench.gap && *window < 300.0 * bench.gap.max(4e-4));
    let bands = windows.flat_map(|window| ridge_bands(leftover, window, draft.limit).unwrap_or_default());
    let mut rivals = both_ways(bench, draft, bands.map(|band| vec![band]).collect());
    rivals.sort_by(|a, b| b.objective.total_cmp(&a.objective));
    rivals.truncate(4);
    rivals
}

/// For each cycle, its most promising harmonic, or a fundamental below it.
pub(super) fn harmonics(bench: &Workbench, draft: &Draft) -> Vec<Draft> {
    let rival = |(index, band): (usize, &BandDraft)| {
        let known = &band.shape.harmonics;
        let next = known.iter().max().map_or(0, |top| (top + 3).min(MAX_HARMONIC));
        let above = (2..=next)
            .filter(|h| !known.contains(h) && f64::from(*h) * band.frequency <= 1.02 * draft.limit)
            .map(|h| (1, h));
        let below = [2, 3]
            .into_iter()
            .filter(|&d| band.frequency / f64::from(d) > TAU && band.shape.phase.is_none())
            .map(|d| (d, 1));
        let starts = above.chain(below).flat_map(|(divisor, multiple)| {
            [0.1, 0.003].map(|share| {
                changed(draft, |rival| {
                    let band = &mut rival.bands[index];
                    band.shape.harmonics.iter_mut().for_each(|h| *h *= divisor);
                    (band.frequency, band.sweep) =
                        (band.frequency / f64::from(divisor), band.sweep / f64::from(divisor));
                    band.shape.harmonics.push(multiple);
                    band.variances.push(share * band.variance());
                })
            })
        });
        bench.screen(starts)
    };
    draft.bands.par_iter().enumerate().filter(|band| band.1.is_narrow()).filter_map(rival).collect()
}

/// Another background, at a shorter or a longer scale.
pub(super) fn second_scale(bench: &Workbench, draft: &Draft) -> Vec<Draft> {
    if draft.bands.iter().filter(|band| !band.is_cycle()).count() > 2 {
        return Vec::new();
    }
    let first = &draft.bands[0];
    let shorter = changed(draft, |rival| {
        rival.bands.push(BandDraft::background(
            Roughness::Matern12,
            draft.noise_sd.powi(2).max(1e-4 * first.variance()),
            (0.1 * first.lengthscale).clamp(2.0 * bench.gap, 20.0 * bench.gap),
        ));
        (rival.bands[0].shape.roughness, rival.bands[0].lengthscale) =
            (Roughness::Matern52, (2.0 * first.lengthscale).clamp(0.5, 1.0));
    });
    vec![
        shorter,
        changed(draft, |rival| {
            rival.bands.push(BandDraft::background(
                Roughness::Matern52,
                0.3,
                (10.0 * first.lengthscale).clamp(0.3, 1.0),
            ))
        }),
    ]
}

fn flat_curves(
    shapes: &[CurveShape],
    present: Option<CurveShape>,
    gap: f64,
) -> Vec<Option<(CurveShape, spectral_core::Curve)>> {
    let fitting = shapes.iter().filter(|shape| Some(**shape) != present && shape.lengthscale > 8.0 * gap);
    fitting.filter_map(|&shape| Some(Some((shape, shape.curve().ok()?)))).chain(present.map(|_| None)).collect()
}

pub(super) fn envelopes(bench: &Workbench, draft: &Draft, index: usize) -> Vec<Draft> {
    let curves = flat_curves(&SWELLS, draft.bands[index].shape.envelope, bench.gap);
    curves.into_iter().map(|curve| changed(draft, |rival| rival.bands[index].set_envelope(curve))).collect()
}

pub(super) fn phases(bench: &Workbench, draft: &Draft, index: usize) -> Vec<Draft> {
    let band = &draft.bands[index];
    if !band.is_cycle() {
        return Vec::new();
    }
    let shapes: &[CurveShape] = if band.shape.phase.is_some() || band.lengthscale > 20.0 { &[] } else { &DRIFTS };
    let curves = flat_curves(shapes, band.shape.phase, bench.gap)
        .into_iter()
        .map(|curve| changed(draft, |rival| rival.bands[index].set_phase(curve)));
    curves
        .chain([changed(draft, |rival| {
            (rival.bands[index].shape.sweep, rival.bands[index].sweep) = (!band.shape.sweep, 0.0)
        })])
        .collect()
}

pub(super) fn roughnesses(draft: &Draft, index: usize) -> Vec<Draft> {
    let own = draft.bands[index].shape.roughness;
    let rival = |roughness: Roughness| {
        changed(draft, |rival| {
            rival.bands[index].shape.roughness = roughness;
            rival.bands[index].lengthscale *=
                (1.0 + 1.5 / (roughness as u8 as f64 * 2.0 + 0.5)) / (1.0 + 1.5 / (own as u8 as f64 * 2.0 + 0.5));
        })
    };
    [Roughness::Matern12, Roughness::Matern32, Roughness::Matern52]
        .into_iter()
        .filter(|&roughness| roughness != own)
        .map(rival)
        .collect()
}

pub(super) fn noises(bench: &Workbench, draft: &Draft) -> Vec<Draft> {
    let rival = |curve| {
        changed(draft, |rival| {
            rival.set_noise(curve);
            rival.noise_sd = rival.noise_sd.max(0.01);
        })
    };
    flat_curves(&SWELLS, draft.noise_shape, bench.gap).into_iter().map(rival).collect()
}

pub(super) fn other_trend(draft: &Draft) -> Vec<Draft> {
    vec![changed(draft, |rival| {
        rival.trend = if draft.trend == Trend::Linear { Trend::Constant } else { Trend::Linear }
    })]
}
