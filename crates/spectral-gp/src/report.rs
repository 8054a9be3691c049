use spectral_solvers::{Convergence, Solver};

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
