//! A short cut for long series. One stretch, or the means of bins, gives nearly the right parameters and curvature, so
//! a few Newton steps on all the rows finish the fit.

use std::ops::RangeInclusive;

use faer::Mat;
use spectral_core::internal::{mean, mean_and_variance, quantile};
use spectral_core::linalg::{Cholesky, column, dot};
use spectral_core::{Parameter, Unit};
use spectral_solvers::{Purpose, Solver};

use super::optimizer::{Optimizer, is_free};
use crate::assemble::observe_rows;
use crate::gp::Gp;
use crate::likelihood::{Effort, Evaluation, Likelihood};
use crate::observations::Data;
use crate::optimize::Optimum;
use crate::report::Stop;

/// On fewer rows, the plain optimiser is about as quick.
const LEAST_ROWS: usize = 200_000;
/// The share of the rows in the stretch.
const SHARE: f64 = 1.0 / 24.0;
/// The stretch speaks for the whole only if it spans this many lengthscales.
const LEAST_SPAN: f64 = 30.0;
/// The fit is done when a further step promises fewer nats than this.
const MIN_GAIN: f64 = 0.01;
/// A guide is fitted more closely, since a stretch's errors are magnified on the whole.
const GUIDE_GAIN: f64 = 1e-3;
/// So many bins are quick to filter. The scatter within them may exceed that between neighbouring rows
/// by the second share, which is several standard errors.
const BINS: usize = 20_000;
const LOST_SIGNAL: f64 = 0.01;
const MAX_STEPS: usize = 6;

fn middle_range(data: &Data) -> RangeInclusive<f64> {
    let x = data.x().as_slice();
    let at = |fraction| quantile(x.iter().copied().step_by(x.len() / 10_007), fraction);
    at(0.5 - 0.5 * SHARE)..=at(0.5 + 0.5 * SHARE)
}

/// The top of a small stand-in for the rows, and the curvature that the whole has there.
type Guide = (Optimum, Mat<f64>);

struct Guides<'a> {
    gp: Gp,
    data: &'a Data,
    parameters: &'a [Parameter],
    free: &'a [usize],
}

impl Guides<'_> {
    fn fit(
        &self,
        rows: &Data,
        start: &[Parameter],
        optimizer: &mut Optimizer,
    ) -> Option<(Optimum, Likelihood)> {
        let gp = &self.gp;
        let part =
            Likelihood::planned(gp, &observe_rows(gp, rows).ok()?, Purpose::Training).ok()?;
        let top = optimizer
            .maximize(&part, start, gp.optimizer.min_gain(GUIDE_GAIN))
            .ok()?;
        // Those of a part are of no use to the whole.
        optimizer.sites = None;
        Some((top, part))
    }

    fn curvature(&self, part: &Likelihood, raw: &[f64]) -> Option<Mat<f64>> {
        let free: Vec<_> = self.free.iter().map(|&index| (index, 1.0)).collect();
        part.curvature(raw, &free).ok()
    }

    /// For a rough series. The curvature scales with the rows.
    fn stretch(&self, optimizer: &mut Optimizer) -> Option<Guide> {
        let is_short = |raw: &[f64], width: f64| {
            let mut lengths = self
                .parameters
                .iter()
                .zip(raw)
                .filter(|(parameter, _)| matches!(parameter.unit(), Unit::Length(_)));
            lengths.all(|(_, raw)| LEAST_SPAN * raw.exp() < width)
        };
        let range = middle_range(self.data);
        let width = range.end() - range.start();
        if !is_short(
            &self
                .parameters
                .iter()
                .map(Parameter::raw)
                .collect::<Vec<_>>(),
            width,
        ) {
            return None;
        }
        let x = self.data.x().as_slice();
        let rows: Vec<usize> = (0..x.len())
            .filter(|&row| range.contains(&x[row]))
            .collect();
        let (top, part) = self.fit(&self.data.select(&rows).ok()?, self.parameters, optimizer)?;
        if !is_short(&top.raw, width) {
            return None;
        }
        let curvature = self.curvature(&part, &top.raw)?;
        Some((top, curvature * (x.len() as f64 / rows.len() as f64)))
    }

    /// For a smooth series in order. The means of runs of rows tell the kernel, and the scatter about them tells the noise.
    fn bins(&self, optimizer: &mut Optimizer) -> Option<Guide> {
        let (x, y) = (self.data.x().as_slice(), self.data.y());
        let noise = &self.gp.noise;
        let is_plain = noise.family.is_none()
            && noise.is_even(Some(self.data))
            && self.data.covariates().is_empty();
        if !(is_plain && noise.count() == 1 && x.is_sorted()) {
            return None;
        }
        let size = y.len() / BINS;
        let (means, variances): (Vec<f64>, Vec<f64>) =
            y.chunks_exact(size).map(mean_and_variance).unzip();
        let freedom = (means.len() * (size - 1)) as f64;
        let scatter = variances.iter().sum::<f64>() * size as f64 / freedom;
        let steps: f64 = y.windows(2).map(|pair| (pair[1] - pair[0]).powi(2)).sum();
        let loses_only_noise = scatter < (1.0 + LOST_SIGNAL) * 0.5 * steps / y.len() as f64;
        let last = self.parameters.len() - 1;
        let is_learned = is_free(&self.parameters[last]);
        let log_sd = if is_learned {
            0.5 * scatter.ln()
        } else {
            self.parameters[last].raw()
        };
        if !(loses_only_noise
            && log_sd.is_finite()
            && self.parameters[last].raw_bounds().contains(&log_sd))
        {
            return None;
        }
        let mut start = self.parameters.to_vec();
        let sd = log_sd.exp() / (size as f64).sqrt();
        start[last] = Parameter::positive("noise_sd", sd).with_bounds(sd..=sd);
        let centres = x.chunks_exact(size).map(mean).collect();
        let (mut top, part) =
            self.fit(&Data::from_vecs(centres, 1, means).ok()?, &start, optimizer)?;
        let mut curvature = self.curvature(&part, &top.raw)?;
        if is_learned {
            let place = self.free.len() - 1;
            curvature[(place, place)] += 2.0 * freedom;
        }
        top.raw[last] = log_sd;
        Some((top, curvature))
    }
}

/// The best point that the short cut reaches, where it applies. It ends with `IterationLimit` unless that is the top.
pub(super) fn finish(
    gp: &Gp,
    data: &Data,
    whole: &Likelihood,
    parameters: &[Parameter],
    optimizer: &mut Optimizer,
) -> Option<Optimum> {
    if data.rows() < LEAST_ROWS || whole.solver() != Solver::StateSpace || data.records().is_some()
    {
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
    let guides = Guides {
        gp: gp.clone().solver(Solver::StateSpace),
        data,
        parameters,
        free: &free,
    };
    let (pilot, curvature) = guides
        .stretch(optimizer)
        .or_else(|| guides.bins(optimizer))?;
    let factor = Cholesky::new(curvature).ok()?;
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
