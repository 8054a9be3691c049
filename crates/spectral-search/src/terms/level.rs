//! A level that wanders, and the short memory that goes with it.
//!
//! Sizes are log standard deviations over one step. The priors here, the season's and the noise's were chosen on forecasts
//! from origins inside the training rows of the M3 and tourism series, all together.

use spectral_core::{Parameter, Result};
use spectral_kernels::{Matern, Smoothness, Wander};

use crate::{Form, Layout, Prior, Term};

/// The mean and the standard deviation of each logarithm.
const WALK: (f64, f64) = (0.15, 0.75);
/// These three hold for a series of `USUAL_STEPS`. In a longer one a slope is weaker, and lasts longer.
const DRIFT: (f64, f64) = (-0.75, 0.9);
const SLOPE: (f64, f64) = (-2.35, 0.8);
const PERSISTENCE: (f64, f64) = (1.25, 0.8);
const USUAL_STEPS: f64 = 40.0;
const SHORT_MEMORY: (f64, f64) = (0.3, 1.2);
const SHORT_MEMORY_STEPS: (f64, f64) = (1.2, 0.8);
/// The level's memory, in ranges of the rows. No forecast can tell it from for ever.
const MEMORY: f64 = 40.0;
/// A fit starts from sizes about this logarithm.
pub(super) const START_SIZE: f64 = -1.5;
/// Over the whole range, no size is below this.
const LEAST_SIZE: f64 = 1e-4;
/// Measured series seldom return to a mean, and a forecast that assumes so is soon too sure.
const LOG_PRIOR: f64 = 4.0;
/// That of no slow variation at all. Without it, a level too faint to show would win by its prior alone.
const FLAT_LOG_PRIOR: f64 = 2.0;
const FLAT_VARIANCE: f64 = 1e-12;

/// A level that wanders: a random walk, a slope that comes and goes, and a steady drift.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// The distance in which its sizes are measured.
    pub step: f64,
}

impl Level {
    /// The distance over which it forgets.
    pub fn memory(&self) -> f64 {
        MEMORY * self.step * self.steps()
    }

    fn steps(&self) -> f64 {
        Layout::RANGE / self.step + 1.0
    }

    /// The mean and the deviation of a parameter's logarithm.
    fn normal(&self, name: &str) -> (f64, f64) {
        let length = (self.steps() / USUAL_STEPS).ln();
        let ((mean, sd), shift) = match name {
            "slope_sd" => (SLOPE, -0.5 * length),
            "persistence" => (PERSISTENCE, 0.5 * length + self.step.ln()),
            "drift_sd" => (DRIFT, -length),
            _ => (WALK, 0.0),
        };
        (mean + shift, sd)
    }
}

impl Term for Level {
    fn name(&self) -> String {
        "level".into()
    }

    fn form(&self) -> Result<Form> {
        let size = |name: &str| (self.normal(name).0 + START_SIZE).exp();
        let kernel = Wander::new(size("walk_sd"), self.step, self.memory())?
            .with_slope(size("slope_sd"), self.normal("persistence").0.exp())?
            .with_drift(size("drift_sd"))?;
        Ok(Form::Kernel(Box::new(kernel)))
    }

    fn log_prior(&self) -> f64 {
        LOG_PRIOR
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], _: &Layout) -> Prior {
        let (mean, sd) = self.normal(parameter.name());
        match parameter.name() {
            "persistence" => Prior::normal(mean, sd),
            "walk_sd" => Prior::size(parameter, mean, sd).at_least(LEAST_SIZE.ln()),
            _ => Prior::size(parameter, mean, sd).at_least((LEAST_SIZE / self.steps()).ln()),
        }
    }
}

/// Rough variation that lasts for a few steps, beside a level.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ShortMemory {
    pub(super) step: f64,
}

impl Term for ShortMemory {
    fn name(&self) -> String {
        "short memory".into()
    }

    fn form(&self) -> Result<Form> {
        let variance = (2.0 * (SHORT_MEMORY.0 + START_SIZE)).exp();
        let lengthscale = self.step * SHORT_MEMORY_STEPS.0.exp();
        let kernel = Matern::anisotropic(Smoothness::Half, variance, &[lengthscale])?;
        Ok(Form::Kernel(Box::new(kernel)))
    }

    fn log_prior(&self) -> f64 {
        0.0
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], _: &Layout) -> Prior {
        let (steps, sd) = SHORT_MEMORY_STEPS;
        match parameter.name() {
            "variance" => Prior::size(parameter, SHORT_MEMORY.0, SHORT_MEMORY.1)
                .at_least(2.0 * LEAST_SIZE.ln()),
            // Any shorter, and it would pose as noise.
            _ => Prior::normal(steps + self.step.ln(), sd).at_least(self.step.ln()),
        }
    }
}

/// Nothing but the trend beside the cycles and the noise: neither a level that wanders nor a background.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flat;

impl Term for Flat {
    fn name(&self) -> String {
        "flat".into()
    }

    /// A model needs some kernel, so it is a background that is too faint to matter.
    fn form(&self) -> Result<Form> {
        let faint = spectral_kernels::Band::background(Smoothness::Half, FLAT_VARIANCE, 1.0)?;
        Ok(Form::Kernel(Box::new(faint)))
    }

    fn log_prior(&self) -> f64 {
        FLAT_LOG_PRIOR
    }

    fn prior(&self, _: &Parameter, _: &[Parameter], _: &Layout) -> Prior {
        Prior::held()
    }
}
