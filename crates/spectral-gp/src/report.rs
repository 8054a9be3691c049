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
    /// In a report, a [solver of the user's own](crate::Gp::custom_solver).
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

/// Why an optimiser stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Stop {
    /// Further steps gained nothing that matters.
    Converged,
    /// It used all its iterations.
    IterationLimit,
    /// The score on held-out rows stopped improving.
    HeldOut,
    /// The observer asked it to.
    Observer,
    /// It could find no better point, although the slope says that there is one.
    Stalled,
}

/// Something that a user should know before trusting a result.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Warning {
    /// The learned noise sits on its lower bound.
    NoiseAtBound,
    /// This variance was added to the noise, so that the covariance could be factored.
    Jitter(f64),
    /// The solver's error in the kernel, relative to its variance, is large enough to show beside the noise.
    Unresolved(f64),
    /// The family's pseudo-observations did not settle. The bound may lie about this many nats below its best.
    Unmatched(f64),
}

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

/// How a posterior was computed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Report {
    /// The solver used, never `Auto`.
    pub solver: Solver,
    /// The measured error in the kernel, relative to its variance. It is zero for an exact solver.
    pub kernel_error: f64,
    /// How far conjugate gradients went, where they ran. The likelihood is then an estimate.
    pub convergence: Option<Convergence>,
    /// Why training stopped, if there was any.
    pub stop: Option<Stop>,
    /// Anything to beware of.
    pub warnings: Vec<Warning>,
}
