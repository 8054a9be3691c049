//! Draws from the prior and the posterior.

use std::sync::Arc;

use faer::Mat;
use spectral_core::checks::{check_kernel_points, check_matrix_size};
use spectral_core::internal::ranges;
use spectral_core::linalg::add_scaled;
use spectral_core::{Domain, Generator, Points, Result};
use spectral_solvers::prior::{Request, planned};
use spectral_solvers::{Accuracy, Draws, Purpose, Sampler, Solver};

use super::predict::{Posterior, subtract_covariates};
use crate::assemble::check_points;
use crate::gp::Gp;
use crate::observations::{Data, Queries};

/// The neighbours solver gives the covariance of this many points, however they lie.
pub(super) const JOINT_NEIGHBOURS: usize = 90;
/// Above this many pairs of a row and a point, their covariance costs more than conditioning once for each draw.
const MAX_PAIRS: usize = 20_000_000;
/// Under conjugate gradients, a draw by Matheron's rule costs about as much as this many points of a covariance.
const SOLVES_PER_DRAW: usize = 4;

type Simulator<'a> = Box<dyn Fn(&mut Generator) -> Result<Vec<f64>> + 'a>;

fn collect(
    mean: &[f64],
    draws: usize,
    seed: u64,
    simulator: &dyn Fn(&mut Generator) -> Result<Vec<f64>>,
) -> Result<Mat<f64>> {
    let mut all = Mat::from_fn(mean.len(), draws, |i, _| mean[i]);
    let mut rng = Generator::new(seed);
    if !mean.is_empty() {
        for draw in 0..draws {
            add_scaled(all.col_as_slice_mut(draw), 1.0, &simulator(&mut rng)?);
        }
    }
    Ok(all)
}

pub(crate) fn sample_prior(gp: &Gp, x: Points, draws: usize, seed: u64) -> Result<Mat<f64>> {
    check_kernel_points(gp.kernel(), x)?;
    check_matrix_size(x.len().max(1), draws)?;
    if x.is_empty() {
        return Ok(Mat::zeros(0, draws));
    }
    let domain = &Domain::around(x)?.with_width();
    let accuracy = Accuracy::new(gp.tolerance, 0.0);
    let prior = planned(
        &gp.prior,
        &Request::new(domain, Purpose::Prediction, accuracy),
    )?;
    check_points(&*prior, x)?;
    let sampler = Sampler::new(&prior, x)?;
    collect(&vec![0.0; x.len()], draws, seed, &|rng| sampler.draw(rng))
}

impl Posterior {
    /// Draws of the function: a row for each point and a column for each draw.
    ///
    /// # Errors
    /// If the draws would be too large, and as [`predict`](Self::predict).
    pub fn sample<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        let queries = x.into();
        let x = queries.x;
        self.check_covariates(&queries)?;
        self.check(x)?;
        check_matrix_size(x.len().max(1), draws)?;
        if x.len() > Sampler::DENSE_POINTS || self.covariance_is_dear(x.len(), draws) {
            if let Some(source) = self
                .fit
                .solution
                .capabilities()
                .draws
                .filter(|source| source.covers(x))
            {
                return collect(
                    &self.predict_mean(queries.clone())?,
                    draws,
                    seed,
                    &self.by_weights(source, &queries)?,
                );
            }
            if let Some(data) = self.observations.data() {
                return self.by_matheron(data, &queries, draws, seed);
            }
        }
        let (mean, covariance) = self.predict_joint(queries)?;
        let sampler = Sampler::from_covariance(covariance)?;
        collect(&mean, draws, seed, &|rng| sampler.draw(rng))
    }

    fn covariance_is_dear(&self, points: usize, draws: usize) -> bool {
        let has_many_pairs = self.observations.rows * points > MAX_PAIRS;
        if self.report.solver == Solver::Neighbours {
            return points > JOINT_NEIGHBOURS;
        }
        if self.report.convergence.is_some() {
            return has_many_pairs || points > SOLVES_PER_DRAW * draws;
        }
        has_many_pairs && matches!(self.report.solver, Solver::StateSpace | Solver::Kronecker)
    }

    /// The solver's draws, plus draws of the trend's coefficients with the process's response to them.
    fn by_weights<'a>(
        &'a self,
        source: &'a dyn Draws,
        queries: &Queries<'a>,
    ) -> Result<Simulator<'a>> {
        let x = queries.x;
        let combination = &self.fit.combination;
        let coefficients = combination.mix().ncols() - 1;
        let mut loadings = Mat::zeros(x.len(), coefficients);
        if coefficients > 0 {
            for rows in ranges(x.len(), self.fit.solution.batch_size()) {
                let at = x.slice(rows.clone());
                let means = self.fit.solution.answer(&self.values_at(at))?.means;
                let mut differences = means - combination.functions(at).transpose();
                subtract_covariates(&mut differences, &queries.slice(rows.clone()).covariates);
                let mixed = combination.mixed(differences.as_ref());
                loadings
                    .subrows_mut(rows.start, rows.len())
                    .copy_from(mixed.subcols(1, coefficients));
            }
        }
        Ok(Box::new(move |rng| {
            let mut draw = source.deviation(x, &mut || rng.normal())?;
            for (j, z) in rng.normals(coefficients).into_iter().enumerate() {
                add_scaled(&mut draw, z, loadings.col_as_slice(j));
            }
            Ok(draw)
        }))
    }

    /// Matheron's rule: a prior draw, less the mean that data drawn along with it would give.
    fn by_matheron(
        &self,
        data: &Data,
        queries: &Queries,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        let x = queries.x;
        let both = [data.x().as_slice(), x.as_slice()].concat();
        let prior = Sampler::new(&self.assembly.prior, Points::whole(&both, x.dim()))?;
        let noise = self.working_noise(data, 0..data.rows());
        let deviation: Simulator = Box::new(|rng| {
            let mut y = prior.draw(rng)?;
            let mut draw = y.split_off(data.rows());
            y.iter_mut()
                .zip(&noise)
                .for_each(|(y, noise)| *y += noise.sqrt() * rng.normal());
            let fit = self.assembly.regression.solve_for(&self.fit, y)?;
            let drawn = Self {
                fit: Arc::new(fit),
                ..self.clone()
            };
            add_scaled(&mut draw, -1.0, &drawn.predict_mean(queries.clone())?);
            Ok(draw)
        });
        collect(
            &self.predict_mean(queries.clone())?,
            draws,
            seed,
            &deviation,
        )
    }
}
