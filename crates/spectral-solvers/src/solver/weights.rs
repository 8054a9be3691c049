//! Regression on features with standard normal weights, which the weight-space and Fourier solvers share.

use faer::{Mat, MatRef};
use spectral_core::linalg::{Cholesky, column_norms, inner_product, product};
use spectral_core::{Error, Result};

use super::interface::Moments;
use super::query::{Answer, Query};
use super::system::Noise;

/// The sums over the rows that do not involve the features. Row i has the noise variance σ²/λᵢ.
#[derive(Clone)]
pub(super) struct RowSums {
    /// YᵀΛY.
    pub moments: Mat<f64>,
    /// Σ log λ.
    pub log_precision: f64,
    pub rows: usize,
}

/// Row i has the noise variance σ²/λᵢ.
pub(super) struct SplitNoise {
    /// σ².
    pub noise: f64,
    /// Each row's λ, unless all are 1.
    pub precisions: Option<Vec<f64>>,
}

pub(super) fn split_noise(noise: &Noise) -> Result<SplitNoise> {
    match noise {
        Noise::Even(variance) => Ok(SplitNoise {
            noise: *variance,
            precisions: None,
        }),
        Noise::PerRow(variances) => {
            let precisions: Vec<f64> = variances.iter().map(|variance| variance.recip()).collect();
            let is_usable = precisions
                .iter()
                .all(|&precision| precision.is_finite() && precision > 0.0);
            if is_usable {
                Ok(SplitNoise {
                    noise: 1.0,
                    precisions: Some(precisions),
                })
            } else {
                Err(Error::NotPositiveDefinite)
            }
        }
    }
}

/// The posterior of the weights of features U.
pub(super) struct WeightFit {
    /// A factor of A = UᵀΛU + σ²I. The weights' covariance is σ²A⁻¹.
    pub factor: Cholesky,
    /// Their mean for each column, A⁻¹UᵀΛY.
    pub weights: Mat<f64>,
    /// σ².
    pub noise: f64,
    pub moments: Moments,
}

impl WeightFit {
    pub fn new(
        mut gram: Mat<f64>,
        projections: MatRef<f64>,
        sums: &RowSums,
        noise: f64,
    ) -> Result<Self> {
        let rank = gram.nrows();
        if noise <= 0.0 {
            return Err(Error::NotPositiveDefinite);
        }
        (0..rank).for_each(|i| gram[(i, i)] += noise);
        let factor = Cholesky::new(gram)?;
        let whitened = factor.forward(projections.to_owned());
        let quadratic = (&sums.moments - product(whitened.transpose(), whitened.as_ref())) / noise;
        let log_det =
            factor.log_det() + (sums.rows as f64 - rank as f64) * noise.ln() - sums.log_precision;
        let moments = Moments {
            quadratic,
            log_det,
            rows: sums.rows,
        };
        Ok(Self {
            weights: factor.backward(whitened),
            factor,
            noise,
            moments,
        })
    }

    /// ∂L/∂σ², given A⁻¹.
    pub fn noise_gradient(&self, mix: MatRef<f64>, inverse: &Mat<f64>) -> f64 {
        let misfit = inner_product(product(self.moments.quadratic.as_ref(), mix).as_ref(), mix);
        let size: f64 = column_norms(&product(self.weights.as_ref(), mix))
            .iter()
            .sum();
        let trace: f64 = inverse.diagonal().column_vector().iter().sum();
        let freedom = self.moments.rows as f64 - inverse.nrows() as f64;
        0.5 * (misfit - size - freedom - self.noise * trace) / self.noise
    }

    /// The answer for features `u`, with a column for each point. Its covariance is added to `covariance`.
    pub fn answer(&self, query: &Query, u: Mat<f64>, mut covariance: Mat<f64>) -> Answer {
        let means = product(u.transpose(), self.weights.as_ref());
        query.add_gram(&mut covariance, self.noise, &self.factor.forward(u));
        Answer { means, covariance }
    }

    /// The variance at each point, for features `u` with a column for each.
    pub fn variances(&self, u: Mat<f64>) -> Vec<f64> {
        column_norms(&self.factor.forward(u))
            .iter()
            .map(|square| self.noise * square)
            .collect()
    }

    /// A draw of the weights, less their mean.
    pub fn deviation(&self, normal: &mut dyn FnMut() -> f64) -> Mat<f64> {
        self.factor
            .backward(Mat::from_fn(self.factor.size(), 1, |_, _| normal()))
            * self.noise.sqrt()
    }
}

/// ∂L/∂(each row's noise variance), from its residuals (Y − means)·mix and the posterior variance there.
pub(super) fn noise_weights<'a>(
    residuals: &'a Mat<f64>,
    variances: &'a [f64],
    noise: &'a [f64],
) -> impl Iterator<Item = f64> + 'a {
    (0..variances.len()).map(move |i| {
        let squares: f64 = (0..residuals.ncols())
            .map(|j| residuals[(i, j)].powi(2))
            .sum();
        0.5 * (squares + variances[i] - noise[i]) / noise[i] / noise[i]
    })
}
