//! What a model of several outputs found.

use std::f64::consts::TAU;

use spectral_core::internal::quantile;
use spectral_gp::{Prediction, Solver, Trend};
use spectral_outputs::{Neighbourhood, Shape, Term};

use super::coherence::Phasors;
use super::frame::Units;
use super::joint::{Joint, Notes};
use super::rows::by_output;
use crate::error::Result;
use crate::findings::Effect;
use crate::options::Columns;
use crate::report::{
    Alias, Background, Cycle, Level, Output, Pair, Reach, Report, Share, SharedPart, Slope,
    Together,
};

use crate::warning::Warning;

/// A pair is listed if the part has this share of each one's variance. At most the second number are.
const NOTABLE_SHARE: f64 = 1e-3;
const MOST_PAIRS: usize = 200;

fn level(typical: f64) -> Level {
    Level {
        typical,
        range: None,
        strongest: None,
    }
}

impl Notes {
    /// The columns of one output by itself.
    pub(super) fn columns_of(&self, all: &Columns, output: usize) -> Columns {
        let place = all
            .y_columns
            .iter()
            .position(|own| *own == self.names[output]);
        let sigma = place
            .and_then(|own| all.sigma_columns.get(own))
            .or(all.sigma.as_ref());
        let name = if all.y_columns.is_empty() {
            format!("{} of {}", all.y, self.names[output])
        } else {
            self.names[output].clone()
        };
        Columns::new(all.x.clone(), name, sigma.cloned()).with_covariates(all.covariates.clone())
    }
}

impl Joint {
    fn terms(&self) -> &[Term] {
        self.posterior.process().terms()
    }

    /// The terms that vary: backgrounds from the longest, and then cycles from the strongest.
    fn varying(&self) -> Vec<usize> {
        let dim = self.frame.axes.dim();
        let rank = |&index: &usize| match self.terms()[index].shape() {
            Shape::Background(_) => Some((
                0,
                self.terms()[index]
                    .lengthscales(dim)
                    .iter()
                    .product::<f64>(),
                index,
            )),
            Shape::Cycle { .. } => {
                let share = |(output, own): (usize, &Units)| {
                    self.cycle_sd(index, output)
                        .map_or(0.0, |sd| (sd / own.scale).powi(2))
                };
                Some((
                    1,
                    self.frame.units.iter().enumerate().map(share).sum(),
                    index,
                ))
            }
            _ => None,
        };
        let mut all: Vec<(u8, f64, usize)> = (0..self.terms().len())
            .filter_map(|own| rank(&own))
            .collect();
        all.sort_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
        all.into_iter().map(|own| own.2).collect()
    }

    /// Each term's index and the name of the component that it is in. The trend comes first.
    pub(super) fn part_names(&self) -> Vec<(usize, String)> {
        let (mut all, mut counts) = (Vec::new(), [0, 0]);
        let components = self.frame.design.components(&self.frame.covariates);
        for (index, term) in self.terms().iter().enumerate() {
            match term.shape() {
                Shape::Level | Shape::Slope => all.push((index, "trend".into())),
                Shape::Effect(column) => all.extend(
                    components
                        .iter()
                        .filter(|own| own.1.contains(column))
                        .map(|own| (index, own.0.clone())),
                ),
                _ => {}
            }
        }
        for index in self.varying() {
            let kind = usize::from(self.terms()[index].frequency().is_some());
            counts[kind] += 1;
            all.push((
                index,
                format!("{}_{}", ["background", "cycle"][kind], counts[kind]),
            ));
        }
        all
    }

    /// Each output's coefficient in a term that is a fixed function, on its transform's scale.
    fn coefficients(&self, term: usize) -> Result<Prediction> {
        let (outputs, process): (Vec<usize>, _) =
            ((0..self.count()).collect(), self.posterior.process());
        let x = outputs
            .iter()
            .flat_map(|&own| vec![1.0 + process.delay(own); self.frame.axes.dim()]);
        let own = self.term_at(term, &Vec::from_iter(x), &outputs)?;
        Ok(self.unscaled(own, &outputs, false))
    }

    /// Those of each of the design's columns, and then of any slope.
    pub(super) fn effects(&self) -> &[Prediction] {
        let is_linear =
            |&index: &usize| matches!(self.terms()[index].shape(), Shape::Effect(_) | Shape::Slope);
        self.effects.get_or(|| {
            (0..self.terms().len())
                .filter(is_linear)
                .flat_map(|own| self.coefficients(own))
                .collect()
        })
    }

    fn shared_part(&self, term: usize, near: &[Neighbourhood]) -> SharedPart {
        let listed = &self.notes.listed;
        let variance = |place: usize| {
            near[place]
                .covariance(term, listed[place], listed[place])
                .re
        };
        let has_it = |place: &usize| {
            variance(*place) > NOTABLE_SHARE && self.alone[listed[*place]].is_none()
        };
        let phasors = self.phasors(term).unwrap_or_default();
        let (mut pairs, places): (Vec<Pair>, Vec<usize>) =
            (Vec::new(), (0..near.len()).filter(has_it).collect());
        for (rank, &first) in places.iter().enumerate() {
            for &second in places[rank + 1..]
                .iter()
                .filter(|&&own| near[first].outputs().contains(&listed[own]))
            {
                let entry = |a: usize, b: usize| near[first].covariance(term, listed[a], listed[b]);
                let own = entry(first, second)
                    / (entry(first, first).re * entry(second, second).re).sqrt();
                let lead = |own: &Phasors| own.lead(listed[first], listed[second]).to_degrees();
                let angle = phasors.as_ref().map(lead);
                let correlation = angle.map_or(own.re, |_| own.norm());
                pairs.push(Pair {
                    outputs: [first, second],
                    correlation,
                    angle,
                });
            }
        }
        pairs.sort_by(|a, b| b.correlation.abs().total_cmp(&a.correlation.abs()));
        pairs.truncate(MOST_PAIRS);
        let reach = self
            .posterior
            .process()
            .reach(term)
            .zip(self.frame.network.as_ref());
        SharedPart {
            sds: (0..near.len())
                .map(|own| {
                    self.cycle_sd(term, listed[own])
                        .unwrap_or(self.frame.units(listed[own]).scale * variance(own).sqrt())
                })
                .collect(),
            pairs,
            reach: reach.map(|(own, network)| Reach {
                common: own.common,
                own: own.own,
                range: own.range * network.axes.units()[0],
            }),
        }
    }

    fn together(&self) -> Together {
        let (process, each) = (
            self.posterior.process(),
            by_output(&self.rows, self.count()),
        );
        let near: Vec<Neighbourhood> = self
            .notes
            .listed
            .iter()
            .flat_map(|&own| process.neighbourhood(own))
            .collect();
        let output = |&index: &usize| Output {
            name: self.notes.names[index].clone(),
            rows: each[index].len(),
            transform: self.frame.units(index).warp.transform,
            noise_sd: self.frame.units(index).scale * process.noise(index).sqrt(),
            effects: self.alone[index].as_ref().map_or_else(
                || self.linear_parts(Some(index)).0,
                |own| own.report().effects,
            ),
            is_alone: self.alone[index].is_some(),
        };
        Together {
            outputs: self.notes.listed.iter().map(output).collect(),
            stations: self.frame.network.as_ref().map(|_| self.count()),
            blocks: process.blocks(),
            parts: self
                .varying()
                .into_iter()
                .map(|own| self.shared_part(own, &near))
                .collect(),
            delays: self.notes.delays.clone(),
        }
    }

    /// An output's effects and slope. For stations among the inputs, the means of theirs.
    fn linear_parts(&self, output: Option<usize>) -> (Vec<Effect>, Vec<Slope>) {
        let of_all = |own: &Prediction, scale: f64| {
            let outputs = output.map_or(0..self.count(), |own| own..own + 1);
            let mean =
                |values: &[f64]| values[outputs.clone()].iter().sum::<f64>() / outputs.len() as f64;
            (mean(&own.mean) / scale, mean(&own.variance).sqrt() / scale)
        };
        let (names, all) = (
            self.frame.design.effects(&self.frame.covariates),
            self.effects(),
        );
        let slopes = all
            .iter()
            .skip(names.len())
            .map(|own| of_all(own, self.frame.axes.scale[0]));
        let slopes = slopes.map(|(mean, sd)| Slope { mean, sd }).collect();
        let effect = |((name, scale), own): ((String, f64), &Prediction)| {
            let (value, sd) = of_all(own, scale);
            Effect {
                name,
                value,
                sd,
                is_curved: false,
            }
        };
        (names.into_iter().zip(all).map(effect).collect(), slopes)
    }

    /// The report of one output, or of the whole model.
    pub(super) fn report(&self, chosen: Option<usize>) -> Report {
        let (process, units) = (self.posterior.process(), self.frame.axes.units());
        let output = chosen.or(self.notes.listed.first().copied());
        let own = self.frame.units(output.unwrap_or(0));
        let (mut report, near) = (
            self.stand_in.report(),
            process.neighbourhood(output.unwrap_or(0)).ok(),
        );
        (report.backgrounds, report.cycles, report.parameters) = Default::default();
        for index in self.varying() {
            let term = &self.terms()[index];
            let variance = |near: &Neighbourhood| match output {
                Some(own) => near.covariance(index, own, own).re,
                None => quantile(
                    near.outputs()
                        .iter()
                        .map(|&own| near.covariance(index, own, own).re),
                    0.5,
                ),
            };
            let sd = own.scale * near.as_ref().map_or(0.0, variance).sqrt();
            let level = level(self.cycle_sd(index, output.unwrap_or(0)).unwrap_or(sd));
            let lengthscales: Vec<f64> = term
                .lengthscales(units.len())
                .iter()
                .zip(&units)
                .map(|(a, b)| a * b)
                .collect();
            match (term.shape(), term.frequency()) {
                (Shape::Background(smoothness), _) => report.backgrounds.push(Background {
                    smoothness: *smoothness,
                    period: None,
                    lengthscales,
                    ellipse: None,
                    level,
                }),
                (
                    Shape::Cycle {
                        harmonics,
                        is_known,
                        ..
                    },
                    Some((frequency, sd)),
                ) => {
                    let (period, mut harmonics) = (TAU * units[0] / frequency, harmonics.clone());
                    let period_sd = (!is_known).then_some(period * sd / frequency);
                    harmonics.sort_unstable();
                    let aliases = self.notes.aliases.iter().filter(|own| own.term == index);
                    report.cycles.push(Cycle {
                        period,
                        period_sd,
                        aliases: aliases
                            .map(|own| Alias {
                                period: TAU * units[0] / own.frequency,
                                odds: own.odds,
                            })
                            .collect(),
                        period_range: None,
                        harmonics,
                        coherence: lengthscales[0],
                        level,
                    });
                }
                _ => {}
            }
        }
        let doubtful = (1..)
            .zip(&report.cycles)
            .filter(|own| !own.1.aliases.is_empty());
        let warnings = self.notes.warnings.iter().cloned();
        let warnings: Vec<Warning> = warnings
            .chain(doubtful.map(|own| Warning::Aliases { cycle: own.0 }))
            .collect();
        (report.effects, report.slopes) = self.linear_parts(output);
        let noise_sd = own.scale * process.noise(output.unwrap_or(usize::MAX - 1)).sqrt();
        let outliers = self
            .notes
            .outliers
            .iter()
            .filter(|own| chosen.is_none_or(|chosen| chosen == own.0));
        Report {
            rows: self
                .posterior
                .cells()
                .outputs()
                .iter()
                .filter(|&&own| chosen.is_none_or(|chosen| chosen == own))
                .count(),
            model: self.notes.kind,
            transform: own.warp.transform,
            sphere: self.frame.axes.is_on_sphere()
                || self
                    .frame
                    .network
                    .as_ref()
                    .is_some_and(|own| own.axes.is_on_sphere()),
            outliers: outliers.map(|own| own.1.clone()).collect(),
            solver: if units.len() == 1 && self.notes.kind != crate::ModelKind::Rbf {
                Solver::StateSpace
            } else {
                Solver::Exact
            },
            log_marginal_likelihood: self.notes.log_likelihood,
            kernel_error: 0.0,
            trend: if report.slopes.is_empty() {
                Trend::Constant
            } else {
                Trend::Linear
            },
            members: vec![Share {
                weight: 1.0,
                family: report.family,
                transform: own.warp.transform,
                wanders: false,
            }],
            member_names: vec!["a matrix among the outputs for each part".into()],
            together: chosen.is_none().then(|| self.together()),
            noise: level(noise_sd),
            parameters: vec![("noise_sd".into(), noise_sd)],
            warnings: warnings.iter().map(ToString::to_string).collect(),
            diagnostics: warnings,
            ..report
        }
    }
}
