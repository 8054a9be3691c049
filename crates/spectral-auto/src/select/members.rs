//! From the search's members to those of a model.

use std::any::Any;
use std::f64::consts::TAU;
use std::ops::Range;

use spectral_core::Unit;
use spectral_core::internal::linspace;
use spectral_gp::{Solver, Trend};
use spectral_kernels::Smoothness;
use spectral_search::terms::{
    Band, Flat, Level, Mean, Noise, NoiseCurve, NoiseField, Offset, Period, Scale, Scatter, Season,
    ShortMemory, Step, Transformed, WildRows,
};
use spectral_search::{Average, Form, Member, Part};

use super::effects::{Days, Given};
use super::learned::Shaped;
use super::problem::Problem;
use super::treatment::{Chosen, Prepared, Treatment};
use super::written::Written;
use crate::error::Result;
use crate::estimate::{Estimate, PartAlias};
use crate::family::FamilyKind;
use crate::structure::{
    BandShape, OwnTerm, Roughness, SeasonShape, Shape, Structure, TerrainShape,
};
use crate::warning::Warning;

/// Real series change their ways, so however long one is, the scale of a level that wanders is known no better than from
/// this many values. A short one's, or a map's, is known as from the second share of its rows, or from the third number.
const MOST_FREEDOM: f64 = 14.0;
const FREEDOM_PER_ROW: f64 = 0.2;
const LEAST_FREEDOM: f64 = 3.0;
/// Above these numbers of rows, a map or a table is solved from neighbouring rows, unless waves or a mesh can carry it.
const EXACT_MAP_ROWS: usize = 3000;
const EXACT_TABLE_ROWS: usize = 10_000;
/// With more inputs the rows are a table.
pub(super) const MAP_INPUTS: usize = 3;
/// A noise within this factor of its bound sits on it.
const AT_BOUND: f64 = 1.1;

/// A period that the user or the calendar names, in the model's units.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub period: f64,
    /// As [`SeasonShape`] has it.
    pub stretch: f64,
    pub is_given: bool,
}

pub(super) fn roughness(smoothness: Smoothness) -> Roughness {
    match smoothness {
        Smoothness::Half => Roughness::Matern12,
        Smoothness::ThreeHalves => Roughness::Matern32,
        Smoothness::FiveHalves => Roughness::Matern52,
        _ => Roughness::Rbf,
    }
}

fn shape(part: &Part, known: &[Known], y_scale: f64) -> Shape {
    if let Some(level) = part.as_term::<Level>() {
        Shape::Wander {
            step: level.step,
            memory: level.memory(),
        }
    } else if part.as_term::<ShortMemory>().is_some() {
        Shape::Radial {
            roughness: Roughness::Matern12,
        }
    } else if part.as_term::<Offset>().is_some() {
        Shape::Offset
    } else if part.as_term::<Flat>().is_some() {
        Shape::Band(BandShape::background(Roughness::Matern12))
    } else if let Some(season) = part.as_term::<Season>() {
        let named = known.iter().find(|own| own.period == season.period());
        Shape::Season(SeasonShape {
            harmonics: season.harmonics(),
            stretch: named.map_or(1.0, |own| own.stretch),
            is_free: season.source() == Period::Free,
        })
    } else if let Some(own) = part.as_term::<Band>() {
        let band = BandShape {
            roughness: roughness(own.smoothness),
            harmonics: own.harmonics.clone(),
            sweep: own.sweeps,
            envelope: own.envelope.map(Into::into),
            phase: own.phase.map(Into::into),
        };
        match own.modulation.map(|own| own.harmonics) {
            Some(harmonics) => Shape::Modulated { band, harmonics },
            None => Shape::Band(band),
        }
    } else if let Some(own) = part.as_term::<Scale>() {
        match roughness(own.smoothness) {
            roughness if own.is_plain() => Shape::Radial { roughness },
            roughness => Shape::Terrain(TerrainShape {
                roughness,
                axes: own.axes.clone(),
                is_sheared: own.is_sheared,
                envelope: own.envelope.map(Into::into),
            }),
        }
    } else if let Some(own) = part.as_term::<Shaped>() {
        own.shape.clone()
    } else if let Some(own) = part.as_term::<Written>() {
        own.shape(y_scale)
    } else {
        Shape::Own(OwnTerm(part.term().clone()))
    }
}

/// Whether a model can hold this part.
fn is_known(part: &Part) -> bool {
    let term: &dyn Any = &**part.term();
    let is_family = term.is::<Scatter>() && FamilyKind::stored(&part.term().name()).is_ok();
    let is_noise = term.is::<Noise>() || term.is::<NoiseCurve>() || term.is::<NoiseField>();
    let is_scatter = is_noise || term.is::<WildRows>() || is_family;
    let is_effect =
        term.is::<Mean>() || term.is::<Given>() || term.is::<Days>() || term.is::<Step>();
    part.is_kernel() || is_scatter || is_effect || term.is::<Transformed>()
}

/// A part's variance, summed over a line.
fn power(part: &Part) -> f64 {
    let Ok(Form::Kernel(mut kernel)) = part.term().form() else {
        return 0.0;
    };
    kernel.set_raw_values(&part.raw_values());
    let x = linspace(-1.0, 1.0, 201);
    kernel.diagonal((&x).into()).iter().sum()
}

/// The indices of the parts, with the cycles and all that came after the first background by falling variance.
fn order(parts: &[Part], dim: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..parts.len()).collect();
    let kernels = parts.iter().filter(|own| own.is_kernel()).count();
    let first = 1 + usize::from(
        parts
            .get(1)
            .is_some_and(|own| own.as_term::<ShortMemory>().is_some()),
    );
    if dim == 1 && kernels > first + 1 {
        let powers: Vec<f64> = parts.iter().map(power).collect();
        order[first..kernels].sort_by(|&a, &b| powers[b].total_cmp(&powers[a]));
    }
    order
}

impl Problem<'_, '_> {
    fn treatment_of(&self, member: &Member, plain: &Treatment) -> Treatment {
        let candidate = &member.candidate;
        let mut own = plain.clone();
        let family = candidate
            .part::<Scatter>()
            .map(|own| FamilyKind::stored(&own.term().name()));
        own.family = family.and_then(std::result::Result::ok).unwrap_or_default();
        own.transform = candidate
            .find()
            .next()
            .map_or_else(Default::default, |own: (_, &Transformed)| own.1.0);
        own.steps = candidate
            .find()
            .map(|own: (_, &Step)| self.x(own.1.place()))
            .collect();
        candidate.find().for_each(|(_, given): (_, &Given)| {
            (own.log_covariates, own.knots) = (given.logarithms.clone(), given.knots.clone())
        });
        candidate
            .find()
            .for_each(|(_, days): (_, &Days)| own.days.extend(days.days()));
        candidate
            .find()
            .for_each(|(_, wild): (_, &WildRows)| own.wild.extend(wild.places()));
        own
    }

    fn estimate(
        &self,
        member: &Member,
        family: FamilyKind,
        known: &[Known],
    ) -> (Estimate, Vec<usize>) {
        let parts = member.candidate.parts();
        let order = order(parts, self.data.dim());
        let place = |index: usize| -> Range<usize> {
            let start: usize = parts[..index]
                .iter()
                .map(|own| own.parameters().len())
                .sum();
            start + usize::from(parts[index].as_term::<Written>().is_some())
                ..start + parts[index].parameters().len()
        };
        let kernels = || {
            order
                .iter()
                .map(|&index| &parts[index])
                .filter(|own| own.is_kernel())
        };
        let noise = (0..kernels().count()).map(|index| place(index).len()).sum();
        let arranged = |values: &[f64], absent: f64| {
            let mut own: Vec<f64> = order
                .iter()
                .flat_map(|&index| &values[place(index)])
                .copied()
                .collect();
            if member.candidate.part::<Noise>().is_none() {
                own.insert(noise, absent);
            }
            own
        };
        let mut shapes: Vec<Shape> = kernels()
            .map(|own| shape(own, known, member.units.scale))
            .collect();
        let is_alone =
            shapes.len() == 1 && (parts[0].as_term::<Shaped>().is_some() || self.data.dim() > 1);
        let structure = Structure {
            noise_curve: member
                .candidate
                .find()
                .next()
                .map(|own: (_, &NoiseCurve)| own.1.0.into()),
            noise_field: member
                .candidate
                .find()
                .next()
                .map(|own: (_, &NoiseField)| own.1.0.into()),
            noise_floor: member.rounding,
            family,
            ..Structure::plain(if is_alone {
                shapes.remove(0)
            } else {
                Shape::Sum { parts: shapes }
            })
        };
        let trend = member
            .candidate
            .find()
            .next()
            .map_or(Trend::None, |own: (_, &Mean)| own.1.0);
        let mut estimate = Estimate::new(
            structure,
            trend,
            arranged(&member.candidate.raw_values(), f64::NEG_INFINITY),
        );
        estimate.draws = member
            .draws
            .iter()
            .map(|own| arranged(own, f64::NEG_INFINITY))
            .collect();
        estimate.deviations = arranged(&member.deviations, 0.0);
        (estimate, order)
    }

    /// The model's members. `plain` has what the search did not choose.
    pub(super) fn members(
        &self,
        average: &Average,
        plain: &Treatment,
        known: &[Known],
    ) -> Result<Vec<Chosen>> {
        let mut all = Vec::new();
        for member in &average.members {
            if !member.candidate.parts().iter().all(is_known) {
                let reason = "the default model takes only kernels as terms of your own: use spectral-search itself for others";
                return Err(spectral_core::Error::Unsupported(reason).into());
            }
            let treatment = self.treatment_of(member, plain);
            let prepared = self.prepare(&treatment, Some(member.units))?;
            let (mut estimate, order) = self.estimate(member, treatment.family, known);
            if all.is_empty() {
                let alias = |own: &spectral_search::moves::Alias| PartAlias {
                    part: order
                        .iter()
                        .position(|&index| index == own.part)
                        .unwrap_or(0),
                    frequency: own.frequency,
                    odds: own.odds,
                };
                estimate.aliases = average.aliases.iter().map(alias).collect();
            }
            let noise = member
                .candidate
                .part::<Noise>()
                .filter(|own| !own.holds("noise_sd"));
            let is_at_bound =
                noise.is_some_and(|own| own.value("noise_sd") < AT_BOUND * Noise::LEAST);
            let has_floor = self.data.sigma().is_some() || member.rounding > 0.0;
            let warnings = [
                (is_at_bound && !has_floor, Warning::NoiseAtBound),
                (average.is_exhausted, Warning::WorkLimit),
            ];
            estimate
                .warnings
                .extend(warnings.into_iter().filter(|own| own.0).map(|own| own.1));
            let freedom = (FREEDOM_PER_ROW * self.order.len() as f64).max(LEAST_FREEDOM);
            let has_scale = !treatment.family.lacks_noise();
            if estimate.structure.wanders() && has_scale {
                doubt_the_scale(&mut estimate, freedom.min(MOST_FREEDOM), 1)?;
            } else if self.data.dim() > 1 && has_scale && !estimate.draws.is_empty() {
                doubt_the_scale(
                    &mut estimate,
                    freedom,
                    prepared.specification.scaling.kernel_dim(),
                )?;
            }
            let mut scales = member.candidate.find::<Scale>();
            let is_plain =
                scales.all(|own| own.1.is_plain()) && estimate.structure.noise_field.is_none();
            let needs_neighbours = match self.data.dim() {
                ..=MAP_INPUTS => !is_plain && self.order.len() > EXACT_MAP_ROWS,
                _ => self.order.len() > EXACT_TABLE_ROWS,
            };
            estimate.structure.is_local =
                average.is_local && needs_neighbours && self.options.solver == Solver::Auto;
            if all.is_empty() {
                measure_whole_periods(&mut estimate, member, &order, &prepared)?;
            }
            all.push(Chosen {
                weight: member.weight,
                prepared,
                estimate,
            });
        }
        Ok(all)
    }
}

/// Gives predictions the tails of a Student-t with this freedom.
fn doubt_the_scale(estimate: &mut Estimate, freedom: f64, dim: usize) -> Result<()> {
    estimate.scale_doubt = (2.0 / freedom).sqrt();
    // The peak counts as one more draw. Over them all, variances grow as a Student-t's does over its squared scale.
    let count = estimate.draws.len() as f64;
    let widening = 0.5 * ((2.0 / freedom).exp_m1() * (count + 1.0) / count).ln_1p();
    let parameters = estimate.structure.gp(dim, &estimate.raw)?.parameters();
    for (raw, own) in estimate
        .draws
        .iter_mut()
        .flat_map(|draw| draw.iter_mut().zip(&parameters))
    {
        match own.unit() {
            Unit::Variance => *raw += 2.0 * widening,
            Unit::Deviation => *raw += widening,
            _ => {}
        }
    }
    Ok(())
}

/// Gives each period that is held, but was not given, the deviation that it would have if it were free.
fn measure_whole_periods(
    estimate: &mut Estimate,
    member: &Member,
    order: &[usize],
    prepared: &Prepared,
) -> Result<()> {
    /// So many of the last rows are enough, and the period is moved by this share of a radian over them.
    const ROWS: usize = 8000;
    const RADIANS: f64 = 0.03;
    let is_found = |index: usize| {
        let part = &member.candidate.parts()[order[index]];
        !part.is_required()
            && part
                .as_term()
                .is_some_and(|own: &Season| own.source() != Period::Free)
    };
    let places = estimate
        .structure
        .parts(1)
        .enumerate()
        .filter(|own| is_found(own.0));
    let periods: Vec<usize> = places.map(|(_, (_, places))| places.start + 1).collect();
    if periods.is_empty() {
        return Ok(());
    }
    let rows = prepared
        .specification
        .solved_rows(&prepared.rows, &prepared.wild)?;
    let rows = rows.select(&(rows.rows().saturating_sub(ROWS)..rows.rows()).collect::<Vec<_>>())?;
    let gp = estimate
        .structure
        .gp(1, &estimate.raw)?
        .trend(estimate.trend);
    let Ok(likelihood) =
        crate::posterior::quickest(gp, &estimate.structure, &rows).likelihood(&rows)
    else {
        return Ok(());
    };
    for index in periods {
        let step = RADIANS * estimate.raw[index].exp() / rows.domain().width(0) / TAU;
        let at = |shift: f64| {
            let mut raw = estimate.raw.clone();
            [index, index + 4]
                .into_iter()
                .for_each(|own| raw[own] += shift);
            likelihood.value(&raw).unwrap_or(f64::NAN)
        };
        let bend = 2.0 * at(0.0) - at(-step) - at(step);
        if bend > 0.0 {
            estimate.deviations[index] = step / bend.sqrt();
        }
    }
    Ok(())
}
