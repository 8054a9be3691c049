//! The variance of a sum over some points.

use rayon::prelude::*;
use spectral_core::internal::{mean, mean_and_variance};
use spectral_core::linalg::dot;
use spectral_gp::Queries;

use super::member::Member;
use super::predict::Prediction;
use crate::error::Result;

/// The variance of the weights' sum over the points that lie after a step, from the probability that each does.
fn step_variance(shares: &[f64], weights: &[f64]) -> f64 {
    let mut points: Vec<(f64, f64)> = shares
        .iter()
        .copied()
        .zip(weights.iter().copied())
        .collect();
    points.sort_by(|a, b| b.0.total_cmp(&a.0));
    let (mut surer, mut square) = (0.0, 0.0);
    for (share, weight) in points {
        square += share * weight * (weight + 2.0 * surer);
        surer += weight;
    }
    (square - dot(shares, weights).powi(2)).max(0.0)
}

impl Member {
    /// Its prediction at each query, and the variance of their sum. The terms are correlated as the function is, and have
    /// the prediction's standard deviations unless others are given.
    pub fn sum(&self, queries: &Queries, sds: Option<&[f64]>) -> Result<(Prediction, f64)> {
        let (scaled, posteriors) = (self.specification.scaled(queries)?, self.posteriors()?);
        let (at, blame) = (scaled.queries()?, |error| {
            self.specification.in_data_units(error)
        });
        let each = posteriors
            .iter()
            .map(|own| own.predict(at.clone()))
            .collect::<spectral_core::Result<Vec<_>>>()
            .map_err(blame)?;
        let function = self.with_doubtful_steps(
            spectral_gp::Prediction::mixture(each.iter().map(|own| (1.0, own.clone()))),
            &scaled,
        );
        let whole = self.in_own_units(function.clone(), queries.exposure())?;
        let weights: Vec<f64> = match sds.or((!self.is_linear()).then_some(&whole.sd)) {
            Some(sds) => sds
                .iter()
                .zip(function.variance)
                .map(|(sd, own)| if own > 0.0 { sd / own.sqrt() } else { 0.0 })
                .collect(),
            None => vec![self.scaling().y_scale; queries.x().len()],
        };
        let sums = posteriors
            .par_iter()
            .zip(&each)
            .map(|(own, each)| own.sum_of(&at, &weights, each));
        let (means, variances): (Vec<f64>, Vec<f64>) =
            sums.collect::<spectral_core::Result<_>>().map_err(blame)?;
        let steps = self
            .doubtful_steps(&scaled)
            .map(|(size, shares)| size * size * step_variance(shares, &weights));
        Ok((
            whole,
            mean(&variances) + mean_and_variance(&means).1 + steps.sum::<f64>(),
        ))
    }
}
