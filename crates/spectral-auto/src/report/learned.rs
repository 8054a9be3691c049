//! A learned density in words: the peaks of its mean spectrum are cycles, and the rest is one background.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use spectral_core::internal::linspace;
use spectral_core::{Mat, Result, Trainable};
use spectral_kernels::{EvolutionaryDensity, Smoothness};

use super::level::{POINTS, extremes, level};
use super::types::{Background, Cycle, Level, Report};
use crate::posterior::Member;
use crate::structure::Shape;

/// The spectrum is searched in steps of this angular frequency, a quarter of what the data can resolve.
const STEP: f64 = 0.25 * PI;
/// A peak stands this many times above the valleys on both sides, and above the noise.
const PROMINENCE: f64 = 6.0;
/// A cycle comes round at least twice in the data.
const LOWEST_FREQUENCY: f64 = TAU;
/// A peak is a harmonic if it lies this near to a multiple of the fundamental, which is what the data can resolve.
const HARMONIC_SLACK: f64 = PI;
const HIGHEST_HARMONIC: f64 = 24.0;
/// A strength is said to change if its extremes differ by this factor.
const NOTABLE_CHANGE: f64 = 1.5;

impl Member {
    /// Its density at the posterior's mean, if it is a learned one.
    pub(super) fn learned_density(&self) -> Option<EvolutionaryDensity> {
        let Shape::Evolutionary(shape) = &self.estimate.structure.shape else {
            return None;
        };
        let mut density = shape.density().ok()?;
        density.set_raw_values(&self.estimate.raw);
        Some(density)
    }
}

/// The frequencies about each prominent peak, down to the valleys beside it or to where it no longer stands out.
fn peaks(power: &[f64], floor: f64) -> Vec<Range<usize>> {
    let about = |top: usize| {
        let lower = |&i: &usize| power[i] < power[top];
        let by_power = |a: &usize, b: &usize| power[*a].total_cmp(&power[*b]);
        let left = (0..top).rev().take_while(lower).min_by(by_power)?;
        let right = (top + 1..power.len()).take_while(lower).min_by(by_power)?;
        if power[top] < PROMINENCE * power[left].max(power[right]).max(floor) {
            return None;
        }
        let is_foot = |&i: &usize| PROMINENCE * power[i] <= power[top];
        Some((left..top).rfind(is_foot)? + 1..(top..=right).find(is_foot)?)
    };
    (0..power.len()).filter_map(about).collect()
}

struct Tone {
    frequency: f64,
    width: f64,
    harmonics: Vec<u32>,
    /// At each point.
    variances: Vec<f64>,
}

/// The peaks as cycles with their harmonics, from the one-sided power with a row for each point.
fn tones(w: &[f64], power: &Mat<f64>, floor: f64) -> Vec<Tone> {
    let mean: Vec<f64> = (0..w.len())
        .map(|k| power.col(k).sum() / power.nrows() as f64)
        .collect();
    let mut tones: Vec<Tone> = Vec::new();
    for peak in peaks(&mean, floor) {
        let total: f64 = mean[peak.clone()].iter().sum();
        let average = |value: &dyn Fn(f64) -> f64| {
            peak.clone()
                .map(|k| value(w[k]) * mean[k] / total)
                .sum::<f64>()
        };
        let frequency = average(&|w| w);
        let variances: Vec<f64> = (0..power.nrows())
            .map(|i| power.get(i, peak.clone()).sum())
            .collect();
        let multiple = |tone: &Tone| (frequency / tone.frequency).round();
        let is_harmonic_of = |tone: &&mut Tone| {
            (2.0..=HIGHEST_HARMONIC).contains(&multiple(tone))
                && (frequency - tone.frequency * multiple(tone)).abs() < HARMONIC_SLACK
        };
        if let Some(tone) = tones.iter_mut().find(is_harmonic_of) {
            tone.harmonics.push(multiple(tone) as u32);
            tone.harmonics.dedup();
            tone.variances
                .iter_mut()
                .zip(variances)
                .for_each(|(sum, variance)| *sum += variance);
        } else if frequency >= LOWEST_FREQUENCY {
            let width = average(&|w| (w - frequency).powi(2)).sqrt().max(STEP);
            tones.push(Tone {
                frequency,
                width,
                harmonics: vec![1],
                variances,
            });
        }
    }
    tones
}

fn strength(model: &Member, x: &[f64], variances: &[f64]) -> Level {
    let sds: Vec<f64> = variances
        .iter()
        .map(|variance| variance.max(0.0).sqrt())
        .collect();
    let (low, high) = extremes(sds.iter().copied());
    level(model, x, &sds, high > NOTABLE_CHANGE * low)
}

fn describe(model: &Member, density: &EvolutionaryDensity, report: &mut Report) -> Result<()> {
    let x = linspace(-1.0, 1.0, POINTS);
    let w = linspace(
        0.0,
        density.cutoff(),
        (density.cutoff() / STEP).min(1e4) as usize + 2,
    );
    let logs = density.log_spectrum(&x, &w)?;
    let width = |k: usize| if k == 0 { w[1] } else { 2.0 * w[1] };
    let power = Mat::from_fn(x.len(), w.len(), |i, k| width(k) * logs[(i, k)].exp());
    // White noise spreads its variance evenly up to the rows' Nyquist frequency.
    let noise = report.noise.typical / model.scaling().y_scale;
    let floor = noise * noise * w[1] / (0.5 * PI * model.rows.count() as f64);
    let unit = model.scaling().x_scale[0];
    let mut rest: Vec<f64> = (0..x.len()).map(|i| power.row(i).sum()).collect();
    for tone in tones(&w, &power, floor) {
        rest.iter_mut()
            .zip(&tone.variances)
            .for_each(|(rest, variance)| *rest -= variance);
        report.cycles.push(Cycle {
            period: TAU / tone.frequency * unit,
            period_sd: None,
            aliases: Vec::new(),
            period_range: None,
            coherence: unit / tone.width,
            level: strength(model, &x, &tone.variances),
            harmonics: tone.harmonics,
        });
    }
    report
        .cycles
        .sort_by(|a, b| b.level.typical.total_cmp(&a.level.typical));
    report.backgrounds.push(Background {
        smoothness: Smoothness::Nu(model.gp.value("smoothness")?),
        period: None,
        ellipse: None,
        lengthscales: vec![model.gp.value("lengthscale")? * unit],
        level: strength(model, &x, &rest),
    });
    Ok(())
}

/// A density too large to describe leaves the report with its parameters alone.
pub(super) fn describe_learned(model: &Member, report: &mut Report) {
    if let Some(density) = model.learned_density() {
        let _ = describe(model, &density, report);
    }
}
