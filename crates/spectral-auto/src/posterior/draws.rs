//! Draws of whole functions.

use spectral_core::checks::check_matrix_size;
use spectral_core::linalg::add_scaled;
use spectral_core::{Generator, Mat};
use spectral_gp::{Component, Posterior, Queries, Solver};

use super::drawing::Drawing;
use super::member::Member;
use crate::error::Result;

/// A level that wanders has no mean to vary about, so its draws start from the fitted function at the first row.
fn anchored_prior(
    posterior: &Posterior,
    queries: &Queries,
    draws: usize,
    seed: u64,
) -> spectral_core::Result<Mat<f64>> {
    const FIRST_ROW: [f64; 1] = [-1.0];
    let x = [&FIRST_ROW, queries.x().as_slice()].concat();
    let prior = posterior
        .gp()
        .clone()
        .solver(Solver::Auto)
        .sample(&x, draws, seed)?;
    let neutral = queries
        .covariates()
        .iter()
        .try_fold(Queries::from(&FIRST_ROW), |start, _| {
            start.with_covariate(&[0.0])
        })?;
    let mut mean = vec![posterior.predict_mean(neutral)?[0]; queries.x().len()];
    for (effect, column) in posterior.effects().mean.iter().zip(queries.covariates()) {
        add_scaled(&mut mean, *effect, column);
    }
    Ok(Mat::from_fn(mean.len(), draws, |i, j| {
        mean[i] + prior[(i + 1, j)] - prior[(0, j)]
    }))
}

impl Member {
    /// Deals the draws among the posteriors, and gives them in the data's units.
    pub fn draw(&self, queries: &Queries, drawing: Drawing) -> Result<Mat<f64>> {
        let Drawing {
            count: draws, seed, ..
        } = drawing;
        let points = queries.x().len();
        check_matrix_size(points.max(1), draws)?;
        let scaled = self.specification.scaled(queries)?;
        let posteriors = self.posteriors()?;
        let mut all = Mat::zeros(points, draws);
        for (index, posterior) in posteriors.iter().enumerate().take(draws) {
            let count = (draws - index).div_ceil(posteriors.len());
            let seed = seed ^ (index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let own = match drawing.is_prior {
                true => self.prior_draws(posterior, &scaled.queries()?, count, seed),
                false => posterior.sample(scaled.queries()?, count, seed),
            };
            let own = own.map_err(|error| self.specification.in_data_units(error))?;
            for j in 0..count {
                all.col_mut(index + j * posteriors.len())
                    .copy_from(own.col(j));
            }
        }
        let mut rng = Generator::new(!seed);
        for (size, shifted) in self.doubtful_steps(&scaled) {
            for j in 0..draws {
                let place = rng.uniform();
                let values = all.col_as_slice_mut(j).iter_mut().zip(shifted);
                values.for_each(|(value, &share)| {
                    *value += size * (f64::from(share > place) - share)
                });
            }
        }
        if self.is_linear() && queries.exposure().is_none() && !drawing.are_observations {
            for j in 0..draws {
                all.col_as_slice_mut(j)
                    .iter_mut()
                    .for_each(|value| *value = self.scaling().value(*value));
            }
            return Ok(all);
        }
        let (function, unit) = (self.function(queries)?, self.scaling().y_scale);
        let mean: Vec<f64> = function.mean.iter().map(|own| unit * own).collect();
        drawing.finished(
            all * unit,
            &mean,
            &self.observed(function, queries.exposure())?,
            self.estimate.scale_doubt,
        )
    }

    fn prior_draws(
        &self,
        posterior: &Posterior,
        queries: &Queries,
        draws: usize,
        seed: u64,
    ) -> spectral_core::Result<Mat<f64>> {
        if self.estimate.structure.wanders() {
            return anchored_prior(posterior, queries, draws, seed);
        }
        let prior = posterior.gp().sample(queries.x(), draws, seed)?;
        let mut mean = posterior
            .predict_component(queries.x(), Component::Trend)?
            .mean;
        for (effect, column) in posterior.effects().mean.iter().zip(queries.covariates()) {
            add_scaled(&mut mean, *effect, column);
        }
        Ok(Mat::from_fn(mean.len(), draws, |i, j| {
            mean[i] + prior[(i, j)]
        }))
    }
}
