//! Priors of parameters.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use spectral_core::{Parameter, Unit};

use crate::rows::Layout;

/// The mean and deviation of the log of the scale that all sizes share, where y has unit spread.
const COMMON_SCALE: (f64, f64) = (-1.5, 3.0);
/// The same for a size of which nothing is known, relative to that scale.
const ANY_SIZE: (f64, f64) = (0.7, 2.5);
/// No standard deviation leaves this range.
const SIZES: RangeInclusive<f64> = 1e-5..=100.0;
/// A normal prior ends this many deviations from its mean.
const MOST_DEVIATIONS: f64 = 6.0;
/// The deviation of a log lengthscale about the geometric mean of the rows' spacing and their range.
const LENGTH_SD: f64 = 2.5;
/// Any other parameter has this many of its steps as its deviation.
const ANY_STEPS: f64 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Density {
    /// Of the raw value less `power` times the log of the common scale. The power is 0 unless it is a size.
    Normal {
        mean: f64,
        sd: f64,
        power: f64,
    },
    Flat {
        width: f64,
        step: f64,
    },
    Held,
}

/// The prior of one parameter's raw value, and the bounds within which it is fitted.
#[derive(Clone, Debug, PartialEq)]
pub struct Prior {
    density: Density,
    bounds: RangeInclusive<f64>,
}

/// How many times the logarithm of a size a parameter's raw value is, or 0 if it is no size.
pub(crate) fn size_power(parameter: &Parameter) -> f64 {
    match parameter.unit() {
        Unit::Variance if parameter.is_positive() => 2.0,
        Unit::Deviation if parameter.is_positive() => 1.0,
        _ => 0.0,
    }
}

impl Prior {
    /// A normal density of the raw value.
    pub fn normal(mean: f64, sd: f64) -> Self {
        Self {
            density: Density::Normal {
                mean,
                sd,
                power: 0.0,
            },
            bounds: mean - MOST_DEVIATIONS * sd..=mean + MOST_DEVIATIONS * sd,
        }
    }

    /// For a variance or a deviation: a normal density of its log standard deviation, relative to a scale that all the
    /// sizes of a model share. The noise's mean is 0.
    pub fn size(parameter: &Parameter, mean: f64, sd: f64) -> Self {
        let power = size_power(parameter).max(1.0);
        Self {
            density: Density::Normal {
                mean: power * mean,
                sd: power * sd,
                power,
            },
            bounds: power * SIZES.start().ln()..=power * SIZES.end().ln(),
        }
    }

    /// A density that is flat over a range of this width, as a frequency's. No peak of the likelihood is wider than `step`.
    pub fn flat(width: f64, step: f64) -> Self {
        Self {
            density: Density::Flat {
                width: width.max(step * TAU.sqrt()),
                step,
            },
            bounds: f64::NEG_INFINITY..=f64::INFINITY,
        }
    }

    /// The parameter keeps its value.
    pub fn held() -> Self {
        Self {
            density: Density::Held,
            bounds: f64::NEG_INFINITY..=f64::INFINITY,
        }
    }

    /// A wide prior that suits the parameter's unit, within its own bounds. A period or a frequency may lie anywhere that
    /// the rows can show.
    pub fn by_unit(parameter: &Parameter, layout: &Layout) -> Self {
        let prior = match (parameter.prior_sd(), parameter.unit()) {
            (Some(sd), _) => Self::normal(0.0, sd).within(f64::NEG_INFINITY..=f64::INFINITY),
            _ if size_power(parameter) > 0.0 => Self::size(parameter, ANY_SIZE.0, ANY_SIZE.1),
            (_, Unit::Length(_)) if parameter.is_positive() => {
                Self::normal(0.5 * (layout.spacing * Layout::RANGE).ln(), LENGTH_SD)
            }
            (_, Unit::Frequency(_)) if !parameter.is_positive() => {
                Self::flat(layout.limit, parameter.step().max(1.0))
            }
            (_, Unit::Period(_)) if parameter.is_positive() => {
                Self::flat(layout.limit.ln(), parameter.value() / TAU)
            }
            _ => Self::normal(parameter.raw(), ANY_STEPS * parameter.step()),
        };
        let (own, (lower, upper)) = (parameter.raw_bounds(), prior.bounds.clone().into_inner());
        prior.within(lower.max(*own.start())..=upper.min(*own.end()))
    }

    /// With other bounds on the raw value.
    #[must_use]
    pub fn within(self, bounds: RangeInclusive<f64>) -> Self {
        Self {
            bounds: bounds.start().min(*bounds.end())..=*bounds.end(),
            ..self
        }
    }

    /// With another lower bound on the raw value.
    #[must_use]
    pub fn at_least(self, lower: f64) -> Self {
        let upper = self.bounds.end().max(lower);
        self.within(lower..=upper)
    }

    pub(crate) fn bounds(&self) -> RangeInclusive<f64> {
        self.bounds.clone()
    }

    /// The deviation that the posterior has where the rows say nothing. There is none if the parameter is held.
    pub(crate) fn widest(&self) -> Option<f64> {
        match self.density {
            _ if self.bounds.start() == self.bounds.end() => None,
            Density::Normal { sd, .. } => Some(sd),
            Density::Flat { step, .. } => Some(step),
            Density::Held => None,
        }
    }
}

/// The likeliest log of the common scale, and its precision.
fn common_scale(priors: &[Prior], raw: &[f64]) -> (f64, f64) {
    let mut precision = COMMON_SCALE.1.powi(-2);
    let mut total = COMMON_SCALE.0 * precision;
    for (prior, raw) in priors.iter().zip(raw) {
        if let (Density::Normal { mean, sd, power }, Some(_)) = (prior.density, prior.widest()) {
            precision += (power / sd).powi(2);
            total += power * (raw - mean) / (sd * sd);
        }
    }
    (total / precision, precision)
}

/// The log density of all the raw values, with the common scale integrated out, and its gradient.
pub(crate) fn log_density(priors: &[Prior], raw: &[f64]) -> (f64, Vec<f64>) {
    let (scale, precision) = common_scale(priors, raw);
    let mut value = -0.5 * ((scale - COMMON_SCALE.0) / COMMON_SCALE.1).powi(2)
        - (COMMON_SCALE.1 * precision.sqrt()).ln();
    let mut gradient = vec![0.0; raw.len()];
    for (index, prior) in priors.iter().enumerate() {
        match prior.density {
            _ if prior.widest().is_none() => {}
            Density::Normal { mean, sd, power } => {
                let z = (raw[index] - mean - power * scale) / sd;
                value -= 0.5 * z * z + (sd * TAU.sqrt()).ln();
                gradient[index] = -z / sd;
            }
            Density::Flat { width, .. } => value -= width.ln(),
            Density::Held => {}
        }
    }
    (value, gradient)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_sizes_have_a_density_that_sums_to_one_and_is_its_gradients_integral() {
        let variance = Parameter::positive("variance", 1.0).with_unit(Unit::Variance);
        let noise = Parameter::positive("noise_sd", 1.0).with_unit(Unit::Deviation);
        let priors = [
            Prior::size(&variance, 1.0, 0.7),
            Prior::size(&noise, 0.0, 1.3),
        ];
        let axis = || (-200..200).map(|step| 0.2 * f64::from(step));
        let at = |a: f64, b: f64| log_density(&priors, &[a, b]);
        let cells = axis().flat_map(|a| axis().map(move |b| (a, b)));
        let total: f64 = cells.map(|(a, b)| 0.04 * at(a, b).0.exp()).sum();
        assert!((total - 1.0).abs() < 1e-6, "{total}");
        let slope = (at(0.301, -1.0).0 - at(0.299, -1.0).0) / 0.002;
        assert!((slope - at(0.3, -1.0).1[0]).abs() < 1e-8);
    }
}
