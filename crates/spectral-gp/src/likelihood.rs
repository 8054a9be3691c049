use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::Result;
use spectral_core::internal::{check_equal, positive, require};

use crate::assemble::Assembly;
use crate::gp::{Gp, moved};
use crate::observations::{NoiseModel, Observations};
use crate::planning::Purpose;
use crate::prior::Prior;
use crate::report::Solver;

/// Curvature comes from differences of the gradient over this share of each parameter's scale.
const CURVATURE_STEP: f64 = 1e-4;

/// The log marginal likelihood of fixed data, as a function of the raw values of [`Gp::parameters`].
///
/// The solver and its grid are chosen once, for the parameters that the model had. Under the iterative solver it is the
/// sum of the likelihoods of blocks of rows.
pub struct Likelihood {
    pub(crate) assembly: Assembly,
    noise: NoiseModel,
    prior_parameters: usize,
}

impl Likelihood {
    pub(crate) fn planned(gp: &Gp, observations: &Observations, purpose: Purpose) -> Result<Self> {
        Ok(Self::new(gp, Assembly::new(gp, observations, purpose)?))
    }

    pub(crate) fn new(gp: &Gp, assembly: Assembly) -> Self {
        Self {
            prior_parameters: gp.prior.raw_values().len(),
            noise: gp.noise.clone(),
            assembly,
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
        let (prior, noise) = self.model_at(raw)?;
        Ok(self
            .assembly
            .regression
            .solve(prior, &noise)?
            .log_likelihood)
    }

    /// Its value and gradient.
    ///
    /// # Errors
    /// As [`value`](Self::value).
    pub fn value_and_gradient(&self, raw: &[f64]) -> Result<(f64, Vec<f64>)> {
        let (prior, noise) = self.model_at(raw)?;
        let regression = &self.assembly.regression;
        let fit = regression.solve(prior, &noise)?;
        Ok((
            fit.log_likelihood,
            regression.gradient(&fit, self.prior_parameters, &noise)?,
        ))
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
        let gradient_beside = |&(index, scale): &(usize, f64)| {
            let mut raw = raw.to_vec();
            raw[index] += CURVATURE_STEP * scale;
            Ok(self.value_and_gradient(&raw)?.1)
        };
        let gradients: Vec<Vec<f64>> = parameters
            .par_iter()
            .map(gradient_beside)
            .collect::<Result<_>>()?;
        let entry = |i: usize, j: usize| {
            let (index, scale) = parameters[i];
            (center[index] - gradients[j][index]) * scale / CURVATURE_STEP
        };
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
