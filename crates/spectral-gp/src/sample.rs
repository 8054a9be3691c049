//! Draws from the prior and the posterior.

use faer::Mat;
use rand::RngExt;
use spectral_core::internal::{
    Generator, add_scaled, check_matrix_size, normal, normal_matrix, normals, pivoted_cholesky, points, product, rng,
};
use spectral_core::{Error, FeatureMap, Points, Result};
use spectral_features::internal::Lags;
use spectral_features::{ProductFeatures, RegularFeatures, TrigPolynomial};

use crate::query::Query;
use crate::solvers::grid::Line;
use crate::solvers::state_space;
use crate::solvers::weights::weighted_features;
use crate::{Data, Gp, Posterior, Solver};

/// Up to this many points, a draw comes from a factor of their covariance.
const DENSE: usize = 2500;
/// The same, where nothing faster applies.
const DENSE_AT_NEED: usize = 12_000;

type Simulator<'a> = Box<dyn Fn(&mut Generator) -> Result<Vec<f64>> + 'a>;

fn dense<'a>(covariance: Mat<f64>) -> Result<Simulator<'a>> {
    let (factor, defect) = pivoted_cholesky(covariance, 1e-13);
    if defect.is_nan() {
        return Err(Error::NotPositiveDefinite);
    }
    Ok(Box::new(move |rng| {
        Ok(product(factor.as_ref(), normal_matrix(rng, factor.ncols(), 1).as_ref()).col_as_slice(0).to_vec())
    }))
}

/// A way to draw the prior at `x`.
fn simulator<'a>(gp: &'a Gp, x: Points<'a>) -> Result<Simulator<'a>> {
    let kernel = gp.kernel();
    match (&gp.regular, &gp.features) {
        (Some(features), _) => return Ok(Box::new(move |rng| features.sample(rng.random()).eval(x))),
        (_, Some(map)) => {
            return Ok(Box::new(move |rng| weighted_features(&**map, x, &normal_matrix(rng, map.rank(), 1))));
        }
        _ if x.dim() == 1 && state_space::state_size(kernel).is_some() => {
            return Ok(Box::new(move |rng| state_space::simulate(kernel, x.as_slice(), rng)));
        }
        _ if x.len() <= DENSE => return dense(kernel.matrix(x, x)),
        _ => {}
    }
    let domain = Data::new(x, &vec![0.0; x.len()])?.solid_domain();
    let lags = Lags::plan(kernel, &domain, if x.dim() == 1 { 1e-10 } else { 1e-5 }, 1.0, 1 << 20)?;
    match lags {
        // A rough kernel's finest detail folds back onto the grid, which keeps the variance right.
        Some(plan) if plan.error <= if x.len() <= DENSE_AT_NEED { 1e-4 } else { 0.05 } => {
            let variances = plan.grid.variances(kernel)?;
            let coefficients =
                move |rng: &mut Generator| variances.iter().map(|variance| variance.sqrt() * normal(rng)).collect();
            return Ok(Box::new(move |rng| {
                TrigPolynomial::new(plan.grid.basis().clone(), coefficients(rng))?.with_tolerance(1e-9)?.eval(x)
            }));
        }
        _ => {}
    }
    let axis_features = |(axis, line): (usize, &Line)| {
        let features =
            |tolerance| RegularFeatures::from_kernel(line, domain.lower(axis)..=domain.upper(axis), tolerance);
        Ok(Box::new(features(1e-9).or_else(|_| features(1e-4))?) as Box<dyn FeatureMap>)
    };
    let product = match x.dim() == 1 || kernel.is_separable() {
        true => Line::all(&gp.state.kernel, &domain)?
            .iter()
            .enumerate()
            .map(axis_features)
            .collect::<Result<_>>()
            .and_then(ProductFeatures::new),
        false => Err(Error::TooLarge {
            what: "the points in a draw",
            size: x.len() as f64,
            limit: DENSE_AT_NEED,
            advice: "ask for fewer",
        }),
    };
    match product {
        Ok(features) => Ok(Box::new(move |rng| features.sample(rng.random()).eval(x))),
        Err(_) if x.len() <= DENSE_AT_NEED => dense(kernel.matrix(x, x)),
        Err(error) => Err(error),
    }
}

fn collect(mean: &[f64], draws: usize, seed: u64, simulator: &Simulator) -> Result<Mat<f64>> {
    let (mut all, mut rng) = (Mat::from_fn(mean.len(), draws, |i, _| mean[i]), rng(seed));
    for draw in 0..if mean.is_empty() { 0 } else { draws } {
        add_scaled(all.col_as_slice_mut(draw), 1.0, &simulator(&mut rng)?);
    }
    Ok(all)
}

pub(crate) fn prior(gp: &Gp, x: Points, draws: usize, seed: u64) -> Result<Mat<f64>> {
    gp.check_points(x)?;
    check_matrix_size(x.len().max(1), draws)?;
    collect(&vec![0.0; x.len()], draws, seed, &simulator(gp, x)?)
}

pub(crate) fn posterior(posterior: &Posterior, x: Points, draws: usize, seed: u64) -> Result<Mat<f64>> {
    posterior.check(x)?;
    check_matrix_size(x.len().max(1), draws)?;
    let (report, rows) = (posterior.report(), posterior.solved.moments().rows);
    // Under conjugate gradients, a point of the covariance costs one solve, and a draw by Matheron's rule several.
    let visits_rows = (report.convergence.is_some() && (x.len() > 4 * draws || rows * x.len() > 20_000_000))
        || (matches!(report.solver, Solver::StateSpace | Solver::Kronecker) && rows * x.len() > 20_000_000);
    let by_covariance = || {
        let (mean, covariance) = posterior.predict_joint(x)?;
        collect(&mean, draws, seed, &dense(covariance)?)
    };
    if x.len() <= DENSE && !visits_rows {
        return by_covariance();
    }
    let mean = posterior.predict_mean(x)?;
    if posterior.solved.deviation(x, &mut rng(0)).is_some() {
        return collect(&mean, draws, seed, &by_weights(posterior, x)?);
    }
    let Some(data) = &posterior.data else { return by_covariance() };
    // Matheron's rule: a prior draw, less the mean that data drawn along with it would give.
    let (gp, both) = (posterior.gp(), [data.x().as_slice(), x.as_slice()].concat());
    let (prior, noise) = (simulator(gp, points(&both, x.dim()))?, gp.state.noise.variances(data, 0..rows));
    let quiet = gp.clone().noise_sd(gp.state.noise.sd.max(1e-150));
    let deviation: Simulator = Box::new(|rng| {
        let mut y = prior(rng)?;
        let mut draw = y.split_off(rows);
        y.iter_mut().zip(&noise).for_each(|(y, noise)| *y += noise.sqrt() * normal(rng));
        add_scaled(&mut draw, -1.0, &quiet.condition(&data.with_y(y)?)?.predict_mean(x)?);
        Ok(draw)
    });
    collect(&mean, draws, seed, &deviation)
}

/// Draws of the weights, plus draws of the trend's coefficients with the process's response to them.
fn by_weights<'a>(posterior: &'a Posterior, x: Points<'a>) -> Result<Simulator<'a>> {
    let trend = &posterior.trend;
    let mut loadings = Mat::zeros(x.len(), trend.basis.columns - 1);
    for rows in
        spectral_core::internal::ranges(if loadings.ncols() > 0 { x.len() } else { 0 }, posterior.solved.batch())
    {
        let at = x.slice(rows.clone());
        let mut means = posterior.solved.answer(&Query::values(posterior.gp().kernel(), at))?.means;
        (1..means.ncols())
            .for_each(|j| (0..at.len()).for_each(|i| means[(i, j)] -= trend.basis.function(at.point(i), j)));
        loadings
            .subrows_mut(rows.start, rows.len())
            .copy_from(trend.combine(means.as_ref()).subcols(1, trend.basis.columns - 1));
    }
    Ok(Box::new(move |rng| {
        let mut draw = posterior
            .solved
            .deviation(x, rng)
            .unwrap_or(Err(Error::Unsupported("these points lie outside the waves' domain")))?;
        normals(rng, loadings.ncols())
            .iter()
            .enumerate()
            .for_each(|(j, &z)| add_scaled(&mut draw, z, loadings.col_as_slice(j)));
        Ok(draw)
    }))
}
