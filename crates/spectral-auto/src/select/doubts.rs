//! Whether a level that wanders leaves enough unexplained to be worth the search over bands, which costs far more.

use spectral_core::internal::ranges;
use spectral_core::linalg::{add_scaled, dot};
use spectral_gp::{Data, Queries};

use super::left_out::tail_gain;
use super::problem::Problem;
use super::treatment::Treatment;
use super::trial::Trial;
use crate::error::Result;
use crate::search::wandering::strongest_tone;
use crate::structure::Shape;

/// What the bands might gain must exceed the first number of nats plus the second for each row. Beside seasons, whose
/// harmonics they would have to buy one by one, it is the second pair.
const PLAIN_BAR: (f64, f64) = (3.0, 0.02);
const SEASONAL_BAR: (f64, f64) = (12.0, 0.2);
/// Changes in variance and heavy tails are so common that, against the lower bar, they count for only this share.
const SCATTER_SHARE: f64 = 0.4;
/// What each coefficient of an autoregression, and each variance of a stretch, must bring.
const COEFFICIENT_COST: f64 = 2.0;
const MOST_LAGS: usize = 24;
const ROWS_PER_COEFFICIENT: usize = 8;
/// Counts of which a tenth are at most this are too few for any Gaussian.
const SMALL_COUNT: f64 = 5.0;
/// Larger ones may be Poisson's if their variance about the function is in this range of their mean.
const POISSON_DISPERSION: std::ops::Range<f64> = 0.7..1.6;
/// Fewer cannot show how they scatter, and a link would only make their trend exponential.
const FEWEST_LARGE_COUNTS: usize = 40;
/// A family of counts is also searched if one Matérn kernel brings it within this many nats.
const COUNT_SLACK: f64 = 8.0;

/// Each row's error given those before it, in its standard deviations.
pub(super) struct Innovations {
    /// The step of each row, from the first.
    pub cells: Vec<usize>,
    pub values: Vec<f64>,
}

impl Innovations {
    /// Holes are filled with the function's mean, so that the rows on both sides of one can be whitened.
    pub fn new(trial: &Trial) -> Result<Self> {
        let Trial {
            rows,
            posterior,
            estimate,
            ..
        } = trial;
        let step = match estimate.structure.parts(1).next() {
            Some((&Shape::Wander { step, .. }, _)) => step,
            _ => 1.0,
        };
        let first = rows.domain().lower(0);
        let cells: Vec<usize> = rows
            .x()
            .axis(0)
            .map(|x| ((x - first) / step).round() as usize)
            .collect();
        let count = cells[cells.len() - 1] + 1;
        if count == cells.len() {
            return Ok(Self {
                cells,
                values: posterior.residuals()?,
            });
        }
        let mut y = rows.y().to_vec();
        for (effect, column) in posterior.effects().mean.iter().zip(rows.covariates()) {
            add_scaled(&mut y, -effect, column);
        }
        let x: Vec<f64> = (0..count).map(|cell| first + step * cell as f64).collect();
        let holes: Vec<f64> = (0..count)
            .filter(|cell| cells.binary_search(cell).is_err())
            .map(|cell| x[cell])
            .collect();
        let zeros = vec![0.0; holes.len()];
        let plain = rows
            .covariates()
            .iter()
            .try_fold(Queries::from(&holes), |queries, _| {
                queries.with_covariate(&zeros)
            })?;
        let mut means = posterior.predict_mean(plain)?.into_iter();
        let filled = (0..count)
            .filter_map(|cell| {
                cells
                    .binary_search(&cell)
                    .map_or_else(|_| means.next(), |row| Some(y[row]))
            })
            .collect();
        let all = posterior
            .gp()
            .condition(&Data::from_vecs(x, 1, filled)?)?
            .residuals()?;
        Ok(Self {
            values: cells.iter().map(|&cell| all[cell]).collect(),
            cells,
        })
    }

    /// What the best autoregression would gain.
    fn correlation_gain(&self) -> f64 {
        let values = &self.values;
        let lags = MOST_LAGS.min(values.len() / ROWS_PER_COEFFICIENT);
        let correlations: Vec<f64> = (0..=lags)
            .map(|lag| dot(&values[lag..], values) / dot(values, values))
            .collect();
        let mut coefficients: Vec<f64> = Vec::new();
        let mut left = 1.0;
        let mut best: f64 = 0.0;
        for order in 1..=lags {
            let known: f64 = coefficients
                .iter()
                .zip(correlations[1..order].iter().rev())
                .map(|(a, b)| a * b)
                .sum();
            let reflection = (correlations[order] - known) / left;
            let mirrored: Vec<f64> = coefficients.iter().rev().copied().collect();
            add_scaled(&mut coefficients, -reflection, &mirrored);
            coefficients.push(reflection);
            left *= 1.0 - reflection * reflection;
            best =
                best.max(-0.5 * values.len() as f64 * left.ln() - COEFFICIENT_COST * order as f64);
        }
        best
    }

    /// What a variance for each of a few stretches would gain.
    fn variance_gain(&self) -> f64 {
        let fit = |values: &[f64]| {
            -0.5 * values.len() as f64 * (dot(values, values) / values.len() as f64).ln()
        };
        let count = self.values.len();
        let gain = |stretches: usize| {
            let own = ranges(count, count.div_ceil(stretches))
                .into_iter()
                .map(|rows| fit(&self.values[rows]) - COEFFICIENT_COST);
            own.sum::<f64>() + COEFFICIENT_COST - fit(&self.values)
        };
        [2, 4, 8, 16]
            .into_iter()
            .filter(|stretches| stretches * ROWS_PER_COEFFICIENT <= count)
            .map(gain)
            .fold(0.0, f64::max)
    }
}

impl Problem<'_, '_> {
    /// Whether a family of counts among these treatments might do better. Beside rich seasons, only small counts might.
    pub(super) fn may_be_counts(
        &self,
        best: &Trial,
        treatments: &[Treatment],
        is_rich: bool,
    ) -> Result<bool> {
        let counts: Vec<&Treatment> = treatments
            .iter()
            .filter(|treatment| treatment.family.is_discrete())
            .collect();
        if counts.is_empty()
            || is_rich
            || best.places.len() < FEWEST_LARGE_COUNTS
            || self.values().low <= SMALL_COUNT
        {
            return Ok(!counts.is_empty() && self.values().low <= SMALL_COUNT);
        }
        let scaling = &best.prepared.specification.scaling;
        let fitted = best.posterior.leave_one_out()?.mean;
        let dispersion = |(&place, &mean): (&usize, &f64)| {
            (self.y(place) - scaling.value(mean)).powi(2) / scaling.value(mean).max(1.0)
        };
        let dispersion =
            best.places.iter().zip(&fitted).map(dispersion).sum::<f64>() / fitted.len() as f64;
        let is_near = |treatment: &&Treatment| {
            self.first_trial(treatment)
                .is_ok_and(|own| own.evidence > best.evidence - COUNT_SLACK)
        };
        Ok(POISSON_DISPERSION.contains(&dispersion)
            || (best.estimate.structure.parts(1).count() == 2 && counts.iter().any(is_near)))
    }

    pub(super) fn has_doubts(&self, best: &Trial) -> Result<bool> {
        let innovations = Innovations::new(best)?;
        let is_seasonal = best
            .estimate
            .structure
            .parts(1)
            .any(|part| matches!(part.0, Shape::Season(_)));
        let (fixed, each) = if is_seasonal { SEASONAL_BAR } else { PLAIN_BAR };
        let bar = fixed + each * innovations.values.len() as f64;
        let tone =
            strongest_tone(&innovations.cells, &innovations.values).map_or(0.0, |tone| tone.1);
        let share = if is_seasonal { 1.0 } else { SCATTER_SHARE };
        let scatter = share
            * innovations
                .variance_gain()
                .max(tail_gain(&innovations.values)?);
        let gains = [tone, innovations.correlation_gain(), scatter];
        if gains.iter().any(|&gain| gain > bar) {
            return Ok(true);
        }
        let plain = best.treatment.changed(|plain| plain.in_steps = false);
        Ok(!is_seasonal
            && self
                .first_trial(&plain)
                .is_ok_and(|matern| matern.evidence > best.evidence + PLAIN_BAR.0))
    }
}
