//! How the rows scatter about the function.

use spectral_core::{Parameter, Result};
use spectral_gp::family::Family;

use super::CurvePrior;
use super::band::CURVE_LOG_PRIOR;
use super::level::START_SIZE;
use crate::{Form, Layout, Prior, Term};

/// The deviation of the noise's logarithm about the scale that all sizes share.
const NOISE_SD: f64 = 1.3;
/// A family's own parameter has this deviation about its start, as a logarithm.
const FAMILY_SD: f64 = 1.2;
/// Noise whose size changes is common, but says little of what comes next.
const CHANGING_NOISE_LOG_PRIOR: f64 = CURVE_LOG_PRIOR - 2.0;

/// Noise that is independent from row to row.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Noise;

impl Noise {
    /// The least standard deviation that is learned, where y has unit spread.
    pub const LEAST: f64 = 1e-4;
}

impl Term for Noise {
    fn name(&self) -> String {
        "noise".into()
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Noise(START_SIZE.exp()))
    }

    fn log_prior(&self) -> f64 {
        0.0
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], _: &Layout) -> Prior {
        Prior::size(parameter, 0.0, NOISE_SD).at_least(Self::LEAST.ln())
    }
}

/// A change in the noise's size along a line, with the prior of its logarithm.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct NoiseCurve(pub CurvePrior);

impl Term for NoiseCurve {
    fn name(&self) -> String {
        format!("noise that changes over {}", self.0.lengthscale)
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::NoiseCurve(self.0.curve()?))
    }

    fn log_prior(&self) -> f64 {
        CHANGING_NOISE_LOG_PRIOR
    }
}

/// A family other than the Gaussian.
pub struct Scatter {
    name: String,
    family: Box<dyn Family>,
    log_prior: f64,
}

impl Scatter {
    /// The family's parameters start as they are, and their priors are centred there.
    pub fn new(name: &str, family: Box<dyn Family>, log_prior: f64) -> Self {
        Self {
            name: name.into(),
            family,
            log_prior,
        }
    }

    /// The family, at its starting values.
    pub fn family(&self) -> &dyn Family {
        &*self.family
    }
}

impl Term for Scatter {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn form(&self) -> Result<Form> {
        Ok(Form::Family(dyn_clone::clone_box(&*self.family)))
    }

    fn log_prior(&self) -> f64 {
        self.log_prior
    }

    fn prior(&self, parameter: &Parameter, _: &[Parameter], _: &Layout) -> Prior {
        let starts = self.family.parameters();
        let start = starts.iter().find(|own| own.name() == parameter.name());
        let prior = Prior::normal(start.map_or(0.0, Parameter::raw), FAMILY_SD);
        match parameter.raw_bounds() {
            own if own.start().is_finite() && own.end().is_finite() => prior.within(own),
            _ => prior,
        }
    }
}

spectral_core::debug_with!(Scatter, |own| { name: own.name });
