//! How a posterior fits its own rows.

use spectral_core::internal::{column_norms, ranges};
use spectral_core::{Error, Result};

use super::predict::{CHUNK, Posterior, Prediction};
use crate::observations::Data;
use crate::solver::Precision;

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
    fn rows(&self) -> Result<&Data> {
        self.observations.data().ok_or(Error::Unsupported(
            "a posterior from a summary does not hold its rows",
        ))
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
        let fitted = self.predict(data.x())?;
        let share = |i: usize| (1.0 - fitted.variance[i] / noise[i]).max(LEAST_SHARE);
        Ok(LeftOut {
            residuals: (0..data.rows())
                .map(|i| (data.y()[i] - fitted.mean[i]) / share(i))
                .collect(),
            precisions: (0..data.rows()).map(|i| share(i) / noise[i]).collect(),
        })
    }

    /// Each row's prediction from all the others, in closed form. Observation variances include the known errors.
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
        let noise = self.gp.noise.variances(data, 0..data.rows());
        let LeftOut {
            residuals,
            precisions,
        } = match self.fit.solution.capabilities().precision {
            Some(precision) => self.left_out_exactly(precision)?,
            None => self.left_out_by_marginals(data, &noise)?,
        };
        let variance_obs: Vec<f64> = precisions
            .iter()
            .map(|precision| precision.recip())
            .collect();
        Ok(Prediction {
            mean: data
                .y()
                .iter()
                .zip(residuals)
                .map(|(y, residual)| y - residual)
                .collect(),
            variance: variance_obs
                .iter()
                .zip(noise)
                .map(|(whole, noise)| (whole - noise).max(0.0))
                .collect(),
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
                .in_data_order(whitening.whiten(self.fit.combination.mix.col_as_slice(0))?);
        }
        let mut residuals = self.predict_mean(data.x())?;
        for rows in ranges(data.rows(), CHUNK) {
            for (row, noise) in rows.clone().zip(self.gp.noise.variances(data, rows)) {
                residuals[row] = (data.y()[row] - residuals[row]) / noise.sqrt();
            }
        }
        Ok(residuals)
    }
}
