//! A short cut for long series. One stretch gives nearly the right parameters, and its curvature scales with the rows, so
//! a few Newton steps on all of them finish the fit.

use faer::Mat;
use spectral_core::internal::{Cholesky, column, dot, quantile};
use spectral_core::{Parameter, Unit};

use super::{Trainer, is_free};
use crate::optimize::Optimum;
use crate::{Data, Likelihood, Solver, Stop};

const LEAST_ROWS: usize = 200_000;
/// The share of the rows in the stretch.
const SHARE: f64 = 1.0 / 24.0;
/// The stretch speaks for the whole only if it spans this many lengthscales.
const LEAST_SPAN: f64 = 30.0;
/// The fit is done when a further step promises fewer nats than this.
const MIN_GAIN: f64 = 0.01;

fn middle_stretch(data: &Data) -> Option<Data> {
    let x = data.x().as_slice();
    let at = |fraction| quantile(x.iter().copied().step_by(x.len() / 10_007), fraction);
    let stretch = at(0.5 - 0.5 * SHARE)..=at(0.5 + 0.5 * SHARE);
    data.select(&(0..x.len()).filter(|&row| stretch.contains(&x[row])).collect::<Vec<_>>()).ok()
}

/// A factor of `scale` times minus the Hessian among the `free` parameters.
fn curvature(likelihood: &Likelihood, raw: &[f64], free: &[usize], scale: f64) -> Option<Cholesky> {
    const STEP: f64 = 1e-4;
    let (center, mut matrix) = (likelihood.value_and_gradient(raw).ok()?.1, Mat::zeros(free.len(), free.len()));
    for (j, &index) in free.iter().enumerate() {
        let mut moved = raw.to_vec();
        moved[index] += STEP;
        let gradient = likelihood.value_and_gradient(&moved).ok()?.1;
        free.iter()
            .enumerate()
            .for_each(|(i, &other)| matrix[(i, j)] = scale * (center[other] - gradient[other]) / STEP);
    }
    Cholesky::new(matrix).ok()
}

impl Trainer<'_, '_> {
    /// The best point that the short cut reaches, where it applies. It ends with `IterationLimit` unless that is the top.
    pub(super) fn extrapolate(&mut self, whole: &Likelihood, parameters: &[Parameter]) -> Option<Optimum> {
        let free: Vec<usize> = (0..parameters.len()).filter(|&index| is_free(&parameters[index])).collect();
        let plain =
            self.gp.kernel().is_stationary() && parameters.iter().all(|parameter| parameter.prior_sd().is_none());
        let applies = |data: &&Data| data.rows() >= LEAST_ROWS && whole.solver() == Solver::StateSpace && plain;
        let data = self.source.data().filter(applies)?;
        let stretch = middle_stretch(data)?;
        let is_short = |raw: &[f64]| {
            let mut lengths =
                parameters.iter().zip(raw).filter(|(parameter, _)| matches!(parameter.unit(), Unit::Length(_)));
            lengths.all(|(_, raw)| LEAST_SPAN * raw.exp() < stretch.domain().width(0))
        };
        if free.is_empty() || !is_short(&parameters.iter().map(Parameter::raw).collect::<Vec<_>>()) {
            return None;
        }
        let part = whole.gp.clone().solver(Solver::StateSpace).likelihood(&stretch).ok()?;
        let pilot = self
            .climb(&part, parameters, self.gp.optimizer.min_gain(1e-3))
            .ok()
            .filter(|pilot| is_short(&pilot.raw))?;
        let factor = curvature(&part, &pilot.raw, &free, data.rows() as f64 / stretch.rows() as f64)?;
        let (mut raw, mut best) = (pilot.raw.clone(), None::<Optimum>);
        for _ in 0..6 {
            self.evaluations += 1;
            let higher = |next: &(f64, Vec<f64>)| best.as_ref().is_none_or(|best| next.0 > best.value);
            let Some((value, gradient)) = whole.value_and_gradient(&raw).ok().filter(higher) else { break };
            let slopes: Vec<f64> = free.iter().map(|&index| gradient[index]).collect();
            let step = factor.solve(column(&slopes));
            let stop = match pilot.stop {
                Stop::Observer => Stop::Observer,
                _ if 0.5 * dot(&slopes, step.col_as_slice(0)) < MIN_GAIN => Stop::Converged,
                _ => Stop::IterationLimit,
            };
            best = Some(Optimum { raw: raw.clone(), value, stop, evaluations: 0 });
            free.iter().zip(step.col_as_slice(0)).for_each(|(&index, step)| raw[index] += step);
            if stop != Stop::IterationLimit
                || free.iter().any(|&index| !parameters[index].raw_bounds().contains(&raw[index]))
            {
                break;
            }
        }
        best
    }
}
