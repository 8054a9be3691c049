use spectral_core::checks::unknown_name;
use spectral_core::{Parameter, Result, Unit};
use spectral_gp::Gp;

use crate::scaling::Scaling;

/// The parameters that the user holds, with the scaling that brings them to the model's units.
#[derive(Clone, Copy)]
pub(crate) struct HeldValues<'a> {
    pub values: &'a [(String, f64)],
    pub scaling: &'a Scaling,
}

impl HeldValues<'_> {
    /// Whether `name` means `parameter`: exactly, or as short for every axis's or the first part's.
    fn means(name: &str, parameter: &Parameter) -> bool {
        let own = parameter
            .name()
            .strip_prefix("part1.")
            .unwrap_or(parameter.name());
        let on_axis = match parameter.unit() {
            Unit::Length(axis) => {
                own == format!("{name}_{}", axis + 1) || own == format!("axis{}.{name}", axis + 1)
            }
            _ => false,
        };
        parameter.name() == name || own == name || on_axis
    }

    /// The name and value of each held parameter among `parameters`.
    pub fn among(&self, parameters: &[Parameter]) -> Result<Vec<(String, f64)>> {
        let mut held = Vec::new();
        for (name, value) in self.values {
            let before = held.len();
            for parameter in parameters
                .iter()
                .filter(|parameter| Self::means(name, parameter))
            {
                let valid = value.is_finite()
                    && (!parameter.is_positive()
                        || *value > 0.0
                        || (name == "noise_sd" && *value == 0.0));
                spectral_core::checks::require(
                    name,
                    *value,
                    valid,
                    "must be finite, and positive if it is a scale",
                )?;
                held.push((
                    parameter.name().to_string(),
                    value / self.scaling.factor(parameter),
                ));
            }
            if held.len() == before {
                let named = parameters
                    .iter()
                    .filter(|parameter| parameter.unit() != Unit::Coefficient);
                let valid = named.map(|parameter| parameter.name().trim_start_matches("part1."));
                return Err(unknown_name("parameter", name, valid));
            }
        }
        Ok(held)
    }

    pub fn apply(&self, gp: Gp) -> Result<Gp> {
        if self.values.is_empty() {
            return Ok(gp);
        }
        self.among(&gp.parameters())?
            .into_iter()
            .try_fold(gp, |gp, (name, value)| {
                Ok(gp.with_value(&name, value)?.hold(name))
            })
    }

    pub fn has(&self, name: &str) -> bool {
        self.values.iter().any(|held| held.0 == name)
    }
}
