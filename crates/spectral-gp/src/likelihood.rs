use std::cell::RefCell;
use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{check_equal, check_finite, positive, require};
use spectral_core::internal::Lazy;
use spectral_core::linalg::add_scaled;
use spectral_core::{Error, Observer, Parameter, Result};
use spectral_solvers::prior::Prior;
use spectral_solvers::{Purpose, Solver};

use crate::assemble::Assembly;
use crate::gp::{Gp, moved};
use crate::observations::{Matcher, NoiseModel, Observations, Sites};
use crate::optimize::{Lbfgs, Optimum};

/// Curvature comes from differences of the gradient over this share of each parameter's scale.
const CURVATURE_STEP: f64 = 1e-4;
/// A step that spans more than so many widths of the peak is taken again, over the second number.
const LONGEST_CURVATURE_STEP: f64 = 2.0;
const SHORTENED_CURVATURE_STEP: f64 = 0.2;
/// A family's sites are matched to this for each row, unless an optimiser says that it needs less.
const MISMATCH_PER_ROW: f64 = 1e-11;
/// For an optimiser, they are matched to this share of the least gain that it cares for.
const MISMATCH_SHARE: f64 = 0.2;

/// From raw values to a log density and its gradient.
type LogPrior<'a> = dyn Fn(&[f64]) -> (f64, Vec<f64>) + 'a;

/// The log marginal likelihood of fixed data, as a function of the raw values of [`Gp::parameters`].
///
/// The solver and its grid are chosen once, for the parameters that the model had. Under the iterative solver it is the
/// sum of the likelihoods of blocks of rows. Under a [family](Gp::family) it is the evidence lower bound.
pub struct Likelihood {
    pub(crate) assembly: Assembly,
    noise: NoiseModel,
    prior_parameters: usize,
    /// Under a family, sites for the plan's rows, and those matched from them at the model's own parameters.
    guessed: Option<Sites>,
    settled: Lazy<Result<Sites>>,
    /// The mismatch that sites may keep, if that was given.
    mismatch: Option<f64>,
}

/// The likelihood at one point.
pub(crate) struct Evaluation {
    pub value: f64,
    /// Empty unless it was asked for.
    pub gradient: Vec<f64>,
    pub sites: Option<Sites>,
}

/// What an evaluation needs.
#[derive(Clone, Copy)]
pub(crate) struct Effort<'a> {
    pub gradient: bool,
    /// Sites to start from, and the mismatch that they may keep.
    pub start: Option<&'a Sites>,
    pub tolerance: f64,
}

impl Likelihood {
    pub(crate) fn planned(gp: &Gp, observations: &Observations, purpose: Purpose) -> Result<Self> {
        Ok(Self::new(
            gp,
            observations,
            Assembly::new(gp, observations, purpose)?,
        ))
    }

    pub(crate) fn new(gp: &Gp, observations: &Observations, assembly: Assembly) -> Self {
        Self {
            guessed: observations
                .sites
                .as_ref()
                .map(|sites| assembly.regression.in_plan_order(sites)),
            settled: Lazy::default(),
            mismatch: None,
            prior_parameters: gp.prior.raw_values().len(),
            noise: gp.noise.clone(),
            assembly,
        }
    }

    /// Under a family, lets its value be off by about so many nats, which takes fewer solves.
    #[must_use]
    pub fn to_within(self, nats: f64) -> Self {
        Self {
            mismatch: Some(nats),
            ..self
        }
    }

    /// The solver in use.
    pub fn solver(&self) -> Solver {
        self.assembly.regression.plan.solver()
    }

    fn model_at(&self, raw: &[f64]) -> Result<(Arc<dyn Prior>, NoiseModel)> {
        check_equal(
            "raw values, one for each parameter",
            self.prior_parameters + self.noise.count(),
            raw.len(),
        )?;
        let (prior, noise) = raw.split_at(self.prior_parameters);
        Ok((
            moved(&*self.assembly.prior, prior),
            self.noise.with_raw_values(noise),
        ))
    }

    /// Its value.
    ///
    /// # Errors
    /// If `raw` has another length than the parameters, or the covariance cannot be factored there.
    pub fn value(&self, raw: &[f64]) -> Result<f64> {
        Ok(self.evaluate(raw, self.closely(false)?)?.value)
    }

    /// Its value and gradient.
    ///
    /// # Errors
    /// As [`value`](Self::value).
    pub fn value_and_gradient(&self, raw: &[f64]) -> Result<(f64, Vec<f64>)> {
        let Evaluation {
            value, gradient, ..
        } = self.evaluate(raw, self.closely(true)?)?;
        Ok((value, gradient))
    }

    /// The effort for a caller who may be one of many. All start from the same sites, so their order cannot matter.
    fn closely(&self, gradient: bool) -> Result<Effort<'_>> {
        let regression = &self.assembly.regression;
        let mut effort = Effort {
            gradient,
            start: None,
            tolerance: 0.0,
        };
        if let Some(guessed) = &self.guessed {
            let finest = MISMATCH_PER_ROW * guessed.values.len() as f64;
            effort.tolerance = self.mismatch.unwrap_or(0.0).max(finest);
            let settle = || match Matcher::new(regression, &self.assembly.prior, &self.noise) {
                Some(matcher) => Ok(matcher.run(guessed.clone(), effort.tolerance)?.sites),
                None => Ok(guessed.clone()),
            };
            effort.start = Some(self.settled.get_or(settle).as_ref().map_err(Clone::clone)?);
        }
        Ok(effort)
    }

    pub(crate) fn evaluate(&self, raw: &[f64], effort: Effort) -> Result<Evaluation> {
        let (prior, noise) = self.model_at(raw)?;
        let regression = &self.assembly.regression;
        let mut gradient = Vec::new();
        let start = effort.start.or(self.guessed.as_ref());
        let (value, sites) = match Matcher::new(regression, &prior, &noise).zip(start) {
            Some((matcher, start)) => {
                let matched = matcher.run(start.clone(), effort.tolerance)?;
                if effort.gradient {
                    gradient = matcher.gradient(&matched, self.prior_parameters)?;
                }
                (matched.fit.log_likelihood, Some(matched.sites))
            }
            None => {
                let fit = regression.solve(prior, &noise)?;
                if effort.gradient {
                    gradient = regression.gradient(&fit, self.prior_parameters, &noise)?;
                }
                (fit.log_likelihood, None)
            }
        };
        if check_finite("the gradient", &gradient, 1).is_ok() {
            Ok(Evaluation {
                value,
                gradient,
                sites,
            })
        } else {
            Err(Error::NotPositiveDefinite)
        }
    }

    /// Maximises it plus a log prior, which gives its value and gradient, from the parameters' values and within their
    /// bounds. Under a family each step starts from the best one's sites, which is far quicker than separate calls.
    ///
    /// # Errors
    /// As [`value`](Self::value), at the start.
    pub fn maximize(
        &self,
        parameters: &[Parameter],
        log_prior: &LogPrior,
        optimizer: Lbfgs,
        observer: Option<Observer>,
    ) -> Result<Optimum> {
        Ok(self.climb(parameters, log_prior, optimizer, observer)?.0)
    }

    /// The same, with a family's sites at the best point.
    pub(crate) fn climb(
        &self,
        parameters: &[Parameter],
        log_prior: &LogPrior,
        optimizer: Lbfgs,
        observer: Option<Observer>,
    ) -> Result<(Optimum, Option<Sites>)> {
        let optimizer = if self.has_family() {
            optimizer.for_family()
        } else {
            optimizer
        };
        let best = RefCell::new((f64::NEG_INFINITY, None));
        let objective = |raw: &[f64]| {
            let mut best = best.borrow_mut();
            let effort = Effort {
                gradient: true,
                start: best.1.as_ref(),
                tolerance: MISMATCH_SHARE * optimizer.least_gain(),
            };
            let mut next = self.evaluate(raw, effort)?;
            if next.value > best.0 {
                *best = (next.value, next.sites);
            }
            let (value, slopes) = log_prior(raw);
            add_scaled(&mut next.gradient, 1.0, &slopes);
            Ok((next.value + value, next.gradient))
        };
        let optimum = optimizer.maximize(parameters, objective, observer)?;
        Ok((optimum, best.into_inner().1))
    }

    pub(crate) fn has_family(&self) -> bool {
        self.guessed.is_some()
    }

    /// Minus its Hessian among some parameters, each given by its index and by the scale in which it is measured.
    ///
    /// # Errors
    /// If an index is out of range or a scale is not positive, and as [`value`](Self::value).
    pub fn curvature(&self, raw: &[f64], parameters: &[(usize, f64)]) -> Result<Mat<f64>> {
        for &(index, scale) in parameters {
            require(
                "a parameter's index",
                index as f64,
                index < raw.len(),
                "must be below their number",
            )?;
            positive("a parameter's scale", scale)?;
        }
        let (_, center) = self.value_and_gradient(raw)?;
        // How the gradient falls along one parameter, for each of its scales.
        let fall = |&(index, scale): &(usize, f64)| {
            let over = |step: f64| -> Result<Vec<f64>> {
                let mut raw = raw.to_vec();
                raw[index] += step * scale;
                let beside = self.value_and_gradient(&raw)?.1;
                Ok(center
                    .iter()
                    .zip(beside)
                    .map(|(center, beside)| (center - beside) / step)
                    .collect())
            };
            let first = over(CURVATURE_STEP)?;
            let widths = CURVATURE_STEP * (scale * first[index]).abs().sqrt();
            // A family needs long steps, which can leave the peak of a frequency or a phase.
            match self.has_family() && widths > LONGEST_CURVATURE_STEP {
                true => over(CURVATURE_STEP * SHORTENED_CURVATURE_STEP / widths),
                false => Ok(first),
            }
        };
        let falls: Vec<Vec<f64>> = parameters.par_iter().map(fall).collect::<Result<_>>()?;
        let entry = |i: usize, j: usize| falls[j][parameters[i].0] * parameters[i].1;
        Ok(Mat::from_fn(parameters.len(), parameters.len(), |i, j| {
            0.5 * (entry(i, j) + entry(j, i))
        }))
    }

    /// The error that its plan makes in the kernel at these raw values, relative to the variance.
    pub(crate) fn error_at(&self, raw: &[f64]) -> Result<f64> {
        let (prior, _) = self.model_at(raw)?;
        Ok(prior.present_error()? + self.assembly.regression.plan.error_for(&*prior)?)
    }
}

spectral_core::debug_with!(Likelihood, |likelihood| { solver: likelihood.solver() });
