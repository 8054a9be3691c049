//! Draws from the prior and the posterior.

use std::sync::Arc;

use faer::Mat;
use rand::RngExt;
use spectral_core::internal::{
    Generator, add_scaled, check_kernel_points, check_matrix_size, normal, normal_matrix, normals,
    pivoted_cholesky, points, product, ranges, rng,
};
use spectral_core::{Domain, Error, FeatureMap, Kernel, Points, Result};
use spectral_features::waves::LagSpectrum;
use spectral_features::{ProductFeatures, RegularFeatures, TrigPolynomial};

use super::predict::{Posterior, subtract_covariates};
use crate::assemble::{check_points, planned_prior};
use crate::gp::Gp;
use crate::observations::{Data, Queries};
use crate::planning::{Accuracy, Purpose, with_width};
use crate::prior::{Prior, Request};
use crate::report::Solver;
use crate::solver::{
    AxisKernel, Draws, NEIGHBOUR_DIM, Simulation, simulate_states, weighted_features,
};

/// Up to this many points, a draw comes from a factor of their covariance; up to the second, where nothing faster applies.
const DENSE_POINTS: usize = 2500;
const MAX_DENSE_POINTS: usize = 12_000;
/// On a map whose kernel is not stationary, more points are drawn block by block.
const MAX_DENSE_MAP_POINTS: usize = 5000;
/// The neighbours solver gives the covariance of this many points, however they lie.
const JOINT_NEIGHBOURS: usize = 90;
/// That factor leaves out variances below this share of the largest.
const DENSE_PIVOT: f64 = 1e-13;
/// A stationary kernel's waves are planned for these errors, on a line and on more axes, and number at most the third.
const LINE_TOLERANCE: f64 = 1e-10;
const SPATIAL_TOLERANCE: f64 = 1e-5;
const MAX_WAVES: usize = 1 << 20;
/// Waves are tried for the first error and accepted at the second, or at the third if a dense factor is out of reach.
const FINE_ERROR: f64 = 1e-9;
const ACCEPTED_ERROR: f64 = 1e-4;
const LAST_RESORT_ERROR: f64 = 0.05;
/// Above this many pairs of a row and a point, their covariance costs more than conditioning once for each draw.
const MAX_PAIRS: usize = 20_000_000;
/// Under conjugate gradients, a draw by Matheron's rule costs about as much as this many points of a covariance.
const SOLVES_PER_DRAW: usize = 4;

type Simulator<'a> = Box<dyn Fn(&mut Generator) -> Result<Vec<f64>> + 'a>;

fn by_covariance<'a>(covariance: Mat<f64>) -> Result<Simulator<'a>> {
    let (factor, defect) = pivoted_cholesky(covariance, DENSE_PIVOT);
    if defect.is_nan() {
        return Err(Error::NotPositiveDefinite);
    }
    Ok(Box::new(move |rng| {
        let z = normal_matrix(rng, factor.ncols(), 1);
        Ok(product(factor.as_ref(), z.as_ref())
            .col_as_slice(0)
            .to_vec())
    }))
}

/// Draws through a stationary kernel's spectrum, if that is accurate enough.
fn by_lags<'a>(
    kernel: &dyn Kernel,
    x: Points<'a>,
    domain: &Domain,
) -> Result<Option<Simulator<'a>>> {
    let tolerance = if x.dim() == 1 {
        LINE_TOLERANCE
    } else {
        SPATIAL_TOLERANCE
    };
    // A rough kernel's finest detail folds back onto the grid, which keeps the variance right.
    let accepted = if x.len() <= MAX_DENSE_POINTS {
        ACCEPTED_ERROR
    } else {
        LAST_RESORT_ERROR
    };
    let plan = LagSpectrum::plan(kernel, domain, tolerance, 1.0, MAX_WAVES)?;
    let Some(plan) = plan.filter(|plan| plan.error <= accepted) else {
        return Ok(None);
    };
    let variances = plan.grid.variances(kernel)?;
    Ok(Some(Box::new(move |rng| {
        let coefficients = variances
            .iter()
            .map(|variance| variance.sqrt() * normal(rng))
            .collect();
        TrigPolynomial::new(plan.grid.basis().clone(), coefficients)?
            .with_tolerance(FINE_ERROR)?
            .eval(x)
    })))
}

/// The features of a kernel that is a product over the axes.
fn product_features(prior: &Arc<dyn Prior>, x: Points, domain: &Domain) -> Result<ProductFeatures> {
    if x.dim() > 1 && !prior.kernel().is_separable() {
        let size = x.len() as f64;
        return Err(Error::TooLarge {
            what: "the points in a draw",
            size,
            limit: MAX_DENSE_POINTS,
            advice: "ask for fewer",
        });
    }
    let axis_features = |(axis, kernel): (usize, &AxisKernel)| {
        let features = |tolerance| {
            RegularFeatures::from_kernel(kernel, domain.lower(axis)..=domain.upper(axis), tolerance)
        };
        Ok(
            Box::new(features(FINE_ERROR).or_else(|_| features(ACCEPTED_ERROR))?)
                as Box<dyn FeatureMap>,
        )
    };
    ProductFeatures::new(
        AxisKernel::all(prior, domain)?
            .iter()
            .enumerate()
            .map(axis_features)
            .collect::<Result<_>>()?,
    )
}

/// The cheapest way to draw the prior at `x`.
fn prior_simulator<'a>(prior: &'a Arc<dyn Prior>, x: Points<'a>) -> Result<Simulator<'a>> {
    let kernel = prior.kernel();
    if let Some(waves) = prior
        .wave_form()
        .filter(|waves| waves.basis().domain().check(x).is_ok())
    {
        let factor = waves.factor()?;
        return Ok(Box::new(move |seeds| {
            let coefficients =
                factor.times(normal_matrix(&mut rng(seeds.random()), factor.rank(), 1).as_ref());
            TrigPolynomial::new(waves.basis().clone(), coefficients.col_as_slice(0).to_vec())?
                .eval(x)
        }));
    }
    if let Some(map) = prior.feature_form().map(|form| form.map()) {
        return Ok(Box::new(move |rng| {
            weighted_features(map, x, &normal_matrix(rng, map.rank(), 1))
        }));
    }
    if x.dim() == 1 && kernel.state_space_form().is_some() {
        return Ok(Box::new(move |rng| {
            simulate_states(kernel, x.as_slice(), rng)
        }));
    }
    if x.len() <= DENSE_POINTS {
        return by_covariance(kernel.matrix(x, x));
    }
    let domain = with_width(&Domain::around(x)?);
    if let Some(simulator) = by_lags(kernel, x, &domain)? {
        return Ok(simulator);
    }
    match product_features(prior, x, &domain) {
        Ok(features) => Ok(Box::new(move |rng| features.sample(rng.random()).eval(x))),
        Err(_)
            if x.len() <= MAX_DENSE_POINTS
                && (kernel.is_stationary()
                    || !(2..=NEIGHBOUR_DIM).contains(&x.dim())
                    || x.len() <= MAX_DENSE_MAP_POINTS) =>
        {
            by_covariance(kernel.matrix(x, x))
        }
        Err(_) if (2..=NEIGHBOUR_DIM).contains(&x.dim()) => {
            let simulation = Simulation::new(kernel, x, &domain)?;
            Ok(Box::new(move |rng| Ok(simulation.draw(|| normal(rng)))))
        }
        Err(error) => Err(error),
    }
}

fn collect(mean: &[f64], draws: usize, seed: u64, simulator: &Simulator) -> Result<Mat<f64>> {
    let mut all = Mat::from_fn(mean.len(), draws, |i, _| mean[i]);
    let mut rng = rng(seed);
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
    let domain = &with_width(&Domain::around(x)?);
    let accuracy = Accuracy {
        requested: gp.tolerance,
        noise_variance: 0.0,
    };
    let prior = planned_prior(
        gp,
        &Request {
            domain,
            summary_basis: None,
            purpose: Purpose::Prediction,
            accuracy,
        },
    )?;
    check_points(&*prior, x)?;
    collect(
        &vec![0.0; x.len()],
        draws,
        seed,
        &prior_simulator(&prior, x)?,
    )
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
        if x.len() > DENSE_POINTS || self.covariance_is_dear(x.len(), draws) {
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
        collect(&mean, draws, seed, &by_covariance(covariance)?)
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
        let coefficients = combination.mix.ncols() - 1;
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
            let mut draw = source.deviation(x, &mut || normal(rng))?;
            for (j, z) in normals(rng, coefficients).into_iter().enumerate() {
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
        let prior = prior_simulator(&self.assembly.prior, points(&both, x.dim()))?;
        let noise = self.working_noise(data, 0..data.rows());
        let deviation: Simulator = Box::new(|rng| {
            let mut y = prior(rng)?;
            let mut draw = y.split_off(data.rows());
            y.iter_mut()
                .zip(&noise)
                .for_each(|(y, noise)| *y += noise.sqrt() * normal(rng));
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
