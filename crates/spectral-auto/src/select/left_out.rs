//! What the errors of rows that are left out in turn say about the noise.

use spectral_core::Points;
use spectral_core::internal::{arg_max, quantile};
use spectral_gp::family::{Family, Gaussian, StudentT};

use super::trial::Trial;
use crate::error::Result;

/// A normal variable's standard deviation, over its median size.
pub(super) const SD_PER_MEDIAN: f64 = 1.4826;
/// Rows that the others predict this closely, in y's spread, have no noise whose tails could be heavy.
const NOISELESS_ERROR: f64 = 1e-3;
/// Heavy tails are tried if a Student-t with this freedom explains the residuals better by the second number of nats.
const TRIED_FREEDOM: f64 = 5.0;
const TAIL_GAIN: f64 = 1.0;
/// The largest errors, this share of all, are clustered if their nearest neighbours are among them more often than
/// chance, by the second number of standard deviations.
const LARGEST_SHARE: f64 = 0.2;
const CLUSTER_Z: f64 = 2.0;

/// How many nats better a Student-t explains these scores than a Gaussian.
pub(super) fn tail_gain(scores: &[f64]) -> Result<f64> {
    let count = scores.len() as f64;
    let total = |family: &dyn Family, scale: f64| {
        scores
            .iter()
            .map(|score| family.log_density(score / scale, 0.0))
            .sum::<f64>()
            - count * scale.ln()
    };
    let spread = (scores.iter().map(|score| score * score).sum::<f64>() / count).sqrt();
    let heavy = StudentT::new(TRIED_FREEDOM)?;
    Ok(
        total(&heavy, 0.9 * usual_size(scores)).max(total(&heavy, 0.8 * spread))
            - total(&Gaussian, spread),
    )
}

fn usual_size(scores: &[f64]) -> f64 {
    SD_PER_MEDIAN * quantile(scores.iter().map(|score| score.abs()), 0.5)
}

/// Each of the jury's errors when it is left out, and the same in its standard deviations.
pub(super) struct LeftOut {
    errors: Vec<f64>,
    pub scores: Vec<f64>,
}

impl LeftOut {
    pub fn new(trial: &Trial) -> Result<Self> {
        let prediction = trial.posterior.leave_one_out()?;
        let errors: Vec<f64> = trial
            .rows
            .y()
            .iter()
            .zip(&prediction.mean)
            .map(|(y, mean)| y - mean)
            .collect();
        let scores = errors
            .iter()
            .zip(&prediction.variance_obs)
            .map(|(error, variance)| error / variance.sqrt())
            .collect();
        Ok(Self { errors, scores })
    }

    pub fn usual_score(&self) -> f64 {
        usual_size(&self.scores)
    }

    pub fn has_heavy_tails(&self) -> Result<bool> {
        let is_noisy = quantile(self.errors.iter().map(|error| error.abs()), 0.5) > NOISELESS_ERROR;
        Ok(is_noisy && tail_gain(&self.scores)? > TAIL_GAIN)
    }

    /// Whether large errors lie side by side. The noise is then uneven, and those rows are no outliers.
    pub fn are_clustered(&self, x: Points) -> bool {
        let bar = quantile(
            self.scores.iter().map(|score| score.abs()),
            1.0 - LARGEST_SHARE,
        );
        let is_large = |row: &usize| self.scores[*row].abs() > bar;
        let nearest = |row: usize| {
            let distance = |other: usize| {
                x.point(row)
                    .iter()
                    .zip(x.point(other))
                    .map(|(a, b)| (a - b).powi(2))
                    .sum::<f64>()
            };
            arg_max((0..x.len()).map(|other| {
                if other == row {
                    f64::NEG_INFINITY
                } else {
                    -distance(other)
                }
            }))
        };
        let large: Vec<usize> = (0..x.len()).filter(is_large).collect();
        let pairs = large
            .iter()
            .map(|&row| nearest(row))
            .filter(is_large)
            .count() as f64;
        let expected = LARGEST_SHARE * large.len() as f64;
        pairs > expected + CLUSTER_Z * expected.sqrt()
    }
}
