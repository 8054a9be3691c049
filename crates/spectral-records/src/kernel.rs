//! A population's covariance as a kernel, and its leading modes.

use spectral_core::linalg::{add_product, eigen, product};
use spectral_core::{Kernel, Mat, Points, Result, Trainable};

use crate::population::Population;

/// The likeliest covariance of the records' functions.
#[derive(Clone, Debug)]
pub struct LearnedKernel(std::sync::Arc<Population>);

/// The leading eigenfunctions of a covariance on some points.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Modes {
    /// A column for each mode, at the size of one standard deviation. Its largest value is positive.
    pub shapes: Mat<f64>,
    /// Each one's share of the variance, from the largest.
    pub shares: Vec<f64>,
}

impl Population {
    /// The likeliest covariance of the records' functions. Predictions are wider, by what is not known of it.
    pub fn kernel(&self) -> LearnedKernel {
        LearnedKernel(self.clone().into())
    }
}

impl LearnedKernel {
    /// Its modes on some points. Those with no variance are left out.
    ///
    /// # Errors
    /// If the points are too many, or the kernel is not finite there.
    pub fn modes(&self, x: &[f64]) -> Result<Modes> {
        /// A smaller share is rounding.
        const LEAST_SHARE: f64 = 1e-12;
        let points = x.len();
        spectral_core::checks::check_matrix_size(points, points)?;
        let own = eigen(self.matrix(x.into(), x.into()).as_ref())?;
        let total: f64 = own.values.iter().map(|own| own.max(0.0)).sum();
        let shares = own.values.iter().rev().map(|own| own / total);
        let shares: Vec<f64> = shares.take_while(|&own| own > LEAST_SHARE).collect();
        let mut shapes = Mat::zeros(points, shares.len());
        for (j, share) in shares.iter().enumerate() {
            let vector = own.vectors.col(points - 1 - j);
            let sign = (vector.max().unwrap_or(0.0) + vector.min().unwrap_or(0.0)).signum();
            shapes
                .col_mut(j)
                .copy_from(vector * (sign * (share * total).sqrt()));
        }
        Ok(Modes { shapes, shares })
    }
}

impl Trainable for LearnedKernel {}

impl Kernel for LearnedKernel {
    fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
        self.matrix(x.into(), x2.into())[(0, 0)]
    }

    fn input_dim(&self) -> Option<usize> {
        Some(1)
    }

    fn matrix(&self, x: Points, x2: Points) -> Mat<f64> {
        let (own, base) = (&self.0, self.0.base.kernel());
        let [left, right] = [x, x2].map(|x| own.basis.at(base, x.as_slice()));
        let excess = product(left.as_ref(), own.pooled.as_ref()) - left;
        let mut matrix = base.matrix(x, x2);
        add_product(matrix.as_mut(), 1.0, excess.as_ref(), right.transpose());
        matrix * own.scales.variances()[1]
    }
}
