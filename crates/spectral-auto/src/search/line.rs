//! The default model on a line: the bands, unless they leave structure that the learned density explains better.

use spectral_core::{Error, Parameter, Result};
use spectral_gp::Solver;

use super::bands::{self, Bands, PARAMETER_COST};
use super::evolutionary;
use super::task::Task;
use crate::estimate::Estimate;
use crate::residuals::{NOTABLE_CORRELATION, pattern};
use crate::structure::Shape;
use crate::warning::Warning;

/// The density's bound takes its Matérn's variance, lengthscale and smoothness as known, so they must be paid for.
const DENSITY_COST: f64 = 3.0 * PARAMETER_COST;
/// On more rows the density would take many times as long as the bands.
const RIVAL_ROWS: usize = 4000;
/// So many bands with envelopes of their own are a patchwork, which stands in for one spectrum that changes.
const PATCHWORK_BANDS: usize = 3;
/// With less noise than this a model passes through its rows. If they truly have none, each brings more log evidence
/// than the second number, since y has unit spread.
const NO_NOISE: f64 = 1e-3;
const NOISELESS_EVIDENCE: f64 = 0.5;

pub(super) fn default_model(task: &Task) -> Result<Estimate> {
    let Bands {
        mut estimate,
        evidence,
    } = bands::search(task)?;
    // Held parameters and a forced solver were given with the bands in mind.
    let is_free = task.held.values.is_empty() && task.options.solver == Solver::Auto;
    let is_free = is_free && !task.is_steady && !task.is_brief && task.data.covariates().is_empty();
    if is_free
        && task.data.rows() <= RIVAL_ROWS
        && !task.was_stopped()
        && leaves_structure(task, &estimate, evidence)?
    {
        match evolutionary::rival(task, estimate.trend) {
            Ok(Some((rival, bound))) if bound - DENSITY_COST > evidence => {
                return with_cost(task, rival, bound);
            }
            // A rival that cannot be solved has lost, like any among the bands.
            Ok(_) | Err(Error::NotPositiveDefinite) => {}
            Err(error) => return Err(error),
        }
    }
    estimate
        .warnings
        .extend(task.solver_warning(Solver::StateSpace));
    Ok(estimate)
}

/// The density, with what its bound lies below the height of its mean.
fn with_cost(task: &Task, density: Estimate, bound: f64) -> Result<Estimate> {
    let gp = density.structure.gp(1, &density.raw)?.trend(density.trend);
    let height = gp.condition(task.data)?.log_marginal_likelihood()
        + Parameter::log_prior(&gp.parameters(), &density.raw);
    Ok(Estimate {
        cost: height - bound + DENSITY_COST,
        ..density
    })
}

/// Whether the search ran out of work or made a patchwork, or its residuals hold a pattern in their values or in their size.
fn leaves_structure(task: &Task, estimate: &Estimate, evidence: f64) -> Result<bool> {
    let gp = estimate
        .structure
        .gp(1, &estimate.raw)?
        .trend(estimate.trend)
        .solver(Solver::StateSpace);
    // The residuals of a model that passes through its rows are only rounding. It is in doubt if it predicts poorly.
    if gp.value("noise_sd")? < NO_NOISE && task.data.sigma().is_none() {
        return Ok(evidence < NOISELESS_EVIDENCE * task.data.rows() as f64);
    }
    let is_local = |shape: &Shape| matches!(shape, Shape::Band(band) if band.envelope.is_some());
    let local_bands = estimate
        .structure
        .parts(1)
        .filter(|(shape, _)| is_local(shape))
        .count();
    if local_bands >= PATCHWORK_BANDS || estimate.warnings.contains(&Warning::WorkLimit) {
        return Ok(true);
    }
    let residuals = gp.condition(task.data)?.residuals()?;
    let sizes: Vec<f64> = residuals.iter().map(|residual| residual.abs()).collect();
    let x = task.data.x().as_slice();
    Ok([residuals, sizes]
        .iter()
        .any(|values| pattern(x, values, NOTABLE_CORRELATION).is_some()))
}
