//! The solvers. An [`Engine`] holds what depends on the data alone, and [`Solved`] what depends on the parameters too.

pub(crate) mod blocks;
pub(crate) mod exact;
pub(crate) mod fourier;
mod fourier_table;
pub(crate) mod grid;
pub(crate) mod iterative;
pub(crate) mod kronecker;
pub(crate) mod outskirts;
pub(crate) mod state_space;
pub(crate) mod weights;

use std::ops::Range;
use std::sync::Arc;

use faer::Mat;
use spectral_core::internal::Generator;
use spectral_core::{Error, Kernel, Points, Result};
use spectral_features::internal::Instructions;

use crate::Data;
use crate::noise::Noise;
use crate::query::{Answer, Query};
use crate::trend::{TrendBasis, TrendFit};

/// The model at one setting of its parameters.
#[derive(Clone)]
pub(crate) struct State {
    pub kernel: Arc<dyn Kernel>,
    pub noise: Noise,
}

/// Data, with the trend's functions.
#[derive(Clone)]
pub(crate) struct Rows {
    pub data: Data,
    pub basis: TrendBasis,
}

impl Rows {
    pub fn len(&self) -> usize {
        self.data.rows()
    }

    pub fn targets(&self, rows: Range<usize>) -> Mat<f64> {
        self.basis.targets(self.data.x().slice(rows.clone()), &self.data.y()[rows])
    }

    pub fn select(&self, indices: &[usize]) -> Result<Self> {
        Ok(Self { data: self.data.select(indices)?, basis: self.basis.clone() })
    }
}

/// YᵀΣ⁻¹Y and log|Σ|.
pub(crate) struct Moments {
    pub quadratic: Mat<f64>,
    pub log_det: f64,
    pub rows: usize,
}

pub(crate) struct Gradient {
    pub kernel: Vec<f64>,
    pub noise: Vec<f64>,
}

pub(crate) trait Engine: Send + Sync {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>>;

    /// The error that it would make in `kernel`, relative to the variance.
    fn kernel_error(&self, _kernel: &dyn Kernel) -> Result<f64> {
        Ok(0.0)
    }
}

pub(crate) trait Solved: Send + Sync {
    fn moments(&self) -> &Moments;

    fn add_gradient(&self, _trend: &TrendFit, _gradient: &mut Gradient) -> Result<()> {
        Err(Error::Unsupported("this solver has no gradient"))
    }

    fn answer(&self, query: &Query) -> Result<Answer>;

    /// How many queries it likes at once.
    fn batch(&self) -> usize {
        ((1 << 22) / self.moments().rows.max(1)).clamp(16, 2048)
    }

    /// A faster way to the finished mean and variance, if it has one. Returns the queries that it left undone.
    fn predict_fast(
        &self,
        _trend: &TrendFit,
        _x: Points,
        _out: [&mut [f64]; 2],
        _: Instructions,
    ) -> Result<Option<Vec<usize>>> {
        Ok(None)
    }

    /// The mean for each column of Y, with a column for each point, if that is much cheaper than the variance.
    fn means(&self, _x: Points) -> Option<Mat<f64>> {
        None
    }

    /// Σ⁻¹Y and the diagonal of Σ⁻¹, if it has them exactly.
    fn precision(&self) -> Option<(Mat<f64>, Vec<f64>)> {
        None
    }

    /// L⁻¹Y·mix for a Cholesky factor L of Σ, if it has one.
    fn whitened(&self, _mix: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// A draw of the process less its mean, with the trend known, if it can make one in time linear in the points.
    fn deviation(&self, _x: Points, _rng: &mut Generator) -> Option<Result<Vec<f64>>> {
        None
    }

    /// The iterations and residual of conjugate gradients, if it used them.
    fn iterations(&self) -> Option<(usize, f64)> {
        None
    }
}
