//! The coefficients of the covariates, and of level shifts that the model might have had.

use faer::Mat;
use spectral_core::linalg::product;
use spectral_core::{Error, Result};

use super::predict::Posterior;

/// A step that keeps less than this share of its precision, given the trend and the covariates, is one of them.
const COLLINEAR: f64 = 1e-8;

/// The Gaussian posterior of the covariates' coefficients, in their order.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Effects {
    /// The change in the function for each unit of a covariate.
    pub mean: Vec<f64>,
    /// Their covariance.
    pub covariance: Mat<f64>,
}

impl Posterior {
    /// The effects of the covariates.
    pub fn effects(&self) -> Effects {
        let mix = &self.fit.combination.mix();
        let count = self.observations.covariates();
        let own = mix.subrows(mix.nrows() - count, count);
        let root = own.subcols(1, mix.ncols() - 1);
        Effects {
            mean: (0..count).map(|i| -own[(i, 0)]).collect(),
            covariance: product(root, root.transpose()),
        }
    }

    /// For each row, the evidence that the level shifts just before it, with the parameters held: the shift that would be
    /// estimated there, over its standard deviation. It is zero where no shift can be told.
    ///
    /// # Errors
    /// If the solver lacks this [capability](crate::solver::Capabilities::steps). The state-space and Toeplitz ones have it.
    pub fn step_scores(&self) -> Result<Vec<f64>> {
        let capabilities = self.fit.solution.capabilities();
        let (steps, precision) =
            capabilities
                .steps
                .zip(capabilities.precision)
                .ok_or(Error::Unsupported(
                    "looking for level shifts takes the state-space or the toeplitz solver",
                ))?;
        let precisions = steps.step_precisions()?;
        let solution = self
            .fit
            .combination
            .mixed(precision.solve_with_diagonal()?.0.as_ref());
        let mut sums = vec![0.0; solution.ncols()];
        let mut scores = vec![0.0; solution.nrows()];
        for (row, (score, whole)) in scores.iter_mut().zip(precisions).enumerate().rev() {
            sums.iter_mut()
                .enumerate()
                .for_each(|(j, sum)| *sum += solution[(row, j)]);
            let left = whole - sums[1..].iter().map(|sum| sum * sum).sum::<f64>();
            if left > COLLINEAR * whole {
                *score = sums[0] / left.sqrt();
            }
        }
        let mut scores = self.assembly.regression.in_data_order(scores)?;
        // Nothing can shift between rows at one point.
        let inputs = &self.rows()?.inputs;
        for pair in inputs.order().windows(2) {
            if inputs.points().point(pair[0]) == inputs.points().point(pair[1]) {
                scores[pair[1]] = 0.0;
            }
        }
        Ok(scores)
    }
}
