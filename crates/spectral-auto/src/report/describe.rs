use std::f64::consts::{PI, TAU};

use spectral_core::internal::linspace;
use spectral_core::linalg::dot;
use spectral_core::{Parameter, Trainable, Unit};
use spectral_gp::{Convergence, Trend};
use spectral_kernels::{Gsm, Smoothness};

use super::learned::describe_learned;
use super::level::{POINTS, extremes, level};
use super::maps::{describe_terrain, level_over_rows};
use super::types::{Alias, Background, Cycle, Level, Modulation, Report, Slope, Wander};
use super::written::describe_written;
use crate::posterior::Member;
use crate::structure::{BandShape, Shape, gsm};
use crate::warning::Warning;

/// A cycle's range of periods counts where it has this share of its peak strength.
const STRONG_SHARE: f64 = 0.3;
/// The mean slope of a level that wanders is a trend if it is this many of its deviations from zero.
const CLEAR_SLOPE: f64 = 2.0;

fn steady(sd: f64) -> Level {
    Level {
        typical: sd,
        range: None,
        strongest: None,
    }
}

fn describe_band(
    model: &Member,
    shape: &BandShape,
    parameters: &[Parameter],
    deviations: &[f64],
    report: &mut Report,
) {
    let Ok(mut band) = shape.band(1.0) else {
        return;
    };
    band.set_raw_values(&parameters.iter().map(Parameter::raw).collect::<Vec<_>>());
    let x = linspace(-1.0, 1.0, POINTS);
    let unit = model.scaling().x_scale[0];
    let strengths: Vec<f64> = x.iter().map(|&x| band.strength(x)).collect();
    let level = level(model, &x, &strengths, shape.envelope.is_some());
    let lengthscale = parameters[0].value() * unit;
    if !shape.is_cycle(parameters) {
        let period = parameters
            .get(1 + shape.harmonics.len())
            .filter(|_| !shape.harmonics.is_empty());
        let period = period.map(|frequency| TAU / frequency.value().abs() * unit);
        let smoothness = shape.roughness.smoothness();
        return report.backgrounds.push(Background {
            ellipse: None,
            smoothness,
            period,
            lengthscales: vec![lengthscale],
            level,
        });
    }
    let (frequency, periods) = local_periods(&x, &strengths, |x| band.angle(x));
    let period = TAU / frequency * unit;
    let mut harmonics = shape.harmonics.clone();
    harmonics.sort_unstable();
    let period_sd = deviations
        .get(1 + harmonics.len())
        .filter(|&&sd| sd > 0.0)
        .map(|sd| period * sd / frequency);
    let period_range =
        (shape.sweep || shape.phase.is_some()).then_some((periods.0 * unit, periods.1 * unit));
    report.cycles.push(Cycle {
        period,
        period_sd,
        aliases: Vec::new(),
        period_range,
        harmonics,
        coherence: lengthscale,
        level,
    });
}

/// The mean frequency of a wave with the given phase, weighted by its power, and its extreme periods where it is strong.
fn local_periods(x: &[f64], strengths: &[f64], angle: impl Fn(f64) -> f64) -> (f64, (f64, f64)) {
    let local: Vec<f64> = x
        .iter()
        .map(|x| ((angle(x + 1e-4) - angle(x - 1e-4)) / 2e-4).abs().max(1e-9))
        .collect();
    let weights: Vec<f64> = strengths
        .iter()
        .map(|strength| strength * strength)
        .collect();
    let strong = STRONG_SHARE * extremes(strengths.iter().copied()).1;
    let periods = local
        .iter()
        .zip(strengths)
        .filter(|at| *at.1 >= strong)
        .map(|at| TAU / at.0);
    (
        dot(&local, &weights) / weights.iter().sum::<f64>(),
        extremes(periods),
    )
}

fn describe_gsm(model: &Member, kernel: &Gsm, report: &mut Report) {
    let x = linspace(-1.0, 1.0, POINTS);
    let unit = model.scaling().x_scale[0];
    for (q, middle) in kernel.at(0.0).iter().enumerate() {
        let strengths: Vec<f64> = x.iter().map(|&x| kernel.at(x)[q].variance.sqrt()).collect();
        let (frequency, periods) =
            local_periods(&x, &strengths, |x| kernel.at(x)[q].frequency[0] * x);
        let level = level(model, &x, &strengths, true);
        let coherence = middle.lengthscales[0] * unit;
        // A cycle comes round at least twice in the data, and outlasts a radian of its phase.
        if frequency < TAU || frequency * middle.lengthscales[0] < 1.0 {
            report.backgrounds.push(smooth_background(coherence, level));
        } else {
            let period = TAU / frequency * unit;
            let period_range = Some((periods.0 * unit, periods.1 * unit));
            report.cycles.push(Cycle {
                period,
                period_sd: None,
                aliases: Vec::new(),
                period_range,
                harmonics: vec![1],
                coherence,
                level,
            });
        }
    }
}

/// Bands whose strengths repeat together share one entry, which is that of the strongest.
fn modulations(model: &Member, parameters: &[Parameter]) -> Vec<Modulation> {
    let mut all = Vec::new();
    for (shape, places) in model.estimate.structure.parts(1) {
        let (Shape::Modulated { harmonics, .. }, Ok(mut kernel)) = (shape, shape.kernel(1, 0))
        else {
            continue;
        };
        kernel.set_raw_values(&model.estimate.raw[places.clone()]);
        let index = places.end - 2 * harmonics - 1;
        let frequency = parameters[index].value().abs();
        let variances = kernel.diagonal((&linspace(0.0, TAU / frequency, POINTS)).into());
        let (low, high) = extremes(variances.into_iter().map(f64::sqrt));
        let period = TAU / frequency * model.scaling().x_scale[0];
        let sd = model.estimate.deviations.get(index).filter(|&&sd| sd > 0.0);
        let modulation = Modulation {
            period,
            period_sd: sd.map(|sd| period * sd / frequency),
            depth: (high - low) / (high + low),
        };
        all.push((high * high - low * low, frequency, modulation));
    }
    all.sort_by(|a, b| b.0.total_cmp(&a.0));
    let is_first = |&index: &usize| {
        all[..index]
            .iter()
            .all(|own| (own.1 - all[index].1).abs() > PI)
    };
    (0..all.len())
        .filter(is_first)
        .map(|index| all[index].2)
        .collect()
}

fn smooth_background(lengthscale: f64, level: Level) -> Background {
    Background {
        ellipse: None,
        smoothness: Smoothness::Gaussian,
        period: None,
        lengthscales: vec![lengthscale],
        level,
    }
}

impl Member {
    pub fn report(&self) -> Report {
        describe(self)
    }
}

fn describe(model: &Member) -> Report {
    let parameters = model.gp.parameters();
    let record = model.record.clone();
    let x = linspace(-1.0, 1.0, POINTS);
    let value = |parameter: &Parameter| parameter.value() * model.scaling().factor(parameter);
    let named = parameters
        .iter()
        .filter(|parameter| parameter.unit() != Unit::Coefficient)
        .filter(|parameter| !(parameter.name() == "noise_sd" && model.family().lacks_noise()));
    let diagnostics = [model.estimate.warnings.clone(), record.warnings].concat();
    let mut report = Report {
        rows: model.rows.count(),
        without_rows: model.rows.held().is_err(),
        sphere: model.scaling().sphere.is_some(),
        model: model.specification.kind,
        spectrum: None,
        family: model.family().reported(),
        limits: None,
        is_clipped: false,
        censored: model.rows.held().map_or(0, |own| {
            own.censoring()
                .unwrap_or_default()
                .iter()
                .filter(|own| **own != spectral_gp::Side::At)
                .count()
        }),
        transform: model.scaling().warp.transform,
        log_inputs: model.scaling().warp.log_inputs.clone(),
        effects: record.effects,
        steps: record.steps,
        outliers: record.outliers,
        solver: record.solver,
        log_marginal_likelihood: record.log_marginal_likelihood,
        kernel_error: record.kernel_error,
        convergence: record
            .iterations
            .map(|(iterations, residual)| Convergence::new(iterations, residual.0)),
        trend: model.estimate.trend,
        slopes: record
            .slopes
            .iter()
            .map(|&(mean, sd)| Slope {
                mean: mean.0,
                sd: sd.0,
            })
            .collect(),
        wander: None,
        records: None,
        together: None,
        members: Vec::new(),
        member_names: Vec::new(),
        backgrounds: Vec::new(),
        modulations: modulations(model, &parameters),
        cycles: Vec::new(),
        noise: match model.estimate.structure.noise_field {
            Some(_) => level_over_rows(model, true, |x| model.gp.noise_sd_at(x)),
            None => level(
                model,
                &x,
                &model.gp.noise_sd_at(&x),
                model.estimate.structure.noise_curve.is_some(),
            ),
        },
        parameters: named
            .map(|parameter| (parameter.name().to_string(), value(parameter)))
            .collect(),
        warnings: Vec::new(),
        diagnostics,
    };
    let mut harmonics = model.record.harmonics.iter();
    for (part, (shape, at)) in model
        .estimate
        .structure
        .parts(model.scaling().kernel_dim())
        .enumerate()
    {
        let own = &parameters[at.clone()];
        let deviations = model.estimate.deviations.get(at).unwrap_or_default();
        let values: Vec<f64> = own.iter().map(value).collect();
        let tone = |variance: f64, period: f64, coherence: f64| Cycle {
            period,
            period_sd: None,
            aliases: Vec::new(),
            period_range: None,
            harmonics: vec![1],
            coherence,
            level: steady(variance.sqrt()),
        };
        let before = (report.backgrounds.len(), report.cycles.len());
        match shape {
            Shape::Band(band) | Shape::Modulated { band, .. } => {
                describe_band(model, band, own, deviations, &mut report)
            }
            Shape::Radial { roughness } => report.backgrounds.push(Background {
                ellipse: None,
                period: None,
                smoothness: roughness.smoothness(),
                lengthscales: values[1..].to_vec(),
                level: steady(values[0].sqrt()),
            }),
            Shape::Terrain(terrain) => report
                .backgrounds
                .push(describe_terrain(model, terrain, part, own)),
            Shape::Periodic => report
                .cycles
                .push(tone(values[0], values[1], f64::INFINITY)),
            Shape::Mixture { .. } if model.dim() == 1 => {
                for peak in values.chunks(3) {
                    match peak[2].abs() * peak[1] * TAU > 1.0 {
                        true => report
                            .cycles
                            .push(tone(peak[0], peak[2].abs().recip(), peak[1])),
                        false => report
                            .backgrounds
                            .push(smooth_background(peak[1], steady(peak[0].sqrt()))),
                    }
                }
            }
            Shape::Gsm {
                components,
                nyquist,
                curves,
            } => {
                if let Ok(mut kernel) = gsm(*components, *nyquist, curves) {
                    kernel.set_raw_values(&own.iter().map(Parameter::raw).collect::<Vec<_>>());
                    describe_gsm(model, &kernel, &mut report);
                }
            }
            Shape::Evolutionary(_) => describe_learned(model, &mut report),
            Shape::Written(shape) => {
                // Beside other terms, its parameters keep the names that the user gave them.
                let prefix = format!("part{}.", part + 1);
                for (name, _) in &mut report.parameters {
                    *name = name.strip_prefix(&prefix).unwrap_or(name).to_string();
                }
                describe_written(shape, &mut report);
            }
            Shape::Wander { step, .. } => {
                report.wander = Some(Wander {
                    step: step * model.scaling().x_scale[0],
                    walk_sd: values[0],
                    slope_sd: values[1],
                    persistence: values[2],
                });
                report
                    .slopes
                    .retain(|slope| slope.mean.abs() > CLEAR_SLOPE * slope.sd);
                if !report.slopes.is_empty() {
                    report.trend = Trend::Linear;
                }
            }
            Shape::Season(season) => {
                let period = values[1] * season.stretch;
                report.cycles.push(Cycle {
                    period_sd: deviations
                        .get(1)
                        .filter(|&&sd| sd > 0.0)
                        .map(|sd| sd * period),
                    harmonics: harmonics.next().cloned().unwrap_or(vec![1]),
                    ..tone(values.iter().step_by(4).sum(), period, values[3])
                });
            }
            _ => {}
        }
        if let Some(&Some(sd)) = model.record.part_sds.get(part) {
            let backgrounds = report.backgrounds[before.0..]
                .iter_mut()
                .map(|own| &mut own.level);
            let cycles = report.cycles[before.1..]
                .iter_mut()
                .map(|own| &mut own.level);
            backgrounds.chain(cycles).for_each(|level| {
                let factor = sd / level.typical.max(f64::MIN_POSITIVE);
                level.range = level.range.map(|(low, high)| (factor * low, factor * high));
                level.typical = sd;
            });
        }
        add_aliases(model, part, &mut report);
    }
    report.warnings = report.diagnostics.iter().map(ToString::to_string).collect();
    report
}

/// Gives the last cycle the aliases of this part.
fn add_aliases(model: &Member, part: usize, report: &mut Report) {
    let own = model
        .estimate
        .aliases
        .iter()
        .filter(|alias| alias.part == part);
    let aliases: Vec<Alias> = own
        .map(|alias| Alias {
            period: TAU / alias.frequency * model.scaling().x_scale[0],
            odds: alias.odds,
        })
        .collect();
    if let Some(cycle) = report.cycles.last_mut().filter(|_| !aliases.is_empty()) {
        cycle.aliases = aliases;
        report.diagnostics.push(Warning::Aliases {
            cycle: report.cycles.len(),
        });
    }
}
