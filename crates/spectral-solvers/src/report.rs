/// How the linear algebra is done. Here n counts rows, and D the waves that the tolerance needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Solver {
    /// The cheapest of the others that meets the tolerance.
    #[default]
    Auto,
    /// A Cholesky factor of the whole covariance, in O(n³).
    Exact,
    /// Regression on the r features of a feature map, in O(nr²).
    WeightSpace,
    /// One pass over the rows, and then O(D³) for each likelihood. It takes any kernel on a line, stationary ones in up
    /// to three dimensions, densities and regular features.
    Fourier,
    /// A Kalman filter, exact and in O(n), for kernels with a state-space form: half-integer Matérn kernels, bands and
    /// their sums, on a line.
    StateSpace,
    /// For separable kernels on a grid. It is exact if the grid is complete and the noise even, and otherwise works as
    /// `Iterative` does, with Kronecker products.
    Kronecker,
    /// Preconditioned conjugate gradients, with FFT products for stationary kernels. It learns from the exact
    /// likelihoods of blocks of rows at several scales, takes variances from local solves, and estimates the likelihood.
    Iterative,
    /// In a report, a [solver of the user's own](crate::LinearSolver).
    Custom,
    /// The Levinson recursion, exact and in O(n²), for a stationary kernel in even noise on evenly spaced rows of a line.
    /// Some rows may be missing.
    Toeplitz,
    /// Any kernel in a few dimensions, in O(n). The likelihood takes each small block of rows given its neighbours (Vecchia,
    /// 1988), and a prediction takes some hundreds of rows, near and far. It suits rough fields with little noise.
    Neighbours,
}

spectral_core::named_choices!(Solver, "solver", {
    Auto: "auto",
    Exact: "exact",
    WeightSpace: "weight-space",
    Fourier: "fourier",
    StateSpace: "state-space",
    Kronecker: "kronecker",
    Iterative: "iterative",
    Toeplitz: "toeplitz", Neighbours: "neighbours",
} and Custom: "custom");

/// How far conjugate gradients went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Convergence {
    /// The iterations used.
    pub iterations: usize,
    /// The residual left, relative to the right-hand side.
    pub residual: f64,
}

impl Convergence {
    /// The record of an iterative solve.
    pub fn new(iterations: usize, residual: f64) -> Self {
        Self {
            iterations,
            residual,
        }
    }
}
