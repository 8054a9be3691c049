use std::ops::RangeInclusive;

use dyn_clone::DynClone;

use crate::Result;
use crate::numeric::unknown_name;

/// A central difference over this share of a parameter's step is right to about ten digits.
const DIFFERENCE_STEP: f64 = 1e-5;

/// What a parameter measures. Training takes its bounds and restarts from this, and reports take their units.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Unit {
    /// A pure number.
    None,
    /// The unit of y, squared.
    Variance,
    /// The unit of y.
    Deviation,
    /// A distance over which correlation fades, along an axis.
    Length(usize),
    /// A distance after which the process repeats, along an axis.
    Period(usize),
    /// Radians for each unit along an axis.
    Frequency(usize),
    /// One of many coefficients, such as a network's weights, that mean nothing singly.
    Coefficient,
}

/// One trainable number.
///
/// Optimisers and gradients use its *raw* value: the logarithm of a positive parameter, and otherwise the value itself.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Parameter {
    name: String,
    raw: f64,
    positive: bool,
    unit: Unit,
    #[cfg_attr(feature = "serde", serde(with = "crate::numeric::serial::range"))]
    bounds: RangeInclusive<f64>,
    step: f64,
    prior_sd: Option<f64>,
}

impl Parameter {
    /// A parameter that may take any value.
    pub fn real(name: impl Into<String>, value: f64) -> Self {
        let bounds = f64::NEG_INFINITY..=f64::INFINITY;
        Self {
            name: name.into(),
            raw: value,
            positive: false,
            unit: Unit::None,
            bounds,
            step: 1.0,
            prior_sd: None,
        }
    }

    /// A positive parameter, trained through its logarithm.
    pub fn positive(name: impl Into<String>, value: f64) -> Self {
        Self {
            positive: true,
            ..Self::real(name, value.ln())
        }
    }

    /// Renames it.
    pub fn with_name(self, name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            ..self
        }
    }

    /// Says what it measures.
    pub fn with_unit(self, unit: Unit) -> Self {
        Self { unit, ..self }
    }

    /// Keeps its value within `bounds` during training.
    pub fn with_bounds(self, bounds: RangeInclusive<f64>) -> Self {
        Self {
            bounds: self.to_raw(*bounds.start())..=self.to_raw(*bounds.end()),
            ..self
        }
    }

    /// Gives the size of a raw change that matters, by which optimisers scale it. The default is 1.
    pub fn with_step(self, step: f64) -> Self {
        Self { step, ..self }
    }

    /// Puts a zero-mean Gaussian prior on its raw value, which makes training a MAP fit.
    pub fn with_prior_sd(self, prior_sd: f64) -> Self {
        Self {
            prior_sd: Some(prior_sd),
            ..self
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its value.
    pub fn value(&self) -> f64 {
        if self.positive {
            self.raw.exp()
        } else {
            self.raw
        }
    }

    /// Its raw value.
    pub fn raw(&self) -> f64 {
        self.raw
    }

    /// Sets its raw value.
    pub fn set_raw(&mut self, raw: f64) {
        self.raw = raw;
    }

    /// The raw value that stands for `value`.
    pub fn to_raw(&self, value: f64) -> f64 {
        if self.positive { value.ln() } else { value }
    }

    /// Whether its raw value is a logarithm.
    pub fn is_positive(&self) -> bool {
        self.positive
    }

    /// What it measures.
    pub fn unit(&self) -> Unit {
        self.unit
    }

    /// The bounds on its raw value.
    pub fn raw_bounds(&self) -> RangeInclusive<f64> {
        self.bounds.clone()
    }

    /// The size of a raw change that matters.
    pub fn step(&self) -> f64 {
        self.step
    }

    /// The standard deviation of its prior, if it has one.
    pub fn prior_sd(&self) -> Option<f64> {
        self.prior_sd
    }
}

/// Something with parameters to learn. A `Clone` type with none writes `impl Trainable for Mine {}`.
pub trait Trainable: DynClone + Send + Sync {
    /// The parameters, always in the same order.
    fn parameters(&self) -> Vec<Parameter> {
        Vec::new()
    }

    /// Takes one raw value for each of [`parameters`](Self::parameters), in their order.
    fn set_raw_values(&mut self, _raw: &[f64]) {}

    /// The raw value of each parameter.
    fn raw_values(&self) -> Vec<f64> {
        self.parameters().iter().map(Parameter::raw).collect()
    }
}

/// Adds the derivative of `objective` with respect to each raw parameter to `gradient`, by central differences.
pub(crate) fn add_differences<T: Trainable + ?Sized>(
    model: &T,
    objective: impl Fn(&T) -> f64,
    gradient: &mut [f64],
) {
    let mut moved = dyn_clone::clone_box(model);
    let mut raw = model.raw_values();
    for (index, parameter) in model.parameters().iter().enumerate() {
        let step = DIFFERENCE_STEP * parameter.step();
        for sign in [1.0, -1.0] {
            raw[index] = parameter.raw() + sign * step;
            moved.set_raw_values(&raw);
            gradient[index] += sign * objective(&moved) / (2.0 * step);
        }
        raw[index] = parameter.raw();
    }
}

impl Parameter {
    /// The index of the parameter with this name.
    ///
    /// # Errors
    /// If no parameter has that name.
    pub fn position(parameters: &[Self], name: &str) -> Result<usize> {
        parameters
            .iter()
            .position(|parameter| parameter.name() == name)
            .ok_or_else(|| {
                let named = parameters
                    .iter()
                    .filter(|parameter| parameter.unit() != Unit::Coefficient);
                unknown_name("parameter", name, named.map(Parameter::name))
            })
    }

    /// The log density of the parameters' priors, but for its constant.
    pub fn log_prior(parameters: &[Self], raw: &[f64]) -> f64 {
        parameters
            .iter()
            .zip(raw)
            .filter_map(|(parameter, raw)| Some(-0.5 * (raw / parameter.prior_sd()?).powi(2)))
            .sum()
    }
}
