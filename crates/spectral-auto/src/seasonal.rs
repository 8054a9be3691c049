//! What a posterior says of a level that wanders, and of its seasons.

use std::f64::consts::TAU;

use spectral_core::Complex64;
use spectral_core::internal::{mean, mean_and_variance};
use spectral_gp::{Component, Data, Posterior};

use crate::error::Result;
use crate::estimate::Estimate;
use crate::structure::Shape;

/// A harmonic stands out if it has this many times the power that doubt alone would give it.
const CLEAR_POWER: f64 = 4.0;

/// The level's mean slope over the rows, and how far that may lie from its slope in the long run, in the model's units.
pub(crate) fn mean_slope(
    posterior: &Posterior,
    estimate: &Estimate,
    rows: &Data,
) -> Result<Option<(f64, f64)>> {
    let Some((&Shape::Wander { step, .. }, _)) = estimate.structure.parts(1).next() else {
        return Ok(None);
    };
    let ends = [rows.domain().lower(0), rows.domain().upper(0)];
    let level = posterior.predict_component(&ends, Component::TrendAndPart(0))?;
    let [walk_sd, slope_sd, persistence] = [0, 1, 2].map(|index| estimate.raw[index].exp());
    let range = ends[1] - ends[0];
    let strayed =
        (walk_sd.powi(2) + slope_sd.powi(2) * (2.0 * persistence).min(range) / step) * range / step;
    Ok(Some((
        (level.mean[1] - level.mean[0]) / range,
        (strayed + level.variance[0] + level.variance[1]).sqrt() / range,
    )))
}

/// For each season, the harmonics that stand out in its last period, and have at least this share of its variance.
pub(crate) fn notable_harmonics(
    posterior: &Posterior,
    estimate: &Estimate,
    rows: &Data,
    share: f64,
) -> Result<Vec<Vec<u32>>> {
    let mut all = Vec::new();
    for (part, (shape, places)) in estimate.structure.parts(1).enumerate() {
        if let Shape::Season(season) = shape {
            let period = estimate.raw[places.start + 1].exp();
            // Where a period is a whole number of even steps, these points are the last rows.
            let steps = period / rows.domain().width(0) * (rows.rows() - 1) as f64;
            let count =
                2 * season.harmonics + usize::from(steps.round() != (2 * season.harmonics) as f64);
            let back = |index: usize| rows.domain().upper(0) - period * index as f64 / count as f64;
            let x: Vec<f64> = (0..count).map(back).collect();
            let own = posterior.predict_component(&x, Component::Part(part))?;
            let count = x.len() as f64;
            let doubt = 2.0 * mean(&own.variance) / count;
            let bar = (share * mean_and_variance(&own.mean).1).max(CLEAR_POWER * doubt);
            let is_notable = |&harmonic: &u32| {
                let wave = |(x, mean): (&f64, &f64)| {
                    mean * Complex64::cis(TAU * f64::from(harmonic) * x / period)
                };
                harmonic == 1
                    || 2.0
                        * (x.iter().zip(&own.mean).map(wave).sum::<Complex64>() / count).norm_sqr()
                        > bar
            };
            all.push((1..=season.harmonics as u32).filter(is_notable).collect());
        }
    }
    Ok(all)
}
