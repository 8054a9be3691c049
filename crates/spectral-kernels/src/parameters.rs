//! Lists of parameters: making them, checking them and setting them.

use spectral_core::{Curve, Parameter, Trainable};

/// `Trainable` for a type whose only parameters are its field `parameters`.
macro_rules! trainable_from_list {
    ($($name:ty),*) => {$(
        impl spectral_core::Trainable for $name {
            fn parameters(&self) -> Vec<spectral_core::Parameter> {
                self.parameters.clone()
            }
            fn raw_values(&self) -> Vec<f64> {
                self.parameters.iter().map(spectral_core::Parameter::raw).collect()
            }

            fn set_raw_values(&mut self, raw: &[f64]) {
                crate::parameters::set_list(&mut self.parameters, raw);
            }
        }
    )*};
}

/// Sets each parameter, and returns the raw values left over.
pub(crate) fn set_list<'a>(parameters: &mut [Parameter], raw: &'a [f64]) -> &'a [f64] {
    parameters
        .iter_mut()
        .zip(raw)
        .for_each(|(parameter, &raw)| parameter.set_raw(raw));
    raw.get(parameters.len()..).unwrap_or_default()
}

/// A checked positive parameter.
pub(crate) fn positive(
    name: &str,
    value: f64,
    unit: spectral_core::Unit,
) -> spectral_core::Result<Parameter> {
    Ok(Parameter::positive(name, spectral_core::checks::positive(name, value)?).with_unit(unit))
}

/// A checked real parameter.
pub(crate) fn real(
    name: &str,
    value: f64,
    unit: spectral_core::Unit,
) -> spectral_core::Result<Parameter> {
    Ok(Parameter::real(name, spectral_core::checks::finite(name, value)?).with_unit(unit))
}

/// `name`, with the axis appended where there are several.
pub(crate) fn axis_name(name: &str, axis: usize, dim: usize) -> String {
    if dim == 1 {
        name.into()
    } else {
        format!("{name}_{}", axis + 1)
    }
}

pub(crate) fn values(parameters: &[Parameter]) -> Vec<f64> {
    parameters.iter().map(Parameter::value).collect()
}

pub(crate) fn not_empty<T>(name: &str, list: &[T]) -> spectral_core::Result<()> {
    spectral_core::checks::require(name, 0.0, !list.is_empty(), "must be at least 1")
}

/// Sets a curve's coefficients, and returns the raw values left over.
pub(crate) fn set_curve<'a>(curve: &mut Curve, raw: &'a [f64]) -> &'a [f64] {
    curve.set_raw_values(raw);
    raw.get(curve.coefficients().len()..).unwrap_or_default()
}

pub(crate) fn logistic(t: f64) -> f64 {
    1.0 / (1.0 + (-t).exp())
}

pub(crate) fn prefixed(
    prefix: &str,
    parameters: Vec<Parameter>,
) -> impl Iterator<Item = Parameter> {
    parameters
        .into_iter()
        .map(move |p| p.clone().with_name(format!("{prefix}.{}", p.name())))
}
