//! The trend, whose coefficients are integrated out under a flat prior.
//!
//! Every solver works on the columns Y = [y, H], where H holds the trend's functions, and knows no more of the trend
//! than that.

use std::f64::consts::TAU;

use faer::{Mat, MatRef};
use spectral_core::internal::{Cholesky, product};
use spectral_core::{Domain, Error, Points, Result};

/// The prior mean. Its coefficients are integrated out, so their uncertainty reaches every prediction.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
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

#[derive(Clone, Debug)]
pub(crate) struct TrendBasis {
    /// Columns of Y.
    pub columns: usize,
    /// Subtracted from y.
    pub offset: f64,
    pub center: Vec<f64>,
    pub half_width: Vec<f64>,
}

impl TrendBasis {
    pub fn new(trend: Trend, domain: &Domain, level: f64) -> Self {
        let (columns, offset) = match trend {
            Trend::None => (1, 0.0),
            Trend::Constant => (2, level),
            Trend::Linear => (2 + domain.dim(), level),
        };
        Self {
            columns,
            offset,
            center: domain.center(),
            half_width: (0..domain.dim()).map(|a| 0.5 * domain.width(a)).collect(),
        }
    }

    /// The value at `x` of a column of Y after the first.
    #[inline]
    pub fn function(&self, x: &[f64], column: usize) -> f64 {
        column.checked_sub(2).map_or(1.0, |axis| (x[axis] - self.center[axis]) / self.half_width[axis])
    }

    pub fn targets(&self, x: Points, y: &[f64]) -> Mat<f64> {
        Mat::from_fn(
            y.len(),
            self.columns,
            |i, j| if j == 0 { y[i] - self.offset } else { self.function(x.point(i), j) },
        )
    }

    /// The matrix that takes a summary's columns to these.
    pub fn conversion(&self, summary: &spectral_features::Summary) -> Mat<f64> {
        let domain = summary.basis().domain();
        let mut map = Mat::identity(domain.dim() + 2, self.columns);
        map[(1, 0)] = summary.origin() - self.offset;
        for column in 2..self.columns {
            map[(column, column)] = 0.5 * domain.width(column - 2) / self.half_width[column - 2];
            map[(1, column)] = self.function(&domain.center(), column);
        }
        map
    }

    /// The log height of the flat prior, from YᵀY and the number of rows.
    ///
    /// It is the peak of a Gaussian prior under which each of the trend's functions is as large as y's spread. That
    /// makes the likelihood a density of all n values, whatever the units of x.
    pub fn log_prior(&self, moments: MatRef<f64>) -> Result<f64> {
        let Some(count) = self.columns.checked_sub(1).filter(|&count| count > 0) else { return Ok(0.0) };
        let rows = moments[(1, 1)];
        let spread = moments[(0, 0)] / rows - (moments[(0, 1)] / rows).powi(2);
        let gram = Cholesky::new(moments.submatrix(1, 1, count, count) / rows)
            .ok()
            .filter(|gram| gram.smallest_pivot() > 1e-13);
        let gram =
            gram.ok_or(Error::TooLittleData("a linear trend needs points that vary independently on every axis"))?;
        Ok(0.5 * gram.log_det() - 0.5 * count as f64 * (TAU * if spread > 0.0 { spread } else { 1.0 }).ln())
    }
}

pub(crate) struct TrendFit {
    pub basis: TrendBasis,
    /// M, with YM = [y − Hβ, H·chol(HᵀΣ⁻¹H)⁻ᵀ]. With Z = Σ⁻¹YM, the gradient is ∂L/∂Σ = ½(ZZᵀ − Σ⁻¹).
    pub mix: Mat<f64>,
    /// The log marginal likelihood, but for the prior's height.
    pub log_likelihood: f64,
}

impl TrendFit {
    pub fn new(basis: &TrendBasis, moments: &crate::solvers::Moments) -> Result<Self> {
        let (quadratic, count) = (&moments.quadratic, basis.columns - 1);
        let normal = Cholesky::new(quadratic.submatrix(1, 1, count, count).to_owned())?;
        let coefficients = normal.solve(quadratic.submatrix(1, 0, count, 1));
        let mut mix = Mat::identity(count + 1, count + 1);
        mix.submatrix_mut(1, 0, count, 1).copy_from(-coefficients);
        mix.submatrix_mut(1, 1, count, count).copy_from(normal.backward(Mat::identity(count, count)));
        let misfit = product(quadratic.subrows(0, 1), mix.subcols(0, 1))[(0, 0)];
        let log_likelihood = -0.5
            * (misfit
                + moments.log_det
                + normal.log_det()
                + (moments.rows - count.min(moments.rows)) as f64 * TAU.ln());
        let sound = log_likelihood.is_finite() && misfit >= -1e-6 * (1.0 + quadratic[(0, 0)].abs());
        if sound { Ok(Self { basis: basis.clone(), mix, log_likelihood }) } else { Err(Error::NotPositiveDefinite) }
    }

    /// Turns the solver's mean for each column, less the trend's function where that is included, into the mean
    /// followed by the loadings of the trend's uncertainty.
    pub fn combine(&self, differences: MatRef<f64>) -> Mat<f64> {
        product(differences, self.mix.as_ref())
    }

    /// The mean and the trend's share of the variance at `x`, from the solver's mean for each column.
    #[inline]
    pub fn finish(&self, x: &[f64], means: &[f64]) -> (f64, f64) {
        let difference = |row: usize| means[row] - if row == 0 { 0.0 } else { self.basis.function(x, row) };
        let mixed =
            |column: usize| (0..self.basis.columns).map(|row| difference(row) * self.mix[(row, column)]).sum::<f64>();
        (self.basis.offset + mixed(0), (1..self.basis.columns).map(|column| mixed(column).powi(2)).sum())
    }
}
