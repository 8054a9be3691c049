//! Matching pseudo-observations to a family, by conjugate-computation variational inference (Khan and Lin, 2017).
//!
//! The posterior under the sites is a Gaussian q. The bound on the log evidence is their own marginal likelihood plus
//! Σ E_q[log p(y | f) − log site(f)]. Where the sites match, that sum is stationary in q, so the bound's gradient for the
//! prior is that of the sites' marginal likelihood.
//!
//! A row that is censored in Gaussian noise is a wall, which the bound keeps q too far from, and nears only slowly. Its site
//! is matched by expectation propagation (Minka, 2001). The sum is then an estimate, and stationary all the same.

use std::f64::consts::TAU;
use std::sync::Arc;

use rayon::prelude::*;
use spectral_core::internal::ranges;
use spectral_core::{Error, Result};
use spectral_solvers::prior::Prior;

use super::censored;
use super::data::Data;
use super::family::{Expected, Family};
use super::noise::NoiseModel;
use super::regression::{Fit, Marginals, Regression};
use super::side::Side;
use super::sites::{Row, Rows, Sites};

/// Rows in one parallel job. Sums are taken by job, so the number of threads cannot change them.
const JOB_ROWS: usize = 8192;
const MAX_SWEEPS: usize = 300;
/// A step is halved when it fails, down to this share. After one that succeeds it is lengthened by the second number,
/// or shortened by the third if the sites swung further from their match.
const SHORTEST_STEP: f64 = 1.0 / 256.0;
const LENGTHENING: f64 = 1.3;
const SHORTENING: f64 = 0.6;
/// A step that brings the sites nearer to their match may lower the bound by this many nats, since an approximate solver's
/// bound, or one with floored precisions, peaks slightly elsewhere.
const ALLOWED_FALL: f64 = 0.5;
/// A solver needs a positive precision, which a row in a heavy tail does not have. The floor is this share of the row's
/// squared slope, which keeps the site's value near. It lies between the second number and the first, in guessed precisions.
const PRECISION_FLOOR: f64 = 0.02;
const LEAST_PRECISION: f64 = 1e-6;
/// Rows of real values are first reweighted, which cannot overshoot, until a sweep gains less than this many nats.
const REWEIGHTING_GAIN: f64 = 1.0;
const MAX_REWEIGHTINGS: usize = 30;
/// No row's own site accounts for more than this share of its precision, so that what is left is a distribution.
const MOST_OWN_SHARE: f64 = 1.0 - 1e-9;
/// The step in a family's raw parameters, for their gradient.
const DIFFERENCE_STEP: f64 = 1e-4;

/// Sites in the plan's order, with the posterior that they give.
pub(crate) struct Matched {
    /// Its log likelihood is the bound.
    pub fit: Fit,
    pub sites: Sites,
    /// About twice the nats that the bound could still gain.
    pub mismatch: f64,
    marginals: Marginals,
    /// The sites that would match this posterior.
    wanted: Vec<Natural>,
}

/// A site's precision, and that times its value.
#[derive(Clone, Copy, Default)]
struct Natural {
    precision: f64,
    shift: f64,
}

/// What the other rows say of the function at a censored row, and how likely that makes the row.
struct Cavity {
    mean: f64,
    variance: f64,
    noise: f64,
    averaged: Expected,
}

impl Cavity {
    /// The row's term in the sum under its present site, and the site that gives the moments of the cavity times its likelihood.
    fn matched(&self, value: f64, variance: f64) -> (f64, Natural) {
        let Expected {
            by_mean,
            by_variance,
            ..
        } = self.averaged;
        let curvature =
            (by_mean * by_mean - 2.0 * by_variance).min((self.variance + self.noise).recip());
        let precision = (curvature / (1.0 - curvature * self.variance))
            .max(LEAST_PRECISION / (self.variance + self.noise));
        let whole = self.variance + variance;
        (
            self.averaged.value + 0.5 * ((TAU * whole).ln() + (value - self.mean).powi(2) / whole),
            Natural {
                precision,
                shift: by_mean * (1.0 + self.variance * precision) + precision * self.mean,
            },
        )
    }
}

/// The search for sites at one setting of the parameters.
pub(crate) struct Matcher<'a> {
    regression: &'a Regression,
    prior: Arc<dyn Prior>,
    noise: &'a NoiseModel,
    family: &'a (dyn Family + 'static),
    data: &'a Data,
    rows: Rows<'a>,
}

impl<'a> Matcher<'a> {
    /// There is none for Gaussian noise in closed form.
    pub fn new(
        regression: &'a Regression,
        prior: &Arc<dyn Prior>,
        noise: &'a NoiseModel,
    ) -> Option<Self> {
        let family = noise.matched_family(regression.data())?;
        let data = regression.data()?;
        Some(Self {
            regression,
            prior: prior.clone(),
            noise,
            family,
            data,
            rows: Rows::new(data, noise),
        })
    }

    /// Whether some rows are censored in Gaussian noise, and the rest are measured in it.
    fn propagates(&self) -> bool {
        self.noise.family.is_none()
    }

    fn cavity(&self, row: usize, sites: &Sites, marginals: &Marginals) -> Option<Cavity> {
        let Row { y, side, scale, .. } = self.rows.at(row);
        let noise = scale
            .filter(|_| side != Side::At && self.propagates())?
            .powi(2);
        let share = (marginals.variance[row] / sites.variances[row]).min(MOST_OWN_SHARE);
        let mean = (marginals.mean[row] - share * sites.values[row]) / (1.0 - share);
        let variance = marginals.variance[row] / (1.0 - share);
        Some(Cavity {
            mean,
            variance,
            noise,
            averaged: censored::averaged(y, side, mean, variance + noise),
        })
    }

    /// A row's expected log density where the function has these moments, and the site with the same slopes.
    fn variational_site(&self, row: usize, mean: f64, variance: f64) -> (f64, Natural) {
        let seen = self.rows.at(row);
        let expected = seen.expected(self.family, mean, variance);
        let guessed = seen.guess(self.family).variance.recip();
        let floor = (PRECISION_FLOOR * expected.by_mean.powi(2))
            .min(PRECISION_FLOOR * guessed)
            .max(LEAST_PRECISION * guessed);
        let precision = (-2.0 * expected.by_variance).max(floor);
        let shift = precision * mean + expected.by_mean;
        (expected.value, Natural { precision, shift })
    }

    /// One solve, and a look at every row.
    fn sweep(&self, sites: Sites) -> Result<Matched> {
        let mut fit = self.regression.solve_sites(self.prior.clone(), &sites)?;
        let marginals = self.regression.marginals(&fit)?;
        let mut wanted = vec![Natural::default(); self.data.rows()];
        let job = |(index, wanted): (usize, &mut [Natural])| {
            let mut correction = 0.0;
            let mut mismatch = 0.0;
            for (row, wanted) in (index * JOB_ROWS..).zip(wanted) {
                let mean = marginals.mean[row];
                let variance = marginals.variance[row];
                let own = sites.variances[row].recip();
                let offset = sites.values[row] - mean;
                let (term, site) = match self.cavity(row, &sites, &marginals) {
                    Some(cavity) => cavity.matched(sites.values[row], sites.variances[row]),
                    None => {
                        let (expected, site) = self.variational_site(row, mean, variance);
                        let of_site =
                            -0.5 * ((TAU / own).ln() + own * (offset * offset + variance));
                        (expected - of_site, site)
                    }
                };
                correction += term;
                mismatch += ((site.shift - site.precision * mean - own * offset).powi(2)
                    + variance * (site.precision - own).powi(2))
                    / site.precision.max(own);
                *wanted = site;
            }
            (correction, mismatch)
        };
        let sums: Vec<(f64, f64)> = wanted
            .par_chunks_mut(JOB_ROWS)
            .enumerate()
            .map(job)
            .collect();
        fit.log_likelihood += sums.iter().map(|sum| sum.0).sum::<f64>();
        let mismatch: f64 = sums.iter().map(|sum| sum.1).sum();
        if !(fit.log_likelihood.is_finite() && mismatch.is_finite()) {
            return Err(Error::NotPositiveDefinite);
        }
        Ok(Matched {
            fit,
            sites,
            mismatch,
            marginals,
            wanted,
        })
    }

    /// The sites that lie a share of the way to those wanted.
    fn stepped(&self, from: &Matched, share: f64) -> Sites {
        let Sites { values, variances } = &from.sites;
        let site = |((value, variance), wanted): ((&f64, &f64), &Natural)| {
            let kept = (1.0 - share) / variance;
            let variance = (kept + share * wanted.precision).recip();
            ((kept * value + share * wanted.shift) * variance, variance)
        };
        let (values, variances): (Vec<f64>, Vec<f64>) = values
            .par_iter()
            .zip(variances.par_iter())
            .zip(&from.wanted)
            .with_min_len(JOB_ROWS)
            .map(site)
            .unzip();
        Sites {
            values: values.into(),
            variances: variances.into(),
        }
    }

    /// Each row at its own value, weighted by the family's pull at its root mean square error. A censored row has no value
    /// of its own, and takes the site that it wants.
    fn reweighted(&self, from: &Matched) -> Sites {
        let site = |row: usize| {
            let Row { y, side, scale, .. } = self.rows.at(row);
            if side != Side::At {
                let Natural { precision, shift } = from.wanted[row];
                return (shift / precision, precision.recip());
            }
            let scale = scale.unwrap_or(1.0);
            let error =
                (y - from.marginals.mean[row]).hypot(from.marginals.variance[row].sqrt()) / scale;
            let error = error.max(DIFFERENCE_STEP);
            (y, scale * scale * error / self.family.slope(error, 0.0))
        };
        let (values, variances): (Vec<f64>, Vec<f64>) = (0..self.data.rows()).map(site).unzip();
        Sites {
            values: values.into(),
            variances: variances.into(),
        }
    }

    /// Iterates from `start` until the mismatch is within `tolerance`, or falls no further.
    pub fn run(&self, start: Sites, tolerance: f64) -> Result<Matched> {
        let mut present = self.sweep(start)?;
        if self.rows.at(0).scale.is_some() && !self.propagates() {
            for _ in 0..MAX_REWEIGHTINGS {
                if present.mismatch < REWEIGHTING_GAIN {
                    break;
                }
                let next = self.sweep(self.reweighted(&present))?;
                let gain = next.fit.log_likelihood - present.fit.log_likelihood;
                if gain > 0.0 {
                    present = next;
                }
                if gain < REWEIGHTING_GAIN {
                    break;
                }
            }
        }
        let mut share = 1.0;
        for _ in 0..MAX_SWEEPS {
            if present.mismatch <= tolerance || share < SHORTEST_STEP {
                break;
            }
            let is_better = |next: &Matched| {
                let gain = next.fit.log_likelihood - present.fit.log_likelihood;
                let may_fall = gain > -ALLOWED_FALL || self.propagates();
                gain > 0.0 || (next.mismatch < present.mismatch && may_fall)
            };
            match self.sweep(self.stepped(&present, share)) {
                Ok(next) if is_better(&next) => {
                    let factor = if next.mismatch < present.mismatch {
                        LENGTHENING
                    } else {
                        SHORTENING
                    };
                    share = (factor * share).min(1.0);
                    present = next;
                }
                Ok(_) | Err(Error::NotPositiveDefinite) => share *= 0.5,
                Err(error) => return Err(error),
            }
        }
        Ok(present)
    }

    /// The expected log likelihood of the rows under a family.
    fn expected_total(&self, family: &dyn Family, marginals: &Marginals) -> f64 {
        let term = |row: usize| {
            self.rows
                .at(row)
                .expected(family, marginals.mean[row], marginals.variance[row])
                .value
        };
        let jobs = ranges(self.data.rows(), JOB_ROWS).into_par_iter();
        let sums: Vec<f64> = jobs.map(|rows| rows.map(term).sum()).collect();
        sums.iter().sum()
    }

    /// The bound's gradient: for the prior's raw parameters, and then for the noise's and the family's.
    pub fn gradient(&self, matched: &Matched, prior_parameters: usize) -> Result<Vec<f64>> {
        let marginals = &matched.marginals;
        let mut gradient = matched.fit.gradient(prior_parameters)?.prior;
        let by_squared_scale = |row: usize| {
            if let Some(cavity) = self.cavity(row, &matched.sites, marginals) {
                return cavity.averaged.by_variance;
            }
            let seen = self.rows.at(row);
            seen.scale.map_or(0.0, |scale| {
                let mean = marginals.mean[row];
                let variance = marginals.variance[row];
                let expected = seen.expected(self.family, mean, variance);
                let by_log_scale = (seen.y - mean) * expected.by_mean
                    - 2.0 * variance * expected.by_variance
                    - f64::from(seen.side == Side::At);
                0.5 * by_log_scale / (scale * scale)
            })
        };
        let by_variance: Vec<f64> = (0..self.data.rows())
            .into_par_iter()
            .with_min_len(JOB_ROWS)
            .map(by_squared_scale)
            .collect();
        gradient.extend(self.noise.gradient(Some(self.data), &by_variance));
        let raw = self.family.raw_values();
        for index in 0..raw.len() {
            let at = |step: f64| {
                let mut raw = raw.clone();
                raw[index] += step;
                let mut moved = dyn_clone::clone_box(self.family);
                moved.set_raw_values(&raw);
                self.expected_total(&*moved, marginals)
            };
            gradient.push((at(DIFFERENCE_STEP) - at(-DIFFERENCE_STEP)) / (2.0 * DIFFERENCE_STEP));
        }
        Ok(gradient)
    }
}
