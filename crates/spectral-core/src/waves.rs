//! How a feature map says that it is made of waves.

use faer::MatRef;

use crate::Domain;

/// Features that mix a constant and the cosines and sines of H frequencies.
///
/// The 2H + 1 waves lie about the constant, at index H: index H + j is cos ωⱼ·(x − center), and H − j is its sine.
#[derive(Clone, Copy, Debug)]
pub struct Waves<'a> {
    /// Where they hold.
    pub domain: &'a Domain,
    /// The point at which every phase is zero.
    pub center: &'a [f64],
    /// The angular frequencies ωⱼ.
    pub frequencies: WaveFrequencies<'a>,
    /// How the waves make the features.
    pub mixing: WaveMixing<'a>,
}

/// The frequencies of [`Waves`].
#[derive(Clone, Copy, Debug)]
pub enum WaveFrequencies<'a> {
    /// Every multiple of `spacing` from −`steps` to `steps` on each axis, with the last axis changing fastest. The ωⱼ
    /// are those after the middle.
    Lattice {
        /// Δω on each axis.
        spacing: &'a [f64],
        /// The largest multiple on each axis.
        steps: &'a [usize],
    },
    /// The ωⱼ, one after another.
    List(&'a [f64]),
}

/// How [`Waves`] make features.
#[derive(Clone, Copy, Debug)]
pub enum WaveMixing<'a> {
    /// Each feature is one wave times its own number.
    Diagonal(&'a [f64]),
    /// A row for each wave, and a column for each feature.
    Dense(MatRef<'a, f64>),
}
