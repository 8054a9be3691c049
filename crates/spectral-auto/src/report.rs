use std::f64::consts::TAU;
use std::ops::Range;

use spectral_core::internal::{arg_max, dot, linspace};
use spectral_core::{Parameter, Trainable, Unit};
use spectral_gp::{Convergence, Solver, Trend};
use spectral_kernels::{Gsm, Smoothness};

use crate::structure::{BandShape, Shape, gsm};
use crate::{Model, ModelKind};

/// What a model found, in the data's units.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The number of rows.
    pub rows: usize,
    /// The kind of model.
    pub model: ModelKind,
    /// The solver used, never `Auto`.
    pub solver: Solver,
    /// log p(y), of y as given. Under conjugate gradients it is an estimate.
    pub log_marginal_likelihood: f64,
    /// The solver's measured error in the kernel, relative to its variance.
    pub kernel_error: f64,
    /// How far conjugate gradients went, where they ran.
    pub convergence: Option<Convergence>,
    /// The trend.
    pub trend: Trend,
    /// A linear trend's slope on each axis.
    pub slopes: Vec<Slope>,
    /// Variation without a cycle.
    pub backgrounds: Vec<Background>,
    /// Cycles, in the order of their components.
    pub cycles: Vec<Cycle>,
    /// The noise's standard deviation.
    pub noise: Level,
    /// The named parameters. Frequencies count cycles for each unit of x.
    pub parameters: Vec<(String, f64)>,
    /// Anything to beware of, in words.
    pub warnings: Vec<String>,
}

/// The change in y for each unit of an input.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Slope {
    /// Its posterior mean.
    pub mean: f64,
    /// Its posterior standard deviation.
    pub sd: f64,
}

/// A standard deviation that may change along x.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// Its root mean square over the data's range.
    pub typical: f64,
    /// If it changes, its lowest and highest values.
    pub range: Option<(f64, f64)>,
    /// If it changes, the stretch of x about its peak where it stays in the upper half of that range.
    pub strongest: Option<(f64, f64)>,
}

/// Variation without a cycle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Background {
    /// How smooth it is.
    pub smoothness: Smoothness,
    /// If its power gathers loosely about a period, too loosely to count as a cycle, that period.
    pub period: Option<f64>,
    /// Its lengthscale on each axis.
    pub lengthscales: Vec<f64>,
    /// Its prior standard deviation.
    pub level: Level,
}

/// A cycle.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cycle {
    /// Its period, at its mean frequency.
    pub period: f64,
    /// The standard deviation of that period, if it is known.
    pub period_sd: Option<f64>,
    /// If the period drifts, its shortest and longest values where the cycle is strong.
    pub period_range: Option<(f64, f64)>,
    /// The multiples of its frequency that it has, 1 included.
    pub harmonics: Vec<u32>,
    /// The distance over which it keeps its phase.
    pub coherence: f64,
    /// Its prior standard deviation.
    pub level: Level,
}

fn extremes(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, 0.0), |(low, high), value| (low.min(value), high.max(value)))
}

fn level(model: &Model, x: &[f64], values: &[f64], varies: bool) -> Level {
    let ((low, high), peak, unit) =
        (extremes(values.iter().copied()), arg_max(values.iter().copied()), model.scaling.y_scale);
    let weak = |&i: &usize| values[i] < 0.5 * (low + high);
    let ends = [
        (0..peak).rfind(weak).map_or(0, |i| i + 1),
        (peak..values.len()).find(weak).map_or(values.len() - 1, |i| i - 1),
    ];
    Level {
        typical: unit * (values.iter().map(|value| value * value).sum::<f64>() / values.len() as f64).sqrt(),
        range: varies.then_some((unit * low, unit * high)),
        strongest: varies.then(|| ends.map(|i| model.scaling.position(0, x[i])).into()),
    }
}

fn steady(sd: f64) -> Level {
    Level { typical: sd, range: None, strongest: None }
}

/// The shape of each of the kernel's parts, with its place among the parameters.
fn parts(model: &Model) -> impl Iterator<Item = (&Shape, Range<usize>)> {
    let shapes = match &model.found.structure.shape {
        Shape::Sum { parts } => parts,
        shape => std::slice::from_ref(shape),
    };
    shapes.iter().scan(0, |end, shape| {
        let start = *end;
        *end += shape.kernel(model.dim(), 0).map_or(0, |kernel| kernel.raw_values().len());
        Some((shape, start..*end))
    })
}

fn is_cycle(shape: &BandShape, parameters: &[Parameter]) -> bool {
    !shape.harmonics.is_empty() && !shape.is_broad(parameters[0].value(), parameters[1 + shape.harmonics.len()].value())
}

/// The name of each of the kernel's parts.
pub(crate) fn part_names(model: &Model) -> Vec<String> {
    let parameters = model.gp.parameters();
    let kind = |(shape, at): (&Shape, Range<usize>)| match shape {
        Shape::Band(band) if is_cycle(band, &parameters[at]) => "cycle",
        Shape::Band(_) | Shape::Radial { .. } => "background",
        _ => "component",
    };
    let mut kinds: Vec<&str> = parts(model).map(kind).collect();
    kinds.resize(model.gp.kernel().parts().len().max(1), "component");
    (0..kinds.len())
        .map(|i| format!("{}_{}", kinds[i], kinds[..=i].iter().filter(|kind| **kind == kinds[i]).count()))
        .collect()
}

fn describe_band(model: &Model, shape: &BandShape, parameters: &[Parameter], deviations: &[f64], report: &mut Report) {
    let Ok(mut band) = shape.band(1.0) else { return };
    band.set_raw_values(&parameters.iter().map(Parameter::raw).collect::<Vec<_>>());
    let (x, unit) = (linspace(-1.0, 1.0, 201), model.scaling.x_scale[0]);
    let strengths: Vec<f64> = x.iter().map(|&x| band.strength(x)).collect();
    let (level, lengthscale) = (level(model, &x, &strengths, shape.envelope.is_some()), parameters[0].value() * unit);
    if !is_cycle(shape, parameters) {
        let period = parameters.get(1 + shape.harmonics.len()).filter(|_| !shape.harmonics.is_empty());
        let period = period.map(|frequency| TAU / frequency.value().abs() * unit);
        let smoothness = shape.roughness.smoothness();
        return report.backgrounds.push(Background { smoothness, period, lengthscales: vec![lengthscale], level });
    }
    let (frequency, periods) = local_periods(&x, &strengths, |x| band.angle(x));
    let (period, mut harmonics) = (TAU / frequency * unit, shape.harmonics.clone());
    harmonics.sort_unstable();
    let period_sd = deviations.get(1 + harmonics.len()).filter(|&&sd| sd > 0.0).map(|sd| period * sd / frequency);
    let period_range = (shape.sweep || shape.phase.is_some()).then_some((periods.0 * unit, periods.1 * unit));
    report.cycles.push(Cycle { period, period_sd, period_range, harmonics, coherence: lengthscale, level });
}

/// The mean frequency of a wave with the given phase, weighted by its power, and its extreme periods where it is strong.
fn local_periods(x: &[f64], strengths: &[f64], angle: impl Fn(f64) -> f64) -> (f64, (f64, f64)) {
    let local: Vec<f64> = x.iter().map(|x| ((angle(x + 1e-4) - angle(x - 1e-4)) / 2e-4).abs().max(1e-9)).collect();
    let weights: Vec<f64> = strengths.iter().map(|strength| strength * strength).collect();
    let strong = 0.3 * extremes(strengths.iter().copied()).1;
    let periods = local.iter().zip(strengths).filter(|at| *at.1 >= strong).map(|at| TAU / at.0);
    (dot(&local, &weights) / weights.iter().sum::<f64>(), extremes(periods))
}

fn describe_gsm(model: &Model, kernel: &Gsm, report: &mut Report) {
    let (x, unit) = (linspace(-1.0, 1.0, 201), model.scaling.x_scale[0]);
    for (q, middle) in kernel.at(0.0).iter().enumerate() {
        let strengths: Vec<f64> = x.iter().map(|&x| kernel.at(x)[q].variance.sqrt()).collect();
        let (frequency, periods) = local_periods(&x, &strengths, |x| kernel.at(x)[q].frequency[0] * x);
        let (level, coherence) = (level(model, &x, &strengths, true), middle.lengthscales[0] * unit);
        // A cycle comes round at least twice in the data, and outlasts a radian of its phase.
        if frequency < TAU || frequency * middle.lengthscales[0] < 1.0 {
            report.backgrounds.push(smooth_background(coherence, level));
        } else {
            let (period, period_range) = (TAU / frequency * unit, Some((periods.0 * unit, periods.1 * unit)));
            report.cycles.push(Cycle { period, period_sd: None, period_range, harmonics: vec![1], coherence, level });
        }
    }
}

fn smooth_background(lengthscale: f64, level: Level) -> Background {
    Background { smoothness: Smoothness::Gaussian, period: None, lengthscales: vec![lengthscale], level }
}

pub(crate) fn describe(model: &Model) -> Report {
    let (parameters, record, x) = (model.gp.parameters(), model.record.clone(), linspace(-1.0, 1.0, 201));
    let value = |parameter: &Parameter| parameter.value() * model.scaling.factor(parameter);
    let named = parameters.iter().filter(|parameter| parameter.unit() != Unit::Coefficient);
    let mut report = Report {
        rows: model.rows.rows(),
        model: model.kind,
        solver: record.solver,
        log_marginal_likelihood: record.log_marginal_likelihood,
        kernel_error: record.kernel_error,
        convergence: record.iterations.map(Convergence::new),
        trend: model.found.trend,
        slopes: record.slopes.iter().map(|&(mean, sd)| Slope { mean, sd }).collect(),
        backgrounds: Vec::new(),
        cycles: Vec::new(),
        noise: level(model, &x, &model.gp.noise_sd_at(&x), model.found.structure.noise_curve.is_some()),
        parameters: named.map(|parameter| (parameter.name().to_string(), value(parameter))).collect(),
        warnings: [model.found.notes.clone(), record.warnings].concat(),
    };
    for (shape, at) in parts(model) {
        let (own, deviations) = (&parameters[at.clone()], model.found.deviations.get(at).unwrap_or_default());
        let values: Vec<f64> = own.iter().map(value).collect();
        let tone = |variance: f64, period: f64, coherence: f64| Cycle {
            period,
            period_sd: None,
            period_range: None,
            harmonics: vec![1],
            coherence,
            level: steady(variance.sqrt()),
        };
        match shape {
            Shape::Band(band) => describe_band(model, band, own, deviations, &mut report),
            Shape::Radial { roughness } => report.backgrounds.push(Background {
                period: None,
                smoothness: roughness.smoothness(),
                lengthscales: values[1..].to_vec(),
                level: steady(values[0].sqrt()),
            }),
            Shape::Periodic => report.cycles.push(tone(values[0], values[1], f64::INFINITY)),
            Shape::Mixture { .. } if model.dim() == 1 => {
                for peak in values.chunks(3) {
                    match peak[2].abs() * peak[1] * TAU > 1.0 {
                        true => report.cycles.push(tone(peak[0], peak[2].abs().recip(), peak[1])),
                        false => report.backgrounds.push(smooth_background(peak[1], steady(peak[0].sqrt()))),
                    }
                }
            }
            Shape::Gsm { components, nyquist, curves } => {
                if let Ok(mut kernel) = gsm(*components, *nyquist, curves) {
                    kernel.set_raw_values(&own.iter().map(Parameter::raw).collect::<Vec<_>>());
                    describe_gsm(model, &kernel, &mut report);
                }
            }
            _ => {}
        }
    }
    report
}
