//! What a model of records found.

use spectral_core::Mat;
use spectral_core::internal::linspace;
use spectral_core::linalg::{column, dot, product};
use spectral_records::LearnedDensity;

use super::cohort::Cohort;
use super::stage::kernel_points;
use crate::error::Result;
use crate::findings::Effect;
use crate::report::{Level, Mode, Report, Share, Variation};
use crate::structure::Shape;
use crate::warning::Warning;

/// Modes are found on so many even points. The report lists them until they hold this share, and at most the third number.
const MODE_POINTS: usize = 200;
const LISTED_SHARE: f64 = 0.99;
const MOST_MODES: usize = 10;
/// A density has between these numbers of steps over the range, with the third for each of the base's nodes. It goes on
/// for the last number at each end, where its interpolation would ring.
const DENSITY_STEPS: [usize; 2] = [64, 1024];
const STEPS_PER_NODE: usize = 2;
const DENSITY_MARGIN: usize = 8;

/// The leading modes in which records differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ModeShapes {
    /// Even points over the rows' range.
    pub x: Vec<f64>,
    /// A column for each of the report's modes, at one standard deviation, on the scale of any transform.
    pub shapes: Mat<f64>,
}

/// A population's effect: its name, what it is divided by to give the data's units, and its size and deviation for its column.
pub(super) type OwnEffect = (String, f64, f64, f64);

impl Cohort {
    pub(super) fn own_effects(&self) -> Vec<OwnEffect> {
        let names = self
            .frame
            .design
            .effects(&self.frame.columns.covariates)
            .into_iter();
        let own = names.zip(&self.frame.is_shared).filter(|own| !own.1);
        let effect = |(((name, scale), _), (value, sd))| {
            (name, scale, self.unit() * value, self.unit() * sd)
        };
        own.zip(self.population.effects()).map(effect).collect()
    }

    /// The modes on some points in the data's units, and their shares.
    fn modes_at(&self, x: &[f64]) -> Result<(Mat<f64>, Vec<f64>)> {
        let moved = kernel_points(&self.base.specification, x.into())?;
        let own = self.population.kernel().modes(&moved)?;
        Ok((own.shapes * self.unit(), own.shares))
    }

    pub(super) fn modes(&self) -> Result<(ModeShapes, Vec<Mode>)> {
        let range = self.rows.data.domain();
        let x = linspace(range.lower(0), range.upper(0), MODE_POINTS);
        let (shapes, shares) = self.modes_at(&x)?;
        let is_listed = |count: &usize| shares[..*count].iter().sum::<f64>() < LISTED_SHARE;
        let count = (0..shares.len().min(MOST_MODES))
            .take_while(is_listed)
            .count();
        let modes = shares[..count]
            .iter()
            .map(|&share| Mode { share })
            .collect();
        let shapes = shapes.get(.., ..count).to_owned();
        Ok((ModeShapes { x, shapes }, modes))
    }

    pub(super) fn density(&self) -> Result<LearnedDensity> {
        let nodes = self.population.to_parts().nodes.len();
        let steps = (STEPS_PER_NODE * nodes).clamp(DENSITY_STEPS[0], DENSITY_STEPS[1]);
        let range = self.rows.data.domain();
        let step = range.width(0) / steps as f64;
        let first = range.lower(0) - step * DENSITY_MARGIN as f64;
        let is_logarithmic = !self.base.scaling().warp.log_inputs.is_empty();
        let least = if is_logarithmic {
            range.lower(0)
        } else {
            first
        };
        let point = |index: usize| (first + step * index as f64).max(least);
        let x: Vec<f64> = (0..=steps + 2 * DENSITY_MARGIN).map(point).collect();
        Ok(LearnedDensity::new(
            first,
            step,
            self.modes_at(&x)?.0.as_ref(),
        )?)
    }

    /// The standard deviations among the records of the level and the slope of a straight line through each.
    fn line_sds(&self) -> Result<[f64; 2]> {
        let range = self.rows.data.domain();
        let x = linspace(range.lower(0), range.upper(0), MODE_POINTS);
        let shapes = self.modes_at(&x)?.0;
        let offsets = linspace(-0.5 * range.width(0), 0.5 * range.width(0), MODE_POINTS);
        let sd =
            |line: &[f64]| product(shapes.transpose(), column(line)).norm_l2() / dot(line, line);
        Ok([sd(&[1.0; MODE_POINTS]), sd(&offsets)])
    }

    fn variation(&self, base: &Report, level_sd: f64) -> Variation {
        let scales = self.population.scales();
        let size = scales.variances()[0].sqrt();
        let sized = |level: &mut Level| *level = level.times(size);
        let parts = self.base.estimate.structure.parts(1);
        let has_level = parts.into_iter().any(|own| *own.0 == Shape::Offset);
        let mut own = Variation {
            records: self.rows.labels.len(),
            modes: self.modes().map(|own| own.1).unwrap_or_default(),
            size_spread: 0.5 * scales.leading().0,
            noise_spread: 0.5 * scales.rest().0,
            gain: self.population.gain(),
            level_sd: has_level.then_some(level_sd),
            wander: base.wander,
            backgrounds: base.backgrounds.clone(),
            cycles: base.cycles.clone(),
        };
        own.backgrounds
            .iter_mut()
            .for_each(|own| sized(&mut own.level));
        own.cycles.iter_mut().for_each(|own| sized(&mut own.level));
        own
    }

    /// The mean's report, with the records' own noise, parameters and variation.
    pub(super) fn report(&self) -> Report {
        let (mut mean, base, warp) = (self.mean.report(), self.base.report(), &self.frame.warp);
        // The mean is fitted without what the records add, so it knows nothing of the doubt that comes from that.
        let [level_sd, slope_sd] = self.line_sds().unwrap_or_default();
        for slope in &mut mean.slopes {
            slope.sd = slope
                .sd
                .hypot(slope_sd / (self.rows.labels.len() as f64).sqrt());
        }
        let names = self.frame.design.effects(&self.frame.columns.covariates);
        let (mut shared, mut own) = (mean.effects.iter().cloned(), self.own_effects().into_iter());
        let mut effects = Vec::new();
        for ((name, scale), &is_shared) in names.into_iter().zip(&self.frame.is_shared) {
            let found = match is_shared {
                true => shared.next().map(|own| (own.value, own.sd)),
                false => own.next().map(|own| (own.2, own.3)),
            };
            effects.extend(found.map(|(value, sd)| Effect {
                name,
                value: value / scale,
                sd: sd / scale,
                is_curved: false,
            }));
        }
        effects.extend(shared);
        let is_told =
            |own: &&Warning| matches!(own, Warning::WorkLimit | Warning::HiddenPeriod { .. });
        let mut diagnostics = base.diagnostics.clone();
        let more = mean
            .diagnostics
            .iter()
            .filter(is_told)
            .filter(|own| !base.diagnostics.contains(own));
        diagnostics.extend(more.cloned());
        let units = self
            .rows
            .data
            .y()
            .iter()
            .map(|&y| warp.log_jacobian(y) - self.unit().ln());
        Report {
            rows: self.rows.data.rows(),
            model: base.model,
            transform: warp.transform,
            effects,
            log_marginal_likelihood: self.population.evidence() + units.sum::<f64>(),
            members: vec![Share {
                weight: 1.0,
                family: base.family,
                transform: warp.transform,
                wanders: mean.wander.is_some(),
            }],
            member_names: mean.member_names.iter().take(1).cloned().collect(),
            noise: base
                .noise
                .times(self.population.scales().variances()[1].sqrt()),
            records: Some(self.variation(&base, level_sd)),
            warnings: diagnostics.iter().map(ToString::to_string).collect(),
            diagnostics,
            solver: base.solver,
            spectrum: base.spectrum,
            parameters: base.parameters,
            ..mean
        }
    }
}
