use std::f64::consts::{FRAC_1_SQRT_2, PI, TAU};

use faer::MatRef;
use spectral_core::checks::{check_equal, check_finite, positive};
use spectral_core::linalg::{Cholesky, column, inner_product};
use spectral_core::{Error, Result};

/// How well Gaussian predictions fit observations, as means over the rows.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Scores {
    /// The number of rows.
    pub rows: usize,
    /// The negative log predictive density.
    pub nlpd: f64,
    /// The mean absolute error.
    pub mae: f64,
    /// The root mean square error.
    pub rmse: f64,
    /// The continuous ranked probability score.
    pub crps: f64,
    /// The share of rows inside their central 95% interval.
    pub coverage95: f64,
}

impl Scores {
    /// Scores `y` against predictions with the given means and positive variances.
    ///
    /// # Errors
    /// If the lengths differ, a value is not finite, or a variance is not positive.
    pub fn new(y: &[f64], mean: &[f64], variance: &[f64]) -> Result<Self> {
        check_equal("means, one for each y", y.len(), mean.len())?;
        check_equal("variances, one for each y", y.len(), variance.len())?;
        check_finite("y", y, 1).and(check_finite("a mean", mean, 1))?;
        if y.is_empty() {
            return Err(Error::TooLittleData("there are no rows to score"));
        }
        let mut sums = [0.0; 5];
        for ((y, mean), &variance) in y.iter().zip(mean).zip(variance) {
            let error = y - mean;
            let sd = positive("a predictive variance", variance)?.sqrt();
            let z = error / sd;
            let crps = sd
                * (z * libm::erf(z * FRAC_1_SQRT_2) + 2.0 * (-0.5 * z * z).exp() / TAU.sqrt()
                    - PI.sqrt().recip());
            let terms = [
                0.5 * (z * z + TAU.ln()) + sd.ln(),
                error.abs(),
                error * error,
                crps,
                f64::from(z.abs() <= 1.959_963_984_540_054),
            ];
            sums.iter_mut()
                .zip(terms)
                .for_each(|(sum, term)| *sum += term);
        }
        let [nlpd, mae, square, crps, coverage95] = sums.map(|sum| sum / y.len() as f64);
        Ok(Self {
            rows: y.len(),
            nlpd,
            mae,
            rmse: square.sqrt(),
            crps,
            coverage95,
        })
    }
}

/// The negative log density of all of `y` together under a Gaussian, divided by their number.
///
/// Unlike [`Scores::nlpd`] it credits a model for knowing that its errors are correlated, so the two cannot be compared.
///
/// # Errors
/// If the sizes differ, a value is not finite, or the covariance cannot be factored.
pub fn joint_nlpd(y: &[f64], mean: &[f64], covariance: MatRef<f64>) -> Result<f64> {
    check_equal("means, one for each y", y.len(), mean.len())?;
    check_equal("rows of the covariance", y.len(), covariance.nrows())?;
    check_equal("columns of the covariance", y.len(), covariance.ncols())?;
    check_finite("y", y, 1).and(check_finite("a mean", mean, 1))?;
    if y.is_empty() {
        return Err(Error::TooLittleData("there are no rows to score"));
    }
    let factor = Cholesky::new(covariance.to_owned())?;
    let errors = factor.forward(column(y) - column(mean));
    let squares = inner_product(errors.as_ref(), errors.as_ref());
    Ok(0.5 * (TAU.ln() + (squares + factor.log_det()) / y.len() as f64))
}

/// KL(p ‖ q) between two Gaussians, each given by its mean and its positive definite covariance.
///
/// # Errors
/// If the sizes differ, or a covariance cannot be factored.
pub fn kl_divergence(p: (&[f64], MatRef<f64>), q: (&[f64], MatRef<f64>)) -> Result<f64> {
    let n = p.0.len();
    [
        q.0.len(),
        p.1.nrows(),
        p.1.ncols(),
        q.1.nrows(),
        q.1.ncols(),
    ]
    .into_iter()
    .try_for_each(|size| check_equal("the Gaussians' size", n, size))?;
    check_finite("a mean", p.0, 1).and(check_finite("a mean", q.0, 1))?;
    let first = Cholesky::new(p.1.to_owned())?;
    let second = Cholesky::new(q.1.to_owned())?;
    let shift = second.forward(column(p.0) - column(q.0));
    let trace = inner_product(second.inverse().as_ref(), p.1);
    Ok(0.5
        * (trace + inner_product(shift.as_ref(), shift.as_ref()) - n as f64 + second.log_det()
            - first.log_det()))
}

/// ‖approximation − truth‖ / ‖truth‖, in the Frobenius norm.
///
/// # Errors
/// If the sizes differ, or the truth is zero.
pub fn relative_error(approximation: MatRef<f64>, truth: MatRef<f64>) -> Result<f64> {
    check_equal("rows", truth.nrows(), approximation.nrows())?;
    check_equal("columns", truth.ncols(), approximation.ncols())?;
    spectral_core::checks::finite(
        "the error",
        (approximation - truth).norm_l2() / positive("the norm of the truth", truth.norm_l2())?,
    )
}
