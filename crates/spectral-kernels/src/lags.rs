//! The evaluating methods of a stationary kernel on a line, from its values at many lags at once.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::Points;

/// Lags are taken this many at a time, so that a kernel's working arrays stay in the fastest cache.
pub(crate) const BATCH: usize = 256;
/// Matrices with more entries than this are shared among threads.
const SHARED_ENTRIES: usize = 1 << 16;

/// Both methods get at most [`BATCH`] lags, none of them negative.
pub(crate) trait AtLags: Sync {
    fn fill(&self, lags: &[f64], values: &mut [f64]);

    /// Adds the weighted sum of the values' derivatives, for each raw parameter.
    fn pull_back(&self, lags: &[f64], weights: &[f64], gradient: &mut [f64]);
}

fn lags_from(origin: f64, x: &[f64]) -> [f64; BATCH] {
    let mut lags = [0.0; BATCH];
    lags.iter_mut()
        .zip(x)
        .for_each(|(lag, x)| *lag = (x - origin).abs());
    lags
}

pub(crate) fn matrix(kernel: &impl AtLags, x: Points, x2: Points) -> Mat<f64> {
    let mut matrix = Mat::zeros(x.len(), x2.len());
    let fill = |(column, &origin): (faer::ColMut<f64>, &f64)| {
        let Some(column) = column.try_as_col_major_mut() else {
            return;
        };
        for (values, x) in column
            .as_slice_mut()
            .chunks_mut(BATCH)
            .zip(x.as_slice().chunks(BATCH))
        {
            kernel.fill(&lags_from(origin, x)[..x.len()], values);
        }
    };
    if x2.len() > 1 && x.len() * x2.len() > SHARED_ENTRIES {
        matrix.par_col_iter_mut().zip(x2.as_slice()).for_each(fill);
    } else {
        matrix.col_iter_mut().zip(x2.as_slice()).for_each(fill);
    }
    matrix
}

pub(crate) fn add_gradient(
    kernel: &impl AtLags,
    x: Points,
    x2: Points,
    weights: MatRef<f64>,
    gradient: &mut [f64],
) {
    for (j, &origin) in x2.as_slice().iter().enumerate() {
        let column: Vec<f64> = weights.col(j).iter().copied().collect();
        for (weights, x) in column.chunks(BATCH).zip(x.as_slice().chunks(BATCH)) {
            kernel.pull_back(&lags_from(origin, x)[..x.len()], weights, gradient);
        }
    }
}

/// `Kernel` for a type that implements [`AtLags`] and `StateSpaceForm`.
macro_rules! kernel_from_lags {
    ($name:ty) => {
        impl spectral_core::Kernel for $name {
            fn eval(&self, x: &[f64], x2: &[f64]) -> f64 {
                let mut value = [0.0];
                self.fill(&[(x[0] - x2[0]).abs()], &mut value);
                value[0]
            }
            fn input_dim(&self) -> Option<usize> {
                Some(1)
            }
            fn matrix(
                &self,
                x: spectral_core::Points,
                x2: spectral_core::Points,
            ) -> faer::Mat<f64> {
                crate::lags::matrix(self, x, x2)
            }
            fn diagonal(&self, x: spectral_core::Points) -> Vec<f64> {
                vec![self.eval(&[0.0], &[0.0]); x.len()]
            }
            fn add_gradient(
                &self,
                x: spectral_core::Points,
                x2: spectral_core::Points,
                weights: faer::MatRef<f64>,
                gradient: &mut [f64],
            ) {
                crate::lags::add_gradient(self, x, x2, weights, gradient);
            }
            fn is_stationary(&self) -> bool {
                true
            }
            fn state_space_form(&self) -> Option<&dyn spectral_core::StateSpaceForm> {
                Some(self)
            }

            stored_as_itself!();
        }
    };
}
