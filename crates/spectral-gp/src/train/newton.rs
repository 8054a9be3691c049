//! A short cut for long series. One stretch gives nearly the right parameters, and its curvature scales with the rows, so
//! a few Newton steps on all of them finish the fit.

use spectral_core::internal::{Cholesky, column, dot, quantile};
use spectral_core::{Parameter, Unit};

use super::optimizer::{Optimizer, is_free};
use crate::assemble::observe_rows;
use crate::gp::Gp;
use crate::likelihood::{Effort, Evaluation, Likelihood};
use crate::observations::Data;
use crate::optimize::Optimum;
use crate::planning::Purpose;
use crate::report::{Solver, Stop};

/// On fewer rows, the plain optimiser is about as quick.
const LEAST_ROWS: usize = 200_000;
/// The share of the rows in the stretch.
const SHARE: f64 = 1.0 / 24.0;
/// The stretch speaks for the whole only if it spans this many lengthscales.
const LEAST_SPAN: f64 = 30.0;
/// The fit is done when a further step promises fewer nats than this.
const MIN_GAIN: f64 = 0.01;
/// The stretch is fitted more closely, since its errors are magnified on the whole.
const STRETCH_GAIN: f64 = 1e-3;
const MAX_STEPS: usize = 6;

fn middle_stretch(data: &Data) -> Option<Data> {
    let x = data.x().as_slice();
    let at = |fraction| quantile(x.iter().copied().step_by(x.len() / 10_007), fraction);
    let stretch = at(0.5 - 0.5 * SHARE)..=at(0.5 + 0.5 * SHARE);
    data.select(
        &(0..x.len())
            .filter(|&row| stretch.contains(&x[row]))
            .collect::<Vec<_>>(),
    )
    .ok()
}

/// The best point that the short cut reaches, where it applies. It ends with `IterationLimit` unless that is the top.
pub(super) fn finish(
    gp: &Gp,
    data: &Data,
    whole: &Likelihood,
    parameters: &[Parameter],
    optimizer: &mut Optimizer,
) -> Option<Optimum> {
    if data.rows() < LEAST_ROWS || whole.solver() != Solver::StateSpace {
        return None;
    }
    let free: Vec<usize> = (0..parameters.len())
        .filter(|&index| is_free(&parameters[index]))
        .collect();
    let has_priors = parameters
        .iter()
        .any(|parameter| parameter.prior_sd().is_some());
    if free.is_empty() || has_priors || !gp.kernel().is_stationary() {
        return None;
    }
    let stretch = middle_stretch(data)?;
    let is_short = |raw: &[f64]| {
        let mut lengths = parameters
            .iter()
            .zip(raw)
            .filter(|(parameter, _)| matches!(parameter.unit(), Unit::Length(_)));
        lengths.all(|(_, raw)| LEAST_SPAN * raw.exp() < stretch.domain().width(0))
    };
    if !is_short(&parameters.iter().map(Parameter::raw).collect::<Vec<_>>()) {
        return None;
    }
    let gp = gp.clone().solver(Solver::StateSpace);
    let part =
        Likelihood::planned(&gp, &observe_rows(&gp, &stretch).ok()?, Purpose::Training).ok()?;
    let pilot = optimizer
        .maximize(&part, parameters, gp.optimizer.min_gain(STRETCH_GAIN))
        .ok()?;
    // Those of the stretch are of no use to the whole.
    optimizer.sites = None;
    if !is_short(&pilot.raw) {
        return None;
    }
    let curvature = part
        .curvature(
            &pilot.raw,
            &free.iter().map(|&index| (index, 1.0)).collect::<Vec<_>>(),
        )
        .ok()?;
    let factor = Cholesky::new(curvature * (data.rows() as f64 / stretch.rows() as f64)).ok()?;
    let mut raw = pilot.raw;
    let mut best: Option<Optimum> = None;
    for _ in 0..MAX_STEPS {
        optimizer.evaluations += 1;
        let effort = Effort {
            gradient: true,
            start: optimizer.sites.as_ref(),
            tolerance: MIN_GAIN,
        };
        let Ok(Evaluation {
            value,
            gradient,
            sites,
        }) = whole.evaluate(&raw, effort)
        else {
            break;
        };
        optimizer.sites = sites;
        if best.as_ref().is_some_and(|best| value <= best.value) {
            break;
        }
        let slopes: Vec<f64> = free.iter().map(|&index| gradient[index]).collect();
        let step = factor.solve(column(&slopes));
        let stop = match pilot.stop {
            Stop::Observer => Stop::Observer,
            _ if 0.5 * dot(&slopes, step.col_as_slice(0)) < MIN_GAIN => Stop::Converged,
            _ => Stop::IterationLimit,
        };
        best = Some(Optimum {
            raw: raw.clone(),
            value,
            stop,
            evaluations: 0,
        });
        free.iter()
            .zip(step.col_as_slice(0))
            .for_each(|(&index, step)| raw[index] += step);
        let is_inside = free
            .iter()
            .all(|&index| parameters[index].raw_bounds().contains(&raw[index]));
        if stop != Stop::IterationLimit || !is_inside {
            break;
        }
    }
    best
}
