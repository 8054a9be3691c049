//! Bounds, steps and random starts that suit the data's scales.

use rand::RngExt;
use spectral_core::internal::{Generator, normal, parameter_index, quantile, require};
use spectral_core::{Parameter, Result, Unit};

use crate::Gp;
use crate::likelihood::Source;

/// The least noise that is learned, relative to y's spread. Below it, rounding swamps the likelihood.
pub(super) const NOISE_FLOOR: f64 = 1e-4;

pub(super) struct DataScales {
    pub variance: f64,
    /// For each axis, the typical distance between neighbours and the whole width.
    lengths: Vec<(f64, f64)>,
}

impl DataScales {
    pub fn new(source: &Source) -> Self {
        let (dim, rows) = (source.domain.dim(), source.rows as f64);
        let length = |axis: usize| {
            let width = source.domain.width(axis);
            let stride = source.rows / 2000 + 1;
            let mut sample: Vec<f64> =
                source.data().iter().flat_map(|data| data.x().axis(axis).step_by(stride)).collect();
            sample.sort_unstable_by(f64::total_cmp);
            sample.dedup();
            // The width that the rows would fill without their wide gaps.
            let filled = quantile(sample.windows(2).map(|pair| pair[1] - pair[0]), 0.5) * sample.len() as f64;
            (filled.min(width) / rows.powf(1.0 / dim as f64), width)
        };
        Self {
            variance: if source.spread > 0.0 { source.spread } else { 1.0 },
            lengths: (0..dim).map(length).collect(),
        }
    }

    fn length(&self, axis: usize) -> (f64, f64) {
        self.lengths[axis.min(self.lengths.len() - 1)]
    }

    fn limit(&self, parameter: Parameter, source: &Source) -> Parameter {
        let (own, sd, step) = (parameter.raw_bounds(), self.variance.sqrt(), parameter.step());
        let (bounds, step) = match parameter.unit() {
            Unit::Frequency(axis) => return parameter.with_step(step.max(0.3 / self.length(axis).1)),
            _ if !parameter.is_positive() || own.start().is_finite() || own.end().is_finite() => return parameter,
            Unit::Variance => (1e-10 * self.variance..=1e6 * self.variance, step),
            Unit::Deviation => {
                (NOISE_FLOOR * sd..=100.0 * sd, step * (10.0 / (source.rows as f64).sqrt()).clamp(0.02, 1.0))
            }
            Unit::Length(axis) => (0.02 * self.length(axis).0..=1e3 * self.length(axis).1, step),
            Unit::Period(axis) => (
                self.length(axis).0..=10.0 * self.length(axis).1,
                step * (0.1 * parameter.value() / self.length(axis).1).min(1.0),
            ),
            _ => (1e-8 * parameter.value()..=1e8 * parameter.value(), step),
        };
        parameter.with_bounds(bounds).with_step(step)
    }

    /// A random start, whose lengths lie in the given part of their logarithmic range.
    pub fn draw(&self, parameters: &[Parameter], part: (usize, usize), rng: &mut Generator) -> Vec<f64> {
        let variances = parameters.iter().filter(|parameter| parameter.unit() == Unit::Variance).count() as f64;
        let draw = |parameter: &Parameter| {
            let raw = match parameter.unit() {
                Unit::Coefficient => parameter.raw(),
                Unit::Variance if parameter.is_positive() => (self.variance / variances).ln() + 0.5 * normal(rng),
                Unit::Deviation if parameter.is_positive() => 0.5 * self.variance.ln() - 3.0 * rng.random::<f64>(),
                Unit::Length(axis) if parameter.is_positive() => {
                    let (short, long) = self.length(axis);
                    short.ln() + (long / short).ln() * (part.0 as f64 + rng.random::<f64>()) / part.1 as f64
                }
                _ => parameter.raw() + parameter.step() * normal(rng),
            };
            raw.max(*parameter.raw_bounds().start()).min(*parameter.raw_bounds().end())
        };
        parameters.iter().map(draw).collect()
    }
}

/// The model's parameters, each with the bounds and step that training gives it.
pub(super) fn limited(gp: &Gp, source: &Source, scales: &DataScales) -> Result<Vec<Parameter>> {
    let own = gp.parameters();
    let mut parameters: Vec<Parameter> = own.iter().map(|parameter| scales.limit(parameter.clone(), source)).collect();
    let silent = (gp.state.noise.sd == 0.0).then(|| ("noise_sd".to_string(), None));
    for (name, bounds) in gp.limits.iter().chain(&silent) {
        let index = parameter_index(&own, name)?;
        let bounds = bounds.clone().unwrap_or_else(|| own[index].value()..=own[index].value());
        let (lower, upper) = (own[index].to_raw(*bounds.start()), own[index].to_raw(*bounds.end()));
        require(
            &format!("the lower bound of {name}"),
            *bounds.start(),
            lower <= upper,
            "must be valid and at most the upper",
        )?;
        parameters[index] = parameters[index].clone().with_bounds(bounds);
    }
    Ok(parameters)
}
