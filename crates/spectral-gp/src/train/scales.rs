//! Bounds, steps and random starts that suit the data's scales.

use spectral_core::checks::require;
use spectral_core::internal::quantile;
use spectral_core::{Generator, Parameter, Result, Unit};

use super::optimizer::is_free;
use crate::gp::{Gp, Limit};
use crate::observations::Observations;

/// The least noise that is learned, relative to y's spread. Below it, rounding swamps the likelihood.
pub(super) const NOISE_FLOOR: f64 = 1e-4;
/// The other bounds lie far beyond what the rows can tell, and only keep the arithmetic sound. A deviation's and a
/// variance's are relative to y's.
const LARGEST_DEVIATION: f64 = 100.0;
const VARIANCE_BOUNDS: [f64; 2] = [1e-10, 1e6];
/// A length's lower bound is in spacings of the rows, and its upper bound and a period's are in widths of the domain.
const SHORTEST_LENGTH: f64 = 0.02;
const LONGEST_LENGTH: f64 = 1e3;
const LONGEST_PERIOD: f64 = 10.0;
/// A positive parameter without a unit may shrink and grow by these factors.
const PURE_BOUNDS: [f64; 2] = [1e-8, 1e8];
/// A frequency's step turns its phase by at least this many radians across the domain.
const PHASE_STEP: f64 = 0.3;
/// A period's step moves its phase by this many cycles across the domain.
const CYCLE_STEP: f64 = 0.1;
/// The spacing of the rows is judged from a sample of about this many.
const SPACING_SAMPLE: usize = 2000;
/// A random start's noise lies up to this many e-folds below y's spread.
const NOISE_RANGE: f64 = 3.0;
/// Rows make a thin strip if they reach this many times as far one way as the other.
const THIN: f64 = 10.0;
/// A parameter is at its bound if its raw value is this near.
const AT_BOUND: f64 = 0.05;

pub(super) struct DataScales {
    pub variance: f64,
    rows: f64,
    axes: Vec<AxisScales>,
}

#[derive(Clone, Copy)]
struct AxisScales {
    /// The typical distance between neighbours.
    spacing: f64,
    width: f64,
}

impl DataScales {
    pub fn new(observations: &Observations, gp: &Gp) -> Self {
        let dim = observations.domain.dim();
        let rows = observations.rows as f64;
        let axis_scales = |axis: usize| {
            let width = observations.domain.width(axis);
            let stride = observations.rows / SPACING_SAMPLE + 1;
            let mut sample: Vec<f64> = observations
                .data()
                .iter()
                .flat_map(|data| data.x().axis(axis).step_by(stride))
                .collect();
            sample.sort_unstable_by(f64::total_cmp);
            sample.dedup();
            // The width that the rows would fill without their wide gaps.
            let filled = quantile(sample.windows(2).map(|pair| pair[1] - pair[0]), 0.5)
                * sample.len() as f64;
            AxisScales {
                spacing: filled.min(width) / rows.powf(1.0 / dim as f64),
                width,
            }
        };
        let variance = if observations.mean_square > 0.0 {
            observations.mean_square
        } else {
            1.0
        };
        let mut axes: Vec<AxisScales> = (0..dim).map(axis_scales).collect();
        // An axis with no length of its own shares the first's, which along a thin strip of rows must suit the long side.
        let units: Vec<Unit> = gp.parameters().iter().map(Parameter::unit).collect();
        for axis in (1..dim).filter(|&axis| !units.contains(&Unit::Length(axis))) {
            if axes[axis].width > THIN * axes[0].width {
                axes[0] = axes[axis];
            }
        }
        Self {
            variance,
            rows,
            axes,
        }
    }

    fn axis(&self, axis: usize) -> AxisScales {
        self.axes[axis.min(self.axes.len() - 1)]
    }

    /// The parameter with bounds and a step that suit its unit. Bounds of its own are kept.
    fn bounded(&self, parameter: Parameter) -> Parameter {
        let own = parameter.raw_bounds();
        let sd = self.variance.sqrt();
        let mut step = parameter.step();
        let bounds = match parameter.unit() {
            Unit::Frequency(axis) => {
                return parameter.with_step(step.max(PHASE_STEP / self.axis(axis).width));
            }
            _ if !parameter.is_positive() || own.start().is_finite() || own.end().is_finite() => {
                return parameter;
            }
            Unit::Variance => {
                VARIANCE_BOUNDS[0] * self.variance..=VARIANCE_BOUNDS[1] * self.variance
            }
            Unit::Deviation => {
                // Every row tells of the noise, so it is known far more closely than the rest.
                step *= (10.0 / self.rows.sqrt()).clamp(0.02, 1.0);
                NOISE_FLOOR * sd..=LARGEST_DEVIATION * sd
            }
            Unit::Length(axis) => {
                SHORTEST_LENGTH * self.axis(axis).spacing..=LONGEST_LENGTH * self.axis(axis).width
            }
            Unit::Period(axis) => {
                let AxisScales { spacing, width } = self.axis(axis);
                step *= (CYCLE_STEP * parameter.value() / width).min(1.0);
                spacing..=LONGEST_PERIOD * width
            }
            _ => PURE_BOUNDS[0] * parameter.value()..=PURE_BOUNDS[1] * parameter.value(),
        };
        parameter.with_bounds(bounds).with_step(step)
    }

    /// A random start. Each of the `count` restarts takes its lengths from its own part of their logarithmic range.
    pub fn draw(
        &self,
        parameters: &[Parameter],
        restart: usize,
        count: usize,
        rng: &mut Generator,
    ) -> Vec<f64> {
        let variances = parameters
            .iter()
            .filter(|parameter| parameter.unit() == Unit::Variance)
            .count() as f64;
        let draw = |parameter: &Parameter| {
            let raw = match parameter.unit() {
                Unit::Coefficient => parameter.raw(),
                Unit::Variance if parameter.is_positive() => {
                    (self.variance / variances).ln() + 0.5 * rng.normal()
                }
                Unit::Deviation if parameter.is_positive() => {
                    0.5 * self.variance.ln() - NOISE_RANGE * rng.uniform()
                }
                Unit::Length(axis) if parameter.is_positive() => {
                    let AxisScales { spacing, width } = self.axis(axis);
                    spacing.ln()
                        + (width / spacing).ln() * (restart as f64 + rng.uniform()) / count as f64
                }
                _ => parameter.raw() + parameter.step() * rng.normal(),
            };
            raw.max(*parameter.raw_bounds().start())
                .min(*parameter.raw_bounds().end())
        };
        parameters.iter().map(draw).collect()
    }
}

/// The model's parameters, each with the bounds and step that training gives it.
pub(super) fn bounded_parameters(gp: &Gp, scales: &DataScales) -> Result<Vec<Parameter>> {
    let own = gp.parameters();
    let mut parameters: Vec<Parameter> = own
        .iter()
        .map(|parameter| scales.bounded(parameter.clone()))
        .collect();
    let mut limits = gp.limits.clone();
    if gp.noise.sd == 0.0 {
        limits.push(Limit {
            name: "noise_sd".into(),
            bounds: None,
        });
    }
    for Limit { name, bounds } in limits {
        let index = Parameter::position(&own, &name)?;
        let bounds = bounds.unwrap_or_else(|| own[index].value()..=own[index].value());
        let is_ordered = own[index].to_raw(*bounds.start()) <= own[index].to_raw(*bounds.end());
        require(
            &format!("the lower bound of {name}"),
            *bounds.start(),
            is_ordered,
            "must be valid and at most the upper",
        )?;
        parameters[index] = parameters[index].clone().with_bounds(bounds);
    }
    Ok(parameters)
}

/// Whether a free parameter has ended on its lower bound.
pub(super) fn is_at_lower_bound(parameter: &Parameter, raw: f64) -> bool {
    is_free(parameter) && raw <= parameter.raw_bounds().start() + AT_BOUND
}
