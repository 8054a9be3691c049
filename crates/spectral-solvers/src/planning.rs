//! What priors and solvers are told when they plan an approximation.

use spectral_core::linalg::max_abs;
use spectral_core::{Domain, Kernel, Points};

/// With no tolerance given, this one is met wherever that costs little.
pub(crate) const FINE_TOLERANCE: f64 = 1e-12;
/// Otherwise the error in the kernel may be this share of the noise variance, and of the kernel's own variance.
pub(crate) const SHARE_OF_NOISE: f64 = 1e-4;
/// Up to this many rows or waves, dense algebra takes no time to speak of.
pub(crate) const SMALL: usize = 500;

/// What a plan is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Purpose {
    /// Comparing starting points. As for training, but speed matters more than accuracy.
    Screening,
    /// Likelihoods and gradients, at parameters near the present ones.
    Training,
    /// One solve at the present parameters, and then queries anywhere.
    Prediction,
}

impl Purpose {
    /// The most waves in a dense solve. Training makes a hundred solves where prediction makes one.
    pub(crate) fn max_waves(self) -> usize {
        if self == Self::Prediction { 4500 } else { 1800 }
    }

    /// The share of the tolerance that a plan may use. Training keeps the rest for the parameters' moves.
    pub(crate) fn tolerance_share(self) -> f64 {
        if self == Self::Prediction { 0.5 } else { 0.2 }
    }
}

/// How closely a plan must follow the prior's kernel.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Accuracy {
    /// The user's tolerance, relative to the kernel's variance.
    pub requested: Option<f64>,
    /// The noise variance of the more precise rows.
    pub noise_variance: f64,
}

impl Accuracy {
    /// From its two fields.
    pub fn new(requested: Option<f64>, noise_variance: f64) -> Self {
        Self {
            requested,
            noise_variance,
        }
    }

    /// The error allowed in a kernel of this variance: the user's tolerance, or else 1e-4 of the noise variance.
    pub fn tolerance(self, variance: f64) -> f64 {
        match self.requested {
            Some(tolerance) => tolerance,
            None if variance > 0.0 => (SHARE_OF_NOISE * self.noise_variance / variance)
                .clamp(FINE_TOLERANCE, SHARE_OF_NOISE),
            None => FINE_TOLERANCE,
        }
    }

    /// As [`tolerance`](Self::tolerance), for the kernel's largest variance on `domain`.
    pub fn tolerance_for(self, kernel: &dyn Kernel, domain: &Domain) -> f64 {
        self.requested
            .unwrap_or_else(|| self.tolerance(largest_variance(kernel, domain)))
    }
}

/// The points at which a variance on `domain` is judged.
pub(crate) fn variance_probes(domain: &Domain) -> Vec<f64> {
    domain.probes(16)
}

/// The kernel's largest variance on `domain`, judged at its corners and some points within.
pub fn largest_variance(kernel: &dyn Kernel, domain: &Domain) -> f64 {
    max_abs(kernel.diagonal(Points::whole(&variance_probes(domain), domain.dim())))
}
