//! What a move may ask of the model that it changes.

use std::sync::Arc;

use spectral_core::checks::check_equal;
use spectral_core::internal::{Lazy, harmonic_sums, mean_and_variance, quantile};
use spectral_core::linalg::add_scaled;
use spectral_core::{Complex64, Error, Result};
use spectral_features::Periodogram;
use spectral_gp::family::Support;
use spectral_gp::{Data, Gp, Posterior, Queries, Transform};

use crate::assembly::Prepared;
use crate::candidate::Candidate;
use crate::evidence::{Fit, Fitter, log_prior};
use crate::rows::{Layout, Rows, Units, bulk};
use crate::stand_in::StandIn;

/// A periodogram to a higher angular frequency would take too long.
const HIGHEST_FREQUENCY: f64 = 2e6;
/// If the function's variance at a row is below this share of the noise's, it rests on more rows than a neighbourhood has.
const LEAST_LOCAL_SHARE: f64 = 0.04;

/// The errors of rows on a line, each given the rows before it. They are white noise if the model lacks nothing.
#[derive(Clone, Debug)]
pub struct Innovations {
    /// The rows' rising coordinates.
    pub x: Vec<f64>,
    /// The errors, brought to a mean of 0 and a variance of 1.
    pub values: Vec<f64>,
    /// Their variance before that.
    pub variance: f64,
    /// The highest angular frequency that is worth a look.
    pub limit: f64,
    periodogram: Lazy<Result<Periodogram>>,
}

impl Innovations {
    /// Any values at rising points, whose periodogram goes up to the angular frequency `limit`.
    ///
    /// # Errors
    /// If the values never change.
    pub fn new(x: &[f64], values: &[f64], limit: f64) -> Result<Self> {
        check_equal("values, one for each point", x.len(), values.len())?;
        let (mut values, x) = (values[bulk(x)].to_vec(), x[bulk(x)].to_vec());
        let (mean, variance) = mean_and_variance(&values);
        if !variance.is_normal() || x.first() == x.last() {
            return Err(Error::TooLittleData("the innovations never change"));
        }
        let sd = variance.sqrt();
        values.iter_mut().for_each(|own| *own = (*own - mean) / sd);
        Ok(Self {
            x,
            values,
            variance,
            limit: limit.min(HIGHEST_FREQUENCY),
            periodogram: Lazy::default(),
        })
    }

    /// Their periodogram, whose mean power is 1.
    ///
    /// # Errors
    /// If it would be too large.
    pub fn periodogram(&self) -> Result<&Periodogram> {
        let new = || Periodogram::new(&self.x, &self.values, &[self.limit]);
        self.periodogram.get_or(new).as_ref().map_err(Clone::clone)
    }

    /// The distance from the first to the last.
    pub fn range(&self) -> f64 {
        self.x[self.x.len() - 1] - self.x[0]
    }

    /// The sum of each value times exp(iωx), at the first so many multiples of an angular frequency. A sinusoid at one
    /// explains twice its square over their number.
    pub fn sums(&self, frequency: f64, count: usize) -> Vec<Complex64> {
        let [sums] = harmonic_sums(&self.x, frequency, [(&self.values, count)]);
        sums
    }

    /// The nats that are gained by explaining this sum of their squares.
    pub fn gain(&self, squares: f64) -> f64 {
        let count = self.x.len() as f64;
        -0.5 * count * (-(squares / count).min(0.999)).ln_1p()
    }
}

/// A candidate with its posterior, on the rows that the search now works on.
pub struct Fitted<'a> {
    fitter: &'a Fitter<'a>,
    pub(crate) fit: Fit,
    posterior: Posterior,
    innovations: Lazy<Result<Innovations>>,
    left_out: Lazy<Result<Vec<f64>>>,
}

impl<'a> Fitted<'a> {
    pub(crate) fn new(fitter: &'a Fitter<'a>, fit: Fit) -> Result<Self> {
        Ok(Self {
            posterior: fitter.condition(&fit.candidate, &fit.prepared)?,
            fitter,
            fit,
            innovations: Lazy::default(),
            left_out: Lazy::default(),
        })
    }

    /// The candidate, at its best values.
    pub fn candidate(&self) -> &Candidate {
        &self.fit.candidate
    }

    /// Its log evidence for the rows' y.
    pub fn evidence(&self) -> f64 {
        self.fit.evidence
    }

    /// By how much a candidate beats it, given that one's log evidence for [`data`](Self::data) without its terms' priors.
    pub fn gain_of(&self, candidate: &Candidate, evidence: f64) -> f64 {
        evidence + self.fit.offset + log_prior(candidate) - self.evidence()
    }

    /// All the rows of the search.
    pub fn rows(&self) -> &Rows {
        self.fitter.rows
    }

    /// How those lie.
    pub fn layout(&self) -> &Layout {
        self.fitter.rows.layout()
    }

    /// The rows that it is fitted to, as the model sees them. They may be a sample, and lack the rows that are set aside.
    pub fn data(&self) -> &Data {
        &self.fit.prepared.data
    }

    /// Their rising places among all the rows.
    pub fn places(&self) -> &[usize] {
        &self.fit.prepared.places
    }

    /// What gives y, or its transform, unit spread.
    pub fn units(&self) -> Units {
        self.fit.prepared.units
    }

    /// The scale on which it models y.
    pub fn transform(&self) -> Transform {
        self.fit.prepared.transform
    }

    /// The derivative of a transform at the y of each of its rows.
    pub fn slopes(&self, transform: Transform) -> impl Iterator<Item = f64> {
        let slope = move |y: f64| transform.derivative(y, self.fit.prepared.resolution);
        let places = self.places().iter();
        places.map(move |&place| slope(self.rows().data().y()[place]))
    }

    /// The values that its family takes.
    pub fn support(&self) -> Support {
        self.fit.prepared.support
    }

    /// Its posterior, given [`data`](Self::data).
    pub fn posterior(&self) -> &Posterior {
        &self.posterior
    }

    /// The model that a candidate with the same treatment of the rows makes for them.
    ///
    /// # Errors
    /// If a term cannot be built.
    pub fn model(&self, candidate: &Candidate) -> Result<Gp> {
        Ok(self.fitter.assemble(candidate, &self.fit.prepared)?.gp)
    }

    /// Whether its rows are few, or else a neighbourhood holds all that they say of a place.
    ///
    /// # Errors
    /// If its solver cannot leave rows out.
    pub fn is_local(&self) -> Result<bool> {
        if self.posterior.report().solver == spectral_gp::Solver::Exact {
            return Ok(true);
        }
        let (noise, own) = (
            self.posterior.working_data()?,
            self.posterior.leave_one_out()?,
        );
        let rows = own.variance.iter().zip(noise.sigma().unwrap_or_default());
        let shares = rows.map(|(variance, sd)| variance / (sd * sd));
        Ok(quantile(shares, 0.5) > LEAST_LOCAL_SHARE)
    }

    fn with_rows(&self, candidate: Candidate, prepared: Arc<Prepared>) -> Result<Self> {
        let fit = Fit {
            candidate,
            prepared,
            laplace: None,
            ..self.fit.clone()
        };
        Self::new(self.fitter, fit)
    }

    /// Another candidate as it stands, on the same rows. It has this one's evidence.
    ///
    /// # Errors
    /// If it cannot be solved.
    pub fn under(&self, candidate: Candidate) -> Result<Self> {
        let prepared = self.fitter.prepare(&candidate, Some(&self.fit))?;
        self.with_rows(candidate, prepared)
    }

    /// The same on the rows at other rising places.
    ///
    /// # Errors
    /// If it cannot be solved.
    pub fn at(&self, candidate: Candidate, places: impl Iterator<Item = usize>) -> Result<Self> {
        let prepared = Prepared::new(self.rows(), &StandIn::of(places), &candidate)?;
        self.with_rows(candidate, prepared)
    }

    /// Another candidate, fitted and weighed. That costs as much as a proposal.
    ///
    /// # Errors
    /// If it cannot be solved.
    pub fn refitted(&self, candidate: Candidate) -> Result<Self> {
        let fit = self
            .fitter
            .fit(candidate, Some(&self.fit), f64::NEG_INFINITY)?;
        Self::new(self.fitter, fit)
    }

    /// For the rows at any rising places, also those that are set aside: each one's error, and the standard deviation that
    /// was expected of it.
    ///
    /// # Errors
    /// If the model cannot predict there.
    pub fn errors_at(&self, places: &[usize]) -> Result<Vec<(f64, f64)>> {
        let rows = self
            .fit
            .prepared
            .others(self.rows(), self.candidate(), places)?;
        let prediction = self.posterior.predict(rows.queries())?;
        let error = |row: usize| {
            let known = rows.sigma().map_or(0.0, |errors| errors[row]);
            let sd = prediction.variance_obs[row].sqrt().hypot(known);
            (
                rows.side(row)
                    .least_error(rows.y()[row] - prediction.mean[row]),
                sd,
            )
        };
        Ok((0..rows.rows()).map(error).collect())
    }

    /// Each row's error given all the others, in its standard deviations. A censored row has the least that its side allows.
    ///
    /// # Errors
    /// If its solver cannot leave rows out.
    pub fn left_out(&self) -> Result<&[f64]> {
        let scores = || {
            let own = self.posterior.leave_one_out()?;
            let error = |(row, y): (usize, &f64)| {
                self.data().side(row).least_error(y - own.mean[row]) / own.variance_obs[row].sqrt()
            };
            Ok(self.data().y().iter().enumerate().map(error).collect())
        };
        self.left_out
            .get_or(scores)
            .as_deref()
            .map_err(Clone::clone)
    }

    /// The probability of at most a value of y at each row, given all the others.
    ///
    /// # Errors
    /// If its solver cannot leave rows out.
    pub fn left_out_below<const N: usize>(&self, values: [f64; N]) -> Result<[Vec<f64>; N]> {
        let own = self
            .posterior
            .gp()
            .predictive(self.posterior.leave_one_out()?, self.data().exposure())?;
        let mut all = values.map(|y| vec![self.fit.prepared.scaled(y); self.data().rows()]);
        for edges in &mut all {
            *edges = own.cumulative(edges)?;
        }
        Ok(all)
    }

    /// Its innovations.
    ///
    /// # Errors
    /// If the rows are not on a line, or it passes through them all.
    pub fn innovations(&self) -> Result<&Innovations> {
        let new = || {
            if self.data().dim() > 1 {
                return Err(Error::Unsupported("innovations are for rows on a line"));
            }
            let values = match self.layout().step {
                Some(step) if self.posterior.report().solver == spectral_gp::Solver::Toeplitz => {
                    self.whitened_across_holes(step)?
                }
                _ => self.posterior.residuals()?,
            };
            Innovations::new(
                self.data().x().as_slice(),
                &values,
                self.layout().limit.min(self.fitter.stand_in.limit),
            )
        };
        self.innovations.get_or(new).as_ref().map_err(Clone::clone)
    }

    /// Levinson's recursion whitens only a whole lattice, so holes are filled with the function's mean.
    fn whitened_across_holes(&self, step: f64) -> Result<Vec<f64>> {
        let rows = self.data();
        let first = rows.domain().lower(0);
        let cell = |x: f64| ((x - first) / step).round() as usize;
        let cells: Vec<usize> = rows.x().axis(0).map(cell).collect();
        let count = cells[cells.len() - 1] + 1;
        if count <= cells.len() {
            return self.posterior.residuals();
        }
        let step = rows.domain().width(0) / (count - 1) as f64;
        let x: Vec<f64> = (0..count).map(|cell| first + step * cell as f64).collect();
        let zeros = vec![0.0; count];
        let mut columns = rows.covariates().into_iter().map(|_| &zeros[..]);
        let plain = columns.try_fold(Queries::from(&x), Queries::with_covariate)?;
        let mut filled = self.posterior.predict_mean(plain)?;
        let mut y = rows.y().to_vec();
        for (effect, column) in self.posterior.effects().mean.iter().zip(rows.covariates()) {
            add_scaled(&mut y, -effect, column);
        }
        cells.iter().zip(y).for_each(|(&cell, y)| filled[cell] = y);
        let whole = self
            .posterior
            .gp()
            .condition(&Data::from_vecs(x, 1, filled)?)?;
        let all = whole.residuals()?;
        Ok(cells.iter().map(|&cell| all[cell]).collect())
    }
}
