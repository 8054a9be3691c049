//! The smooth functions whose sum is the logarithm of a local spectrum.

use std::f64::consts::FRAC_2_PI;

use faer::Mat;
use spectral_core::Result;
use spectral_core::checks::{check_size, positive, require};

/// Beyond the domain, which is ±1, the position that the layers see levels off at this.
const LEVEL: f64 = 1.2;
/// The most bumps along one axis of a layer.
const MAX_BUMPS: usize = 4096;

/// One term in the logarithm of an [`EvolutionaryDensity`](super::EvolutionaryDensity)'s local spectrum.
///
/// It is a lattice of Gaussian bumps over position, frequency or both. Each has a coefficient c with a standard normal
/// prior, and a height in proportion to c + `peaks` · max(c, 0)³. Lengths are in halves of the domain's width, and
/// angular frequencies in their inverse.
#[derive(Clone, Copy, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[must_use]
#[non_exhaustive]
pub struct SpectrumLayer {
    /// Its prior standard deviation in nats, but for any peaks.
    pub sd: f64,
    /// The weight of the heights' upper tail.
    pub peaks: f64,
    /// The distance between bumps, if it changes with position.
    pub position_step: Option<f64>,
    /// The distance between bumps at low frequencies, if it changes with frequency.
    pub frequency_step: Option<f64>,
    /// The distance between bumps at high frequencies, as a share of the frequency.
    pub frequency_share: f64,
}

/// A position that is nearly itself inside ±1, and then levels off smoothly.
fn levelled(t: f64) -> f64 {
    let t = t.clamp(-1e30, 1e30);
    t / (1.0 + (t / LEVEL).powi(8)).powf(0.125)
}

/// Bumps one step apart, whose squares sum to about 1.
fn bump(steps_away: f64) -> f64 {
    FRAC_2_PI.sqrt().sqrt() * (-steps_away * steps_away).exp()
}

impl SpectrumLayer {
    /// A constant, whose prior standard deviation is `sd` nats but for any peaks.
    pub const fn new(sd: f64) -> Self {
        Self {
            sd,
            peaks: 0.0,
            position_step: None,
            frequency_step: None,
            frequency_share: 0.0,
        }
    }

    /// Lets it change with position, with bumps `step` apart.
    pub const fn over_position(self, step: f64) -> Self {
        Self {
            position_step: Some(step),
            ..self
        }
    }

    /// Lets it change with frequency. Bumps lie about `step` apart, or `share` of their frequency where that is more.
    pub const fn over_frequency(self, step: f64, share: f64) -> Self {
        Self {
            frequency_step: Some(step),
            frequency_share: share,
            ..self
        }
    }

    /// Gives its heights a heavy upper tail, so that a few may stand far above the rest.
    pub const fn with_peaks(self, peaks: f64) -> Self {
        Self { peaks, ..self }
    }

    pub(super) fn check(&self, cutoff: f64) -> Result<()> {
        let not_negative = |name: &str, value: f64| {
            let holds = value >= 0.0 && value.is_finite();
            require(name, value, holds, "must be finite and not negative")
        };
        positive("a layer's sd", self.sd)?;
        not_negative("a layer's peaks", self.peaks)?;
        not_negative("a layer's share of the frequency", self.frequency_share)?;
        for step in [self.position_step, self.frequency_step]
            .into_iter()
            .flatten()
        {
            positive("a layer's step", step)?;
        }
        [self.position_bumps(), self.frequency_bumps(cutoff)]
            .into_iter()
            .try_for_each(|bumps| {
                check_size("a layer's bumps", bumps, MAX_BUMPS, "use longer steps")
            })
    }

    fn position_bumps(&self) -> f64 {
        self.position_step
            .map_or(1.0, |step| 2.0 * (LEVEL / step).ceil() + 1.0)
    }

    /// How many of these steps lie below `w`.
    fn steps_below(&self, w: f64, step: f64) -> f64 {
        if self.frequency_share == 0.0 {
            w / step
        } else {
            (w * self.frequency_share / step).asinh() / self.frequency_share
        }
    }

    fn frequency_bumps(&self, cutoff: f64) -> f64 {
        self.frequency_step
            .map_or(1.0, |step| self.steps_below(cutoff, step).ceil() + 1.0)
    }

    /// Its bumps over position, and over the frequencies up to `cutoff`.
    pub(super) fn shape(&self, cutoff: f64) -> (usize, usize) {
        (
            self.position_bumps() as usize,
            self.frequency_bumps(cutoff) as usize,
        )
    }

    pub(super) fn varies_with_position(&self) -> bool {
        self.position_step.is_some()
    }

    /// g for a function of frequency, h for one of position, and r for one of both.
    pub(super) fn letter(&self) -> char {
        match (self.position_step, self.frequency_step) {
            (None, _) => 'g',
            (Some(_), None) => 'h',
            (Some(_), Some(_)) => 'r',
        }
    }

    /// A row for each position and a column for each bump.
    pub(super) fn position_basis(&self, t: &[f64]) -> Mat<f64> {
        let Some(step) = self.position_step else {
            return Mat::ones(t.len(), 1);
        };
        let count = self.position_bumps();
        let places: Vec<f64> = t
            .iter()
            .map(|&t| levelled(t) / step + 0.5 * (count - 1.0))
            .collect();
        Mat::from_fn(t.len(), count as usize, |i, j| bump(places[i] - j as f64))
    }

    /// A row for each frequency and a column for each bump.
    pub(super) fn frequency_basis(&self, w: &[f64], cutoff: f64) -> Mat<f64> {
        let Some(step) = self.frequency_step else {
            return Mat::ones(w.len(), 1);
        };
        let places: Vec<f64> = w.iter().map(|w| self.steps_below(w.abs(), step)).collect();
        Mat::from_fn(w.len(), self.shape(cutoff).1, |i, j| {
            bump(places[i] - j as f64)
        })
    }

    pub(super) fn height(&self, coefficient: f64) -> f64 {
        self.sd * (coefficient + self.peaks * coefficient.max(0.0).powi(3))
    }

    pub(super) fn height_slope(&self, coefficient: f64) -> f64 {
        self.sd * (1.0 + 3.0 * self.peaks * coefficient.max(0.0).powi(2))
    }
}
