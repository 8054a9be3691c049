//! The one measure of a candidate: the log density of y, with the parameters integrated out by Laplace's method.

use std::f64::consts::TAU;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use spectral_core::linalg::{Cholesky, Eigen, column, dot, eigen, product};
use spectral_core::{Error, Mat, Progress, Result};
use spectral_gp::{Data, Lbfgs, Posterior};

use crate::assembly::{Assembly, Prepared};
use crate::candidate::{Candidate, Role};
use crate::corrections::{ABSURD_COST, Corrections};
use crate::prior::log_density;
use crate::rows::Rows;
use crate::stand_in::StandIn;

/// A fit stops when three iterations gain fewer nats than this, or after the second number.
const MIN_GAIN: f64 = 0.03;
const MOST_ITERATIONS: f64 = 80.0;
/// The last fit goes on to this gain, if a likelihood takes at most so many operations.
const POLISH_GAIN: f64 = 1e-3;
const POLISHED_OPERATIONS: f64 = 2e6;
/// No one fit, and no one measurement of curvature, may take more operations than this.
pub(crate) const MOST_WORK: f64 = 2e9;
/// A fit is given up if, after the first so many iterations, the gain of that many, repeated the second number of times,
/// would leave it the third number of nats behind.
const PACE_ITERATIONS: usize = 4;
const PACE_REPEATS: f64 = 6.0;
const HOPELESS_NATS: f64 = 2.0;
/// Under a family, starts and draws are judged to so many nats.
pub(crate) const ROUGH_MISMATCH: f64 = 0.05;
/// Widths that a parent measured may understate a candidate's evidence by this much.
const WIDTH_SLACK: f64 = 1.0;
/// In no direction is the posterior wider than this many times the prior.
const WIDEST: f64 = 1.3;
/// Curvature is measured over so many times the usual share of a parameter's width, as a level's likelihood has few digits.
const CURVATURE_REACH: f64 = 30.0;
/// A family's is found only to these nats, so its curvature is measured over the second share.
const FAMILY_MISMATCH: f64 = 1e-6;
const FAMILY_REACH: f64 = 300.0;
/// On new rows, a step of Newton's method is taken unseen if it promises fewer nats than this.
const TRUSTED_GAIN: f64 = 1.0;

/// The Gaussian that approximates the posterior of some parameters.
#[derive(Clone)]
pub(crate) struct Laplace {
    /// Their indices among the model's.
    pub indices: Vec<usize>,
    /// A square root of their covariance, which does not depend on the signs of any eigenvectors.
    pub root: Mat<f64>,
    /// Each one's deviation, given the later ones. Their product is the root of the covariance's determinant.
    widths: Vec<f64>,
}

impl Laplace {
    pub fn new(assembly: &Assembly, data: &Data, raw: &[f64], indices: Vec<usize>) -> Result<Self> {
        let likelihood = assembly
            .gp
            .with_raw_values(raw)?
            .likelihood(data)?
            .to_within(FAMILY_MISMATCH);
        let factor = if assembly.has_family {
            FAMILY_REACH
        } else {
            CURVATURE_REACH
        };
        let count = indices.len();
        let widest = |index: &usize| assembly.priors[*index].widest().unwrap_or(1.0);
        let units: Vec<f64> = indices.iter().map(widest).collect();
        let reach = |i: usize| {
            let known = assembly.widths[indices[i]].map_or(units[i], |width| 10.0 * width);
            factor * known.min(units[i])
        };
        let scaled: Vec<(usize, f64)> = (0..count).map(|i| (indices[i], reach(i))).collect();
        let mut curvature = likelihood.curvature(raw, &scaled)?;
        let center = log_density(&assembly.priors, raw).1;
        for j in 0..count {
            // The prior is a Gaussian, so one difference is exact.
            let mut moved = raw.to_vec();
            moved[indices[j]] += units[j];
            let beside = log_density(&assembly.priors, &moved).1;
            for i in 0..count {
                curvature[(i, j)] *= units[i] * units[j] / (scaled[i].1 * scaled[j].1);
                curvature[(i, j)] += units[i] * (center[indices[i]] - beside[indices[i]]);
            }
        }
        let Eigen { values, vectors } = eigen(curvature.as_ref())?;
        let power = |exponent: f64| {
            let factors = values
                .iter()
                .map(|own| own.max(WIDEST.powi(-2)).powf(exponent));
            let factors: Vec<f64> = factors.collect();
            let left = Mat::from_fn(count, count, |i, k| vectors[(i, k)] * factors[k]);
            product(left.as_ref(), vectors.transpose())
        };
        let (factor, root) = (Cholesky::new(power(1.0))?.lower(), power(-0.5));
        Ok(Self {
            indices,
            root: Mat::from_fn(count, count, |i, j| units[i] * root[(i, j)]),
            widths: (0..count).map(|i| units[i] / factor[(i, i)]).collect(),
        })
    }

    /// The raw values, moved by the root times `z` and kept within their bounds.
    pub fn moved(&self, assembly: &Assembly, raw: &[f64], z: &[f64]) -> Vec<f64> {
        let mut raw = raw.to_vec();
        let step = product(self.root.as_ref(), column(z));
        for (&index, step) in self.indices.iter().zip(step.col_as_slice(0)) {
            let (lower, upper) = assembly.priors[index].bounds().into_inner();
            raw[index] = (raw[index] + step).max(lower).min(upper);
        }
        raw
    }
}

/// A candidate at its best values.
#[derive(Clone)]
pub(crate) struct Fit {
    pub candidate: Candidate,
    pub prepared: Arc<Prepared>,
    pub evidence: f64,
    /// What the evidence has beyond the likelihood of the prepared rows, the priors and the widths.
    pub offset: f64,
    /// The operations in one likelihood with its gradient.
    pub cost: f64,
    pub laplace: Option<Laplace>,
    /// The fit to a cheaper stand-in, where that has the same posterior but for a small shift.
    pub cheaper: Option<Arc<Fit>>,
    /// For a candidate that a move has trained by itself, its draws and its parameters' deviations.
    pub trained: Option<(Vec<Vec<f64>>, Vec<f64>)>,
}

/// Fits candidates to one stand-in.
pub(crate) struct Fitter<'a> {
    pub rows: &'a Rows,
    pub stand_in: StandIn,
    /// The operations so far. Counting work, and not time, keeps a search repeatable.
    pub work: &'a AtomicU64,
}

/// The indices of the parameters that are not held.
pub(crate) fn free(assembly: &Assembly) -> impl Iterator<Item = usize> {
    (0..assembly.raw.len()).filter(|&index| assembly.priors[index].widest().is_some())
}

/// The log of the posterior's volume. A parameter whose width is not known has its prior's, so that is then an upper bound.
fn log_volume(assembly: &Assembly) -> f64 {
    let own = assembly.priors.iter().zip(&assembly.widths);
    let widths = own.filter_map(|(prior, width)| Some(width.unwrap_or(prior.widest()?)));
    widths.map(|width| (width * TAU.sqrt()).ln()).sum()
}

pub(crate) fn log_prior(candidate: &Candidate) -> f64 {
    candidate.parts.iter().map(|own| own.term.log_prior()).sum()
}

impl Fitter<'_> {
    pub fn charge(&self, operations: f64) {
        let share = operations / self.rows.layout.effort();
        self.work.fetch_add(share as u64, Ordering::Relaxed);
    }

    fn most_work(&self) -> f64 {
        MOST_WORK * self.rows.layout.effort()
    }

    /// The rows under a candidate, which are often those of its parent.
    pub fn prepare(&self, candidate: &Candidate, parent: Option<&Fit>) -> Result<Arc<Prepared>> {
        match parent.filter(|parent| candidate.shares(&parent.candidate, Role::Family)) {
            Some(parent) => Ok(parent.prepared.clone()),
            None => Prepared::new(self.rows, &self.stand_in, candidate),
        }
    }

    pub fn assemble(&self, candidate: &Candidate, prepared: &Prepared) -> Result<Assembly> {
        Assembly::new(candidate, self.rows, prepared)
    }

    pub fn condition(&self, candidate: &Candidate, prepared: &Prepared) -> Result<Posterior> {
        let assembly = self.assemble(candidate, prepared)?;
        self.charge(assembly.cost);
        assembly.condition(prepared)
    }

    /// The log likelihood of y and the log priors, as the candidate stands.
    pub fn height(&self, candidate: &Candidate, parent: Option<&Fit>) -> Result<f64> {
        let prepared = self.prepare(candidate, parent)?;
        let assembly = self.assemble(candidate, &prepared)?;
        self.charge(assembly.cost / 3.0);
        let value = assembly
            .gp
            .likelihood(&prepared.data)?
            .to_within(ROUGH_MISMATCH)
            .value(&assembly.raw)?;
        let priors = log_density(&assembly.priors, &assembly.raw).0 + log_prior(candidate);
        Ok(value + prepared.log_jacobian + priors + log_volume(&assembly))
    }

    /// Fits and weighs a candidate. If it falls short of the `bar`, its evidence may be only a rough bound.
    pub fn fit(&self, mut candidate: Candidate, parent: Option<&Fit>, bar: f64) -> Result<Fit> {
        let prepared = self.prepare(&candidate, parent)?;
        let mut assembly = self.assemble(&candidate, &prepared)?;
        let likelihood = assembly.gp.likelihood(&prepared.data)?;
        let mut offset = match parent.filter(|own| Arc::ptr_eq(&own.prepared, &prepared)) {
            Some(parent) => parent.offset + self.absurdity_of(parent),
            None => prepared.log_jacobian,
        };
        let needed = bar - offset - log_prior(&candidate) - log_volume(&assembly) - WIDTH_SLACK;
        let mut path = Vec::new();
        let mut observer = |progress: Progress| {
            path.push(progress.objective);
            let earlier = path.iter().rev().nth(PACE_ITERATIONS);
            let pace = earlier.map_or(f64::INFINITY, |own| progress.objective - own);
            if progress.objective + PACE_REPEATS * pace + HOPELESS_NATS < needed {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        let iterations = (self.most_work() / assembly.cost).clamp(1.0, MOST_ITERATIONS);
        let optimizer = Lbfgs::default()
            .min_gain(MIN_GAIN)
            .max_iterations(iterations as usize);
        let mut optimum = likelihood.maximize(
            &assembly.parameters(),
            &|raw| log_density(&assembly.priors, raw),
            optimizer,
            Some(&mut observer),
        )?;
        self.charge(optimum.evaluations as f64 * assembly.cost);

        let mut laplace = None;
        if optimum.value >= needed {
            laplace = self.measure(&mut assembly, &prepared.data, &optimum.raw)?;
            // Curves make a long, narrow peak, whose top is reached only in steps of its own widths.
            if assembly.is_coefficient.contains(&true) && laplace.is_some() {
                assembly.raw = optimum.raw;
                let log_prior = |raw: &[f64]| log_density(&assembly.priors, raw);
                optimum =
                    likelihood.maximize(&assembly.parameters(), &log_prior, optimizer, None)?;
                self.charge(optimum.evaluations as f64 * assembly.cost);
            }
            candidate.set_raw_values(&assembly.own(optimum.raw.clone()));
            let mut widths = assembly.own(assembly.widths.clone()).into_iter();
            let own = candidate.parts.iter_mut().flat_map(|part| &mut part.widths);
            own.for_each(|width| *width = widths.next().flatten());
            offset = prepared.log_jacobian + self.corrections(&candidate, &prepared)?;
        } else {
            candidate.set_raw_values(&assembly.own(optimum.raw.clone()));
        }
        let evidence = optimum.value + offset + log_prior(&candidate) + log_volume(&assembly);
        if !evidence.is_finite() {
            return Err(Error::NotPositiveDefinite);
        }
        Ok(Fit {
            candidate,
            prepared,
            evidence,
            offset,
            cost: assembly.cost,
            laplace,
            cheaper: None,
            trained: None,
        })
    }

    /// Takes a quick fit to the very top, which keeps the optimiser's tolerance out of the predictions.
    pub fn polish(&self, fit: &mut Fit) -> Result<()> {
        if fit.cost > POLISHED_OPERATIONS * self.rows.layout.effort() {
            return Ok(());
        }
        let assembly = self.assemble(&fit.candidate, &fit.prepared)?;
        let likelihood = assembly.gp.likelihood(&fit.prepared.data)?;
        let optimizer = Lbfgs::default()
            .min_gain(POLISH_GAIN)
            .max_iterations(MOST_ITERATIONS as usize);
        let log_prior = |raw: &[f64]| log_density(&assembly.priors, raw);
        let optimum = likelihood.maximize(&assembly.parameters(), &log_prior, optimizer, None)?;
        fit.candidate.set_raw_values(&assembly.own(optimum.raw));
        Ok(())
    }

    fn corrections(&self, candidate: &Candidate, prepared: &Prepared) -> Result<f64> {
        Corrections { rows: self.rows }.total(candidate, prepared)
    }

    fn absurdity_of(&self, fit: &Fit) -> f64 {
        let is_absurd = fit.offset < fit.prepared.log_jacobian - 0.5 * ABSURD_COST;
        ABSURD_COST * f64::from(is_absurd)
    }

    /// Measures the widths of the scalars, and of the curves that are new. Where that is too dear, each new parameter is
    /// taken to be as well known as a mean of all the rows.
    fn measure(
        &self,
        assembly: &mut Assembly,
        data: &Data,
        raw: &[f64],
    ) -> Result<Option<Laplace>> {
        let is_wanted = |&i: &usize| !assembly.is_coefficient[i] || assembly.widths[i].is_none();
        let mut indices: Vec<usize> = free(assembly).filter(is_wanted).collect();
        indices.sort_by_key(|&index| assembly.is_coefficient[index]);
        let work = indices.len() as f64 * assembly.cost;
        if work > self.most_work() || indices.is_empty() {
            let share = (self.stand_in.places.len() as f64).sqrt().recip();
            for index in indices {
                let guess = assembly.priors[index].widest().map(|own| share * own);
                assembly.widths[index] = assembly.widths[index].or(guess);
            }
            return Ok(None);
        }
        self.charge(work);
        let laplace = Laplace::new(assembly, data, raw, indices)?;
        for (&index, &width) in laplace.indices.iter().zip(&laplace.widths) {
            assembly.widths[index] = Some(width);
        }
        Ok(Some(laplace))
    }

    /// A fit to another stand-in, brought to this one. If that moves it little, one gradient is enough.
    pub fn carried(&self, fit: &Fit) -> Result<Fit> {
        let prepared = self.prepare(&fit.candidate, None)?;
        let assembly = self.assemble(&fit.candidate, &prepared)?;
        let is_alike = 2 * fit.prepared.places.len() > prepared.places.len();
        if let Some(laplace) = fit.laplace.as_ref().filter(|_| is_alike) {
            self.charge(assembly.cost);
            let likelihood = assembly.gp.likelihood(&prepared.data)?;
            let (value, gradient) = likelihood.value_and_gradient(&assembly.raw)?;
            let (prior, slopes) = log_density(&assembly.priors, &assembly.raw);
            let total = laplace.indices.iter().map(|&i| gradient[i] + slopes[i]);
            let z = product(laplace.root.transpose(), column(&total.collect::<Vec<_>>()));
            let gain = 0.5 * dot(z.col_as_slice(0), z.col_as_slice(0));
            if gain < TRUSTED_GAIN {
                let mut candidate = fit.candidate.clone();
                let raw = laplace.moved(&assembly, &assembly.raw, z.col_as_slice(0));
                candidate.set_raw_values(&assembly.own(raw));
                let offset = prepared.log_jacobian + self.corrections(&candidate, &prepared)?;
                let rest = offset + log_prior(&candidate) + log_volume(&assembly);
                return Ok(Fit {
                    candidate,
                    prepared,
                    evidence: value + prior + gain + rest,
                    offset,
                    cost: assembly.cost,
                    cheaper: Some(fit.clone().into()),
                    ..fit.clone()
                });
            }
        }
        self.fit(fit.candidate.clone(), None, f64::NEG_INFINITY)
    }
}
