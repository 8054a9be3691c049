//! The variance of a sum over some points.

use rayon::prelude::*;
use spectral_core::internal::mean_and_variance;
use spectral_core::linalg::dot;
use spectral_gp::{Posterior, Queries};

use super::member::Member;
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
    /// That of a sum whose terms have these standard deviations, or with none the function's own in y's units, and are
    /// correlated as the function is.
    pub fn variance_of_sum(&self, queries: &Queries, sds: Option<&[f64]>) -> Result<f64> {
        let weights: Vec<f64> = match sds {
            Some(sds) => sds
                .iter()
                .zip(self.function(queries)?.variance)
                .map(|(sd, own)| if own > 0.0 { sd / own.sqrt() } else { 0.0 })
                .collect(),
            None => vec![self.scaling().y_scale; queries.x().len()],
        };
        let scaled = self.specification.scaled(queries)?;
        let sum = |own: &Posterior| own.predict_sum(scaled.queries()?, &weights);
        let each = self
            .posteriors()?
            .par_iter()
            .map(sum)
            .collect::<spectral_core::Result<Vec<_>>>();
        let (means, variances): (Vec<f64>, Vec<f64>) = each
            .map_err(|error| self.specification.in_data_units(error))?
            .into_iter()
            .unzip();
        let steps = self
            .doubtful_steps(&scaled)
            .map(|(size, shares)| size * size * step_variance(shares, &weights));
        Ok(mean_and_variance(&variances).0 + mean_and_variance(&means).1 + steps.sum::<f64>())
    }
}
