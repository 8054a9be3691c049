use faer::{Mat, MatRef};
use spectral_core::linalg::product;

/// C, where the coefficients of some waves have the covariance P = CCᵀ.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Factor {
    /// The standard deviation of each of the independent coefficients.
    Diagonal(Vec<f64>),
    /// A row for each wave.
    Dense(
        #[cfg_attr(
            feature = "serde",
            serde(with = "spectral_core::internal::serial::matrix")
        )]
        Mat<f64>,
    ),
}

impl Factor {
    /// The rows of C.
    pub fn waves(&self) -> usize {
        match self {
            Self::Diagonal(sds) => sds.len(),
            Self::Dense(c) => c.nrows(),
        }
    }

    /// The columns of C.
    pub fn rank(&self) -> usize {
        match self {
            Self::Diagonal(sds) => sds.len(),
            Self::Dense(c) => c.ncols(),
        }
    }

    /// C b.
    pub fn times(&self, b: MatRef<f64>) -> Mat<f64> {
        match self {
            Self::Diagonal(sds) => Mat::from_fn(b.nrows(), b.ncols(), |i, j| sds[i] * b[(i, j)]),
            Self::Dense(c) => product(c.as_ref(), b),
        }
    }

    /// Cᵀ b.
    pub fn transposed_times(&self, b: MatRef<f64>) -> Mat<f64> {
        match self {
            Self::Diagonal(_) => self.times(b),
            Self::Dense(c) => product(c.transpose(), b),
        }
    }
}

/// The derivative of an objective L with respect to the covariance P = CCᵀ of some waves' coefficients.
#[derive(Clone, Debug)]
pub enum WaveWeights {
    /// With respect to the variance of each of the independent coefficients.
    Diagonal(Vec<f64>),
    /// With respect to P. It is symmetric.
    Dense(Mat<f64>),
    /// With respect to C.
    Factored(Mat<f64>),
}
