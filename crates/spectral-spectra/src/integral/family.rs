//! What a rule integrates.

use faer::Mat;
use spectral_core::{Error, Points, Result};

/// Which members of a family to take.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub seed: u64,
    /// About how many, of a family that has more.
    pub count: usize,
}

/// Real functions of a frequency.
///
/// A complex function P with P(−ω) = conj P(ω) joins as Re P + Im P, whose even and odd parts give it back.
pub(crate) trait Family: Sync {
    /// The dimension of a frequency.
    fn dim(&self) -> usize;

    /// Sizes of frequency at which a member may not be smooth.
    fn breakpoints(&self) -> Vec<f64>;

    /// Whether another sample may hold other members.
    fn is_sampled(&self) -> bool;

    /// A row for each frequency, and a column for each member. A value that breaks a rule is NaN.
    fn members(&self, w: Points, sample: Sample) -> Result<Mat<f64>>;

    /// Why a member is not finite at this frequency.
    fn fault(&self, w: &[f64], sample: Sample) -> Error;
}

/// How closely to integrate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    /// The error allowed, as a share of the largest member's mass.
    pub tolerance: f64,
    /// That mass counts as no less than this, so that a small part of a spectrum is judged against the whole.
    pub least_mass: f64,
}
