//! Draws of a record's whole function: a draw from the base, stretched along its features and moved to meet the rows.

use spectral_core::checks::check_matrix_size;
use spectral_core::internal::ranges;
use spectral_core::linalg::{Cholesky, add_product, product};
use spectral_core::{Generator, Mat, Result};
use spectral_gp::Queries;
use spectral_solvers::{Query, Sampler};

use crate::basis::LEFT_SHARE;
use crate::record::{Record, Solved};
use crate::summary::MOST_COLUMNS;

/// Features are worked out for so many points at a time.
const BATCH: usize = 4096;

impl Record<'_> {
    /// New records about zero, at a scale of 1.
    fn prior_draws(&self, x: &[f64], draws: usize, seed: u64) -> Result<Mat<f64>> {
        let population = self.population;
        let (nodes, size) = (population.basis.nodes.len(), population.basis.size());
        let all = population
            .base
            .sample(&[&population.basis.nodes, x].concat(), draws, seed)?;
        let weights = product(population.basis.loadings.transpose(), all.get(..nodes, ..));
        let identity = Mat::<f64>::identity(size, size);
        let whole = &self.covariance * (1.0 - LEFT_SHARE) + &identity * LEFT_SHARE;
        let stretch = (Cholesky::new(whole)?.lower() - identity) / (1.0 - LEFT_SHARE);
        let change = product(stretch.as_ref(), weights.as_ref());
        let mut values = all.get(nodes.., ..).to_owned();
        for points in ranges(x.len(), BATCH) {
            let features = population
                .basis
                .at(population.base.kernel(), &x[points.clone()]);
            add_product(
                values.get_mut(points, ..),
                1.0,
                features.as_ref(),
                change.as_ref(),
            );
        }
        Ok(values)
    }

    /// Draws less their mean, at a scale of 1: from their covariance if they outnumber the points, or else by Matheron's rule.
    fn deviations(&self, queries: &Queries, draws: usize, rng: &mut Generator) -> Result<Mat<f64>> {
        let (population, x) = (self.population, queries.x().as_slice());
        if (1..draws.min(Sampler::DENSE_POINTS)).contains(&x.len()) {
            let sampler =
                Sampler::from_covariance(self.answer(queries, 0..x.len(), true)?.covariance)?;
            let each = (0..draws)
                .map(|_| sampler.draw(rng))
                .collect::<Result<Vec<_>>>()?;
            return Ok(Mat::from_fn(x.len(), draws, |i, j| each[j][i]));
        }
        let Some((rows, _)) = &self.given else {
            return self.prior_draws(x, draws, rng.seed());
        };
        let both = [x, rows.data.x().as_slice()].concat();
        let prior = self.prior_draws(&both, draws, rng.seed())?;
        let noise = rows.setting(population).noise();
        let mut all = prior.get(..x.len(), ..).to_owned();
        for own in ranges(draws, MOST_COLUMNS) {
            let normals = rng.normal_matrix(noise.len(), own.len());
            let entry = |i: usize, j: usize| {
                prior[(x.len() + i, own.start + j)] + noise[i].sqrt() * normals[(i, j)]
            };
            let values = Mat::from_fn(noise.len(), own.len(), entry);
            let solved = Solved::new(
                rows.setting(population).solve(&[&values, &rows.features])?,
                &self.covariance,
            )?;
            for points in ranges(x.len(), solved.batch_size()) {
                let (kernel, x) = (population.base.kernel(), &x[points.clone()]);
                let query = Query::values(kernel, x.into());
                let (means, _) = solved.answer(&query, &population.basis.at(kernel, x))?;
                let mut part = all.get_mut(points, own.clone());
                part -= means.get(.., ..own.len());
            }
        }
        Ok(all)
    }

    /// Draws of the function, with a row for each point and a column for each draw. For a new record, each is another.
    ///
    /// # Errors
    /// If the draws would be too large, and as [`predict`](Self::predict).
    pub fn sample<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        let (queries, mut rng) = (x.into(), Generator::new(seed));
        self.check(&queries)?;
        check_matrix_size(queries.x().len().max(1), draws)?;
        let mut all = self.deviations(&queries, draws, &mut rng)?;
        for mut own in all.col_iter_mut() {
            own *= (self.variance() * self.scales().leading().draw(&mut rng)).sqrt();
        }
        let root = Cholesky::new(self.population.uncertainty.clone())?.lower();
        let shifts = product(
            root.as_ref(),
            rng.normal_matrix(root.nrows(), draws).as_ref(),
        );
        for points in self.batches(queries.x().len()) {
            let own = self.answer(&queries, points.clone(), false)?;
            let mut part = all.get_mut(points, ..);
            add_product(part.as_mut(), 1.0, own.loadings.as_ref(), shifts.as_ref());
            part += Mat::from_fn(own.own.len(), draws, |i, _| own.shared[i] + own.own[i]);
        }
        Ok(all)
    }
}
