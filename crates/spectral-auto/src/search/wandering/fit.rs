//! The best parameters, their evidence by Laplace's method, and draws from their posterior.

use std::f64::consts::TAU;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::internal::log_sum_exp;
use spectral_core::linalg::{Eigen, dot, eigen};
use spectral_core::{Generator, Observer, Parameter, Result};
use spectral_gp::{Data, Lbfgs, Likelihood, Solver};

use super::prior::Prior;
use crate::estimate::Estimate;
use crate::search::bands::PARAMETER_COST;
use crate::structure::Shape;

/// Parameters are learned from this many of the last rows, or from the second number of the longest period if that is more.
pub(crate) const TRAINING_ROWS: usize = 8000;
const TRAINING_PERIODS: f64 = 2.2;
const MIN_GAIN: f64 = 0.03;
const MAX_ITERATIONS: usize = 80;
/// No size is below this, where y has unit spread, nor above the second. A slope's bound is for the whole range.
const LEAST_SIZE: f64 = 1e-4;
const MOST_SIZE: f64 = 100.0;
/// Any other logarithm stays within this many of its prior's deviations.
const MOST_DEVIATIONS: f64 = 5.0;
/// A free period turns the phase over the data by at most this many radians from its start.
const MOST_RADIANS: f64 = 6.0;
/// A period that would gain this many nats by moving is no whole number of steps.
const MISPLACED_PERIOD: f64 = 5.0;
/// Curvature comes from differences of the gradient over this share of a prior's deviation.
const CURVATURE_STEP: f64 = 1e-2;
/// In no direction is the posterior wider than this many times the prior.
const WIDEST: f64 = 1.3;
/// Predictions average over this many draws, which are picked from the second number for each. Above the third number of
/// rows the parameters are well known, and there are fewer in proportion.
const DRAWS: usize = 16;
const PROPOSALS_PER_DRAW: usize = 3;
const FULLY_DRAWN_ROWS: usize = 400;
/// Real series change their ways, so however long one is, its scale is known no better than from this many values. A
/// short one's is known as from the second share of its rows, or from the third number.
const MOST_FREEDOM: f64 = 10.0;
const FREEDOM_PER_ROW: f64 = 0.2;
const LEAST_FREEDOM: f64 = 3.0;

/// The posterior of one structure's parameters, given some rows.
pub(crate) struct Series {
    likelihood: Likelihood,
    prior: Prior,
    rows: usize,
}

/// The last rows, without the columns that do not change among them.
fn last_rows(rows: &Data, count: usize) -> Result<Data> {
    if rows.rows() <= count {
        return Ok(rows.clone());
    }
    let last = rows.select(&(rows.rows() - count..rows.rows()).collect::<Vec<_>>())?;
    let varying = last
        .covariates()
        .into_iter()
        .filter(|column| column.iter().any(|&value| value != column[0]));
    varying
        .map(<[f64]>::to_vec)
        .try_fold(last.clone().without_covariates(), Data::with_covariate)
}

/// The index of each season's period, for those with a fixed one.
pub(crate) fn fixed_periods(estimate: &Estimate) -> impl Iterator<Item = usize> {
    estimate
        .structure
        .parts(1)
        .filter(|part| matches!(part.0, Shape::Season(season) if !season.is_free))
        .map(|part| part.1.start + 1)
}

impl Series {
    pub fn new(estimate: &Estimate, rows: &Data) -> Result<Self> {
        let longest = fixed_periods(estimate)
            .map(|index| estimate.raw[index].exp())
            .fold(0.0, f64::max);
        let needed = TRAINING_PERIODS * longest / rows.domain().width(0) * rows.rows() as f64;
        let rows = last_rows(rows, TRAINING_ROWS.max(needed as usize))?;
        let gp = estimate
            .structure
            .gp(1, &estimate.raw)?
            .trend(estimate.trend)
            .solver(Solver::Toeplitz);
        Ok(Self {
            likelihood: gp.likelihood(&rows)?,
            prior: Prior::new(&estimate.structure, &estimate.raw),
            rows: rows.rows(),
        })
    }

    /// The index of each raw value that is learned, and a change in it that matters.
    fn free(&self) -> Vec<(usize, f64)> {
        let terms = self
            .prior
            .terms
            .iter()
            .map(|term| (term.index, term.power * term.sd));
        terms
            .chain(self.prior.free_periods.iter().copied())
            .collect()
    }

    fn value(&self, raw: &[f64]) -> Result<f64> {
        Ok(self.likelihood.value(raw)? + self.prior.log_density(raw).0)
    }

    fn value_and_gradient(&self, raw: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (value, mut gradient) = self.likelihood.value_and_gradient(raw)?;
        let (own, slopes) = self.prior.log_density(raw);
        gradient
            .iter_mut()
            .zip(slopes)
            .for_each(|(total, slope)| *total += slope);
        Ok((value + own, gradient))
    }

    /// Moves the estimate to the posterior's peak. Its cost keeps the posterior's width as it was.
    pub fn climb(&self, estimate: &mut Estimate, observer: Option<Observer>) -> Result<()> {
        let within =
            |raw: f64, lower: f64, upper: f64| Parameter::real("", raw).with_bounds(lower..=upper);
        let mut parameters: Vec<Parameter> = estimate
            .raw
            .iter()
            .map(|&raw| within(raw, raw, raw))
            .collect();
        for term in &self.prior.terms {
            let [lower, upper] = match term.is_size {
                true if term.mean < -1.0 => [(LEAST_SIZE / self.prior.steps).ln(), MOST_SIZE.ln()],
                true => [LEAST_SIZE.ln(), MOST_SIZE.ln()],
                false => [-1.0, 1.0].map(|side| term.mean + side * MOST_DEVIATIONS * term.sd),
            };
            parameters[term.index] = within(
                estimate.raw[term.index],
                term.power * lower.max(term.least),
                term.power * upper,
            )
            .with_step(term.power);
        }
        for &(index, radian) in &self.prior.free_periods {
            let raw = estimate.raw[index];
            parameters[index] = within(
                raw,
                raw - MOST_RADIANS * radian,
                raw + MOST_RADIANS * radian,
            )
            .with_step(2.0 * radian);
        }
        let optimizer = Lbfgs::default()
            .min_gain(MIN_GAIN)
            .max_iterations(MAX_ITERATIONS);
        let best = optimizer
            .maximize(&parameters, |raw| self.value_and_gradient(raw), observer)?
            .raw;
        estimate.cost += self.prior.log_density(&estimate.raw).0 - self.prior.log_density(&best).0;
        estimate.raw = best;
        Ok(())
    }

    /// The symmetric square root of the posterior's covariance, in units of the free values' changes, and its log determinant.
    fn root(&self, raw: &[f64]) -> Result<(Mat<f64>, f64)> {
        let free = self.free();
        let (_, center) = self.value_and_gradient(raw)?;
        let beside = |&(index, unit): &(usize, f64)| {
            let mut raw = raw.to_vec();
            raw[index] += CURVATURE_STEP * unit;
            Ok(self.value_and_gradient(&raw)?.1)
        };
        let gradients: Vec<Vec<f64>> = free
            .par_iter()
            .with_min_len(self.least_share())
            .map(beside)
            .collect::<Result<_>>()?;
        let entry = |i: usize, j: usize| {
            (center[free[i].0] - gradients[j][free[i].0]) * free[i].1 / CURVATURE_STEP
        };
        let count = free.len();
        let Eigen { values, vectors } =
            eigen(Mat::from_fn(count, count, |i, j| 0.5 * (entry(i, j) + entry(j, i))).as_ref())?;
        let widths: Vec<f64> = values
            .iter()
            .map(|value| value.max(WIDEST.powi(-2)).sqrt().recip())
            .collect();
        let root = Mat::from_fn(count, count, |i, j| {
            (0..count)
                .map(|k| vectors[(i, k)] * widths[k] * vectors[(j, k)])
                .sum()
        });
        Ok((root, widths.iter().map(|width| width.ln()).sum()))
    }

    /// A thread takes at least this many solves, which for a short series is all of them.
    fn least_share(&self) -> usize {
        if self.rows > FULLY_DRAWN_ROWS {
            1
        } else {
            usize::MAX
        }
    }

    /// Gives an estimate at the peak its cost. That leaves out the common scale, which every model pays for as its noise.
    pub fn weigh(&self, estimate: &mut Estimate) -> Result<()> {
        let (_, log_width) = self.root(&estimate.raw)?;
        let log_units: f64 = self
            .free()
            .iter()
            .map(|own| (own.1 * TAU.sqrt()).ln())
            .sum();
        estimate.cost =
            -self.prior.log_density(&estimate.raw).0 - log_width - log_units - PARAMETER_COST;
        Ok(())
    }

    /// Gives the periods that were not given their deviations. One that would gain much by it takes a step of Newton's
    /// method, and then the answer is true.
    pub fn test_periods(
        &self,
        estimate: &mut Estimate,
        is_given: impl Fn(f64) -> bool,
    ) -> Result<bool> {
        estimate.deviations.resize(estimate.raw.len(), 0.0);
        let mut has_moved = false;
        for index in fixed_periods(estimate)
            .filter(|&index| !is_given(estimate.raw[index].exp()))
            .collect::<Vec<_>>()
        {
            // A thirtieth of a radian over the data, whose range is 2.
            let step = estimate.raw[index].exp() / 2.0 / TAU / 30.0;
            let at = |shift: f64| {
                let mut raw = estimate.raw.clone();
                [index, index + 4]
                    .into_iter()
                    .for_each(|index| raw[index] += shift);
                self.likelihood.value(&raw)
            };
            let [below, center, above] = [at(-step)?, at(0.0)?, at(step)?];
            let bend = 2.0 * center - below - above;
            if bend > 0.0 {
                estimate.deviations[index] = step / bend.sqrt();
                if (above - below).powi(2) / (8.0 * bend) > MISPLACED_PERIOD {
                    let shift = step
                        * (0.5 * (above - below) / bend)
                            .clamp(-30.0 * MOST_RADIANS, 30.0 * MOST_RADIANS);
                    [index, index + 4]
                        .into_iter()
                        .for_each(|index| estimate.raw[index] += shift);
                    has_moved = true;
                }
            }
        }
        Ok(has_moved)
    }

    /// Gives an estimate at the peak its draws, by importance resampling from the Laplace approximation, and its tails.
    pub fn draw(&self, estimate: &mut Estimate, seed: u64) -> Result<()> {
        let free = self.free();
        let (root, _) = self.root(&estimate.raw)?;
        estimate.deviations.resize(estimate.raw.len(), 0.0);
        for (i, &(index, unit)) in free.iter().enumerate() {
            estimate.deviations[index] = unit * root.col(i).norm_l2();
        }
        let count = (DRAWS * FULLY_DRAWN_ROWS / self.rows).clamp(2, DRAWS);
        let mut rng = Generator::new(seed);
        let mut offsets = Vec::new();
        for _ in 0..count * PROPOSALS_PER_DRAW / 2 {
            let z = rng.normals(free.len());
            offsets.extend([z.iter().map(|z| -z).collect(), z]);
        }
        let propose = |z: &Vec<f64>| {
            let mut raw = estimate.raw.clone();
            free.iter()
                .enumerate()
                .for_each(|(i, &(index, unit))| raw[index] += unit * dot(root.col_as_slice(i), z));
            Some((
                self.value(&raw).ok().filter(|value| value.is_finite())? + 0.5 * dot(z, z),
                raw,
            ))
        };
        let (logs, proposals): (Vec<f64>, Vec<Vec<f64>>) = offsets
            .par_iter()
            .with_min_len(self.least_share())
            .filter_map(propose)
            .unzip();

        let freedom = (FREEDOM_PER_ROW * self.rows as f64).clamp(LEAST_FREEDOM, MOST_FREEDOM);
        estimate.scale_doubt = (2.0 / freedom).sqrt();
        // The peak counts as one more draw. Over them all, variances grow as a Student-t's does over its squared scale.
        let widening = 0.5 * ((2.0 / freedom).exp_m1() * (count + 1) as f64 / count as f64).ln_1p();
        let total = log_sum_exp(&logs);
        let mut due = rng.uniform();
        estimate.draws.clear();
        for (log, mut raw) in logs.into_iter().zip(proposals) {
            self.prior
                .terms
                .iter()
                .filter(|term| term.is_size)
                .for_each(|term| raw[term.index] += term.power * widening);
            due += count as f64 * (log - total).exp();
            estimate
                .draws
                .extend(std::iter::repeat_n(raw, due as usize));
            due = due.fract();
        }
        Ok(())
    }
}
