//! How a posterior fits its own rows.

use std::ops::Range;

use spectral_core::internal::ranges;
use spectral_core::linalg::{add_scaled, column_norms};
use spectral_core::{Error, Result};
use spectral_solvers::Precision;

use super::predict::{CHUNK, Posterior, Prediction};
use crate::observations::Data;

/// A row's precision given the others is a difference, which rounding leaves no smaller than these shares of its
/// first term: from exact entries of Σ⁻¹, and from a posterior variance.
const LEAST_EXACT_SHARE: f64 = 1e-14;
const LEAST_SHARE: f64 = 1e-12;

/// Each row's residual and precision, given all the others.
struct LeftOut {
    residuals: Vec<f64>,
    precisions: Vec<f64>,
}

impl Posterior {
    pub(super) fn rows(&self) -> Result<&Data> {
        self.observations.data().ok_or(Error::Unsupported(
            "a posterior from a summary does not hold its rows",
        ))
    }

    /// The values that the solver saw: y, or a family's pseudo-observations.
    fn working_values<'a>(&'a self, data: &'a Data) -> &'a [f64] {
        self.observations
            .sites
            .as_ref()
            .map_or(data.y(), |sites| &sites.values)
    }

    /// Their variances.
    pub(super) fn working_noise(&self, data: &Data, rows: Range<usize>) -> Vec<f64> {
        match &self.observations.sites {
            Some(sites) => sites.variances[rows].to_vec(),
            None => self.gp.noise.variances(data, rows),
        }
    }

    /// Gaussian rows that give this same posterior with no further noise.
    ///
    /// Under a family they are its pseudo-observations, on the function's scale. Any tool for Gaussian data can then
    /// look for what the model lacks.
    ///
    /// # Errors
    /// If the posterior came from a summary.
    pub fn working_data(&self) -> Result<Data> {
        let data = self.rows()?;
        let errors = self
            .working_noise(data, 0..data.rows())
            .into_iter()
            .map(f64::sqrt);
        let mut working =
            Data::new(data.x(), self.working_values(data))?.with_sigma(errors.collect())?;
        working.covariates.clone_from(&data.covariates);
        working.with_records_of(data)
    }

    fn left_out_exactly(&self, precision: &dyn Precision) -> Result<LeftOut> {
        let (solution, diagonal) = precision.solve_with_diagonal()?;
        let z = self.fit.combination.mixed(solution.as_ref());
        let lost_to_trend = column_norms(&z.subcols(1, z.ncols() - 1).transpose().to_owned());
        let precisions: Vec<f64> = diagonal
            .iter()
            .zip(lost_to_trend)
            .map(|(whole, lost)| (whole - lost).max(LEAST_EXACT_SHARE * whole))
            .collect();
        let residuals = z
            .col_as_slice(0)
            .iter()
            .zip(&precisions)
            .map(|(z, precision)| z / precision)
            .collect();
        let regression = &self.assembly.regression;
        Ok(LeftOut {
            residuals: regression.in_data_order(residuals)?,
            precisions: regression.in_data_order(precisions)?,
        })
    }

    fn left_out_by_marginals(&self, data: &Data, noise: &[f64]) -> Result<LeftOut> {
        let fitted = self.predict(data.queries())?;
        let share = |i: usize| (1.0 - fitted.variance[i] / noise[i]).max(LEAST_SHARE);
        Ok(LeftOut {
            residuals: (0..data.rows())
                .map(|i| (self.working_values(data)[i] - fitted.mean[i]) / share(i))
                .collect(),
            precisions: (0..data.rows()).map(|i| share(i) / noise[i]).collect(),
        })
    }

    /// Each row's prediction from all the others, in closed form. Observation variances include the known errors.
    ///
    /// Under a family, the other rows keep their pseudo-observations.
    ///
    /// # Errors
    /// If the posterior came from a summary, or its solver cannot leave rows out.
    pub fn leave_one_out(&self) -> Result<Prediction> {
        let data = self.rows()?;
        if data.rows() < self.observations.targets.columns().len() {
            return Err(Error::TooLittleData(
                "the trend needs every row, so none can be left out",
            ));
        }
        let noise = self.working_noise(data, 0..data.rows());
        let LeftOut {
            residuals,
            precisions,
        } = match self.fit.solution.capabilities().precision {
            Some(precision) => self.left_out_exactly(precision)?,
            None => self.left_out_by_marginals(data, &noise)?,
        };
        let mut variance_obs: Vec<f64> = precisions
            .iter()
            .map(|precision| precision.recip())
            .collect();
        let variance: Vec<f64> = variance_obs
            .iter()
            .zip(noise)
            .map(|(whole, noise)| (whole - noise).max(0.0))
            .collect();
        if self.observations.sites.is_some() {
            variance_obs = self.gp.noise.variances(data, 0..data.rows());
            add_scaled(&mut variance_obs, 1.0, &variance);
        }
        let mean = self
            .working_values(data)
            .iter()
            .zip(residuals)
            .map(|(y, residual)| y - residual)
            .collect();
        Ok(Prediction {
            mean,
            variance,
            variance_obs,
        })
    }

    /// One residual for each row, which look like unit white noise if the model is right.
    ///
    /// The exact and state-space solvers give each row's error given the rows before it. The others give its
    /// difference from the mean, in units of its noise.
    ///
    /// # Errors
    /// If the posterior came from a summary.
    pub fn residuals(&self) -> Result<Vec<f64>> {
        let data = self.rows()?;
        if let Some(whitening) = self.fit.solution.capabilities().whitening {
            return self
                .assembly
                .regression
                .in_data_order(whitening.whiten(self.fit.combination.mix().col_as_slice(0))?);
        }
        let mut residuals = self.predict_mean(data.queries())?;
        for rows in ranges(data.rows(), CHUNK) {
            for (row, noise) in rows.clone().zip(self.working_noise(data, rows)) {
                residuals[row] = (self.working_values(data)[row] - residuals[row]) / noise.sqrt();
            }
        }
        Ok(residuals)
    }
}
