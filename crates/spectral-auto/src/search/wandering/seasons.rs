//! The seasons and the tones that a series' innovations suggest.

use std::f64::consts::{PI, TAU};

use spectral_core::internal::mean_and_variance;
use spectral_features::Periodogram;

/// The steps in a year, a week or a day, at the spacings that people use.
const CONVENTIONAL: [usize; 12] = [4, 7, 12, 24, 48, 52, 96, 144, 168, 288, 336, 672];
/// No longer period is looked for.
const LONGEST: usize = 1008;
/// The variances of the phases' means that are tried, relative to the noise's.
const STRENGTHS: [f64; 5] = [0.01, 0.05, 0.25, 1.5, 10.0];

pub(crate) fn is_conventional(steps: f64) -> bool {
    CONVENTIONAL.iter().any(|&own| own as f64 == steps)
}

/// The evidence in nats that the values at each phase of this period share a mean.
fn evidence(cells: &[usize], values: &[f64], total: f64, period: usize) -> f64 {
    let mut phases = vec![(0.0, 0.0); period];
    for (cell, value) in cells.iter().zip(values) {
        let phase = &mut phases[cell % period];
        *phase = (phase.0 + 1.0, phase.1 + value);
    }
    let each = values.len() as f64 / period as f64;
    let between: f64 = phases
        .iter()
        .filter(|phase| phase.0 > 0.0)
        .map(|(count, sum)| sum * sum / count)
        .sum();
    let at = |strength: f64| {
        let explained = each * strength / (1.0 + each * strength) * between / total;
        -0.5 * ((period - 1) as f64 * (each * strength).ln_1p()
            + values.len() as f64 * (-explained).ln_1p())
    };
    STRENGTHS
        .into_iter()
        .map(at)
        .fold(f64::NEG_INFINITY, f64::max)
}

/// Each whole period that comes round twice, with its evidence, for innovations at the rising steps `cells`.
pub(crate) fn whole_periods(cells: &[usize], innovations: &[f64]) -> Vec<(f64, f64)> {
    let (mean, variance) = mean_and_variance(innovations);
    let values: Vec<f64> = innovations.iter().map(|value| value - mean).collect();
    let total = variance * values.len() as f64;
    let periods = 2..=LONGEST.min(values.len() / 2);
    periods
        .map(|period| (period as f64, evidence(cells, &values, total, period)))
        .filter(|own| own.1.is_finite())
        .collect()
}

/// The steps in the period of the strongest tone that comes round three times, and its evidence beyond the highest
/// peak that noise would give.
pub(crate) fn strongest_tone(cells: &[usize], innovations: &[f64]) -> Option<(f64, f64)> {
    let x: Vec<f64> = cells.iter().map(|&cell| cell as f64).collect();
    let count = x.len() as f64;
    let peaks = Periodogram::new(&x, innovations, &[PI]).ok()?.peaks(8);
    let (frequency, power) = peaks
        .into_iter()
        .find(|peak| peak.0[0] * count > 3.0 * TAU)?;
    let explained = (2.0 * power / (count * mean_and_variance(innovations).1)).min(0.999);
    Some((
        TAU / frequency[0],
        -0.5 * count * (-explained).ln_1p() - count.ln(),
    ))
}
