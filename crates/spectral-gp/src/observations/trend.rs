//! The trend and the covariates, whose coefficients are integrated out under a flat prior.
//!
//! Every solver works on the columns Y = [y, H], where H holds the trend's functions and then the covariates, and
//! knows no more of them than that.

use std::f64::consts::TAU;

use faer::{Mat, MatRef};
use spectral_core::linalg::{Cholesky, product};
use spectral_core::{Domain, Error, Result};
use spectral_solvers::{Column, Combination, Moments, Targets, Values};

/// The trend's functions are collinear if one keeps less than this share of its square, given the others.
const COLLINEAR: f64 = 1e-13;
/// A sum of squares that is negative by more than this share of y's is no mere rounding.
const NEGATIVE_MISFIT: f64 = 1e-6;

/// The prior mean. Its coefficients are integrated out, so their uncertainty reaches every prediction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Trend {
    /// Zero.
    #[default]
    None,
    /// An unknown level.
    Constant,
    /// An unknown level, and an unknown slope on each axis.
    Linear,
}

spectral_core::named_choices!(Trend, "trend", { None: "none", Constant: "constant", Linear: "linear" });

impl Trend {
    /// The columns [y, H]. Where there is a trend, `level` is taken from y to keep its precision.
    pub(crate) fn targets(
        self,
        y: Values,
        covariates: &[Values],
        domain: &Domain,
        level: f64,
    ) -> Targets {
        let offset = if self == Self::None { 0.0 } else { level };
        let mut columns = Vec::new();
        if self != Self::None {
            columns.push(Column::Ones);
        }
        if self == Self::Linear {
            let slope = |(axis, center)| Column::Coordinate {
                axis,
                center,
                scale: 0.5 * domain.width(axis),
            };
            columns.extend(domain.center().into_iter().enumerate().map(slope));
        }
        columns.extend(covariates.iter().map(|values| Column::Values {
            values: values.clone(),
            offset: 0.0,
        }));
        Targets::new(y, offset).with(columns)
    }
}

/// The log height of the coefficients' flat prior, from the mean of YᵀY over the rows.
///
/// It is the peak of a Gaussian prior under which each of the trend's functions is as large as y's spread. That makes
/// the likelihood a density of all n values, whatever the units of x. A constant y takes the `fallback` variance.
pub(super) fn log_prior_height(
    moments: MatRef<f64>,
    trend: Trend,
    covariates: usize,
    fallback: f64,
) -> Result<f64> {
    let count = moments.ncols() - 1;
    if count == 0 {
        return Ok(0.0);
    }
    let mean = if trend == Trend::None {
        0.0
    } else {
        moments[(0, 1)]
    };
    let variance = moments[(0, 0)] - mean * mean;
    let cause = if covariates == 0 {
        "a linear trend needs points that vary independently on every axis"
    } else {
        "each covariate must vary independently of the trend and of the others"
    };
    let gram = moments.submatrix(1, 1, count, count);
    // A covariate comes in its own units.
    let sizes: Vec<f64> = (0..count)
        .map(|j| {
            if j + covariates < count {
                1.0
            } else {
                gram[(j, j)].sqrt()
            }
        })
        .collect();
    let gram = Cholesky::new(Mat::from_fn(count, count, |i, j| {
        gram[(i, j)] / sizes[i] / sizes[j]
    }))
    .ok()
    .filter(|gram| gram.smallest_pivot() > COLLINEAR)
    .ok_or(Error::TooLittleData(cause))?;
    Ok(
        0.5 * gram.log_det() + sizes.iter().map(|size| size.ln()).sum::<f64>()
            - 0.5 * count as f64 * (TAU * if variance > 0.0 { variance } else { fallback }).ln(),
    )
}

/// Integrates the coefficients β out. Returns the log marginal likelihood but for the prior's height, and the
/// combination whose matrix M gives YM = [y − Hβ, H·chol(HᵀΣ⁻¹H)⁻ᵀ].
pub(super) fn integrate_out(targets: &Targets, moments: &Moments) -> Result<(f64, Combination)> {
    let quadratic = &moments.quadratic;
    let count = targets.columns().len() - 1;
    spectral_core::checks::check_equal(
        "the solver's moments",
        (count + 1).pow(2),
        quadratic.nrows() * quadratic.ncols(),
    )?;
    let normal = Cholesky::new(quadratic.submatrix(1, 1, count, count).to_owned())?;
    let coefficients = normal.solve(quadratic.submatrix(1, 0, count, 1));
    let mut mix = Mat::identity(count + 1, count + 1);
    mix.submatrix_mut(1, 0, count, 1).copy_from(-coefficients);
    mix.submatrix_mut(1, 1, count, count)
        .copy_from(normal.backward(Mat::identity(count, count)));
    let misfit = product(quadratic.subrows(0, 1), mix.subcols(0, 1))[(0, 0)];
    let freedom = moments.rows.saturating_sub(count) as f64;
    let log_likelihood = -0.5 * (misfit + moments.log_det + normal.log_det() + freedom * TAU.ln());
    if !log_likelihood.is_finite() || misfit < -NEGATIVE_MISFIT * (1.0 + quadratic[(0, 0)].abs()) {
        return Err(Error::NotPositiveDefinite);
    }
    Ok((log_likelihood, Combination::new(targets.clone(), mix)?))
}
