//! The components of a prediction, its slope, and the rows without their covariates' effects.

use std::ops::Range;

use spectral_core::checks::require;
use spectral_core::internal::quantile;
use spectral_core::internal::{is_sampled, mean_and_variance};
use spectral_core::linalg::add_scaled;
use spectral_gp::{Component, Posterior, Queries, Solver, Trend};

use super::member::{Member, quickest};
use super::predict::Prediction;
use crate::error::Result;
use crate::structure::Shape;

/// A derivative is a difference over the longest step, by halves, across which the prior loses at most this much of
/// its correlation.
const DERIVATIVE_DECORRELATION: f64 = 1e-7;
/// The mean's response to the function is measured over at least this distance, in the model's units.
const LEAST_SHIFT: f64 = 1e-4;

/// One setting of the covariates and the exposure, and the rows as they would be there. It lets a plot show both.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Typical {
    /// Each covariate's mean, or a category's first level.
    pub covariates: Vec<f64>,
    /// The median exposure, if there is one.
    pub exposure: Option<f64>,
    /// The values of the model's [`data`](crate::Model::data), adjusted to that setting. Classes stay as they are.
    pub y: Vec<f64>,
}

/// The sum of some of the design's columns, each times its coefficient.
fn effect(
    posterior: &Posterior,
    columns: &[Vec<f64>],
    own: Range<usize>,
    points: usize,
) -> spectral_gp::Prediction {
    let effects = posterior.effects();
    let mut sum = spectral_gp::Prediction::default();
    sum.mean = vec![0.0; points];
    sum.variance = vec![0.0; points];
    for j in own.clone() {
        add_scaled(&mut sum.mean, effects.mean[j], &columns[j]);
        for point in (0..points).filter(|&point| columns[j][point] != 0.0) {
            let shared: f64 = own
                .clone()
                .map(|k| effects.covariance[(j, k)] * columns[k][point])
                .sum();
            sum.variance[point] += columns[j][point] * shared;
        }
    }
    sum.variance
        .iter_mut()
        .for_each(|variance| *variance = variance.max(0.0));
    sum.variance_obs.clone_from(&sum.variance);
    sum
}

fn multiplied(part: spectral_gp::Prediction, factors: &[f64]) -> Prediction {
    let mut part = Prediction::new(part, 0.0, 1.0);
    for values in [&mut part.mean, &mut part.sd, &mut part.sd_obs] {
        values
            .iter_mut()
            .zip(factors)
            .for_each(|(value, factor)| *value *= factor);
    }
    part
}

impl Member {
    /// The change in the mean for each unit of the function, between the whole and the whole less `shifts`.
    fn response(&self, queries: &Queries, shifts: &[f64]) -> Result<Vec<f64>> {
        if self.is_linear() {
            return Ok(vec![self.scaling().y_scale; shifts.len()]);
        }
        let shifts: Vec<f64> = shifts
            .iter()
            .map(|&shift| {
                if shift.abs() < LEAST_SHIFT {
                    LEAST_SHIFT
                } else {
                    shift
                }
            })
            .collect();
        let mut function = self.function(queries)?;
        let whole = self
            .observed(function.clone(), queries.exposure())?
            .moments()
            .mean;
        add_scaled(&mut function.mean, -1.0, &shifts);
        let rest = self.observed(function, queries.exposure())?.moments().mean;
        Ok((0..shifts.len())
            .map(|i| (whole[i] - rest[i]) / shifts[i])
            .collect())
    }

    pub fn predict_components<'a>(
        &self,
        x: impl Into<Queries<'a>>,
    ) -> Result<Vec<(String, Prediction)>> {
        let queries = x.into();
        let scaled = self.specification.scaled(&queries)?;
        let x = scaled.queries()?.x();
        let wanders = self.estimate.structure.wanders();
        let level = if wanders {
            Component::TrendAndPart(0)
        } else {
            Component::Trend
        };
        let mut parts = Vec::new();
        for (index, name) in self
            .estimate
            .structure
            .part_names(&self.gp)
            .into_iter()
            .enumerate()
            .skip(usize::from(wanders))
        {
            parts.push((
                name,
                self.averaged(|posterior| posterior.predict_component(x, Component::Part(index)))?,
            ));
        }
        for (name, own) in self
            .specification
            .design
            .components(&self.columns().covariates)
        {
            parts.push((
                name,
                self.averaged(|posterior| {
                    Ok(effect(posterior, &scaled.columns, own.clone(), x.len()))
                })?,
            ));
        }
        let mut total = vec![0.0; x.len()];
        parts
            .iter()
            .for_each(|(_, part)| add_scaled(&mut total, 1.0, &part.mean));
        let response = self.response(&queries, &total)?;
        let mut components: Vec<_> = parts
            .into_iter()
            .map(|(name, part)| (name, multiplied(part, &response)))
            .collect();
        if self.estimate.trend == Trend::None && self.is_linear() {
            return Ok(components);
        }
        let mut trend = multiplied(
            self.averaged(|posterior| posterior.predict_component(x, level))?,
            &response,
        );
        if self.is_linear() {
            trend
                .mean
                .iter_mut()
                .for_each(|mean| *mean += self.scaling().y_center);
        } else {
            trend.mean = self.predict(queries)?.mean;
            components
                .iter()
                .for_each(|(_, part)| add_scaled(&mut trend.mean, -1.0, &part.mean));
        }
        components.insert(0, ("trend".into(), trend));
        Ok(components)
    }

    /// The standard deviation of each part's mean over the rows. There are none for a learned density, whose cycles are not parts.
    pub fn part_sds(&self) -> Result<Vec<Option<f64>>> {
        /// A sample of so many rows gives a deviation to about 2%. No more rows than the second number are solved for it, in
        /// stretches of the first.
        const SAMPLE_ROWS: f64 = 1000.0;
        const MOST_ROWS: f64 = 60_000.0;
        /// Where each query costs a solve, only so many of the last rows are used. They tell of all that repeats.
        const LAST_ROWS: usize = 8000;
        let structure = &self.estimate.structure;
        if !matches!(structure.shape, Shape::Sum { .. }) {
            return Ok(Vec::new());
        }
        let count = self.rows.count() - self.wild.len();
        let is_cut =
            count > LAST_ROWS && matches!(self.record.solver, Solver::Toeplitz | Solver::Iterative);
        let is_kept = |row: &usize| match is_cut {
            true => row + LAST_ROWS >= count,
            false => is_sampled(row / SAMPLE_ROWS as usize, MOST_ROWS / count as f64),
        };
        let kept: Vec<usize> = (0..count).filter(is_kept).collect();
        let rows = self.solved_rows()?.select(&kept)?;
        let mut posterior = self.posteriors()?[0].clone();
        if kept.len() < count {
            // Their columns may be constant there.
            let Ok(own) = quickest(self.gp.clone(), structure, &rows).condition(&rows) else {
                return Ok(Vec::new());
            };
            posterior = own;
        }
        let share = SAMPLE_ROWS / rows.rows() as f64;
        let sampled = rows
            .x()
            .axis(0)
            .enumerate()
            .filter(|own| is_sampled(own.0, share));
        let x: Vec<f64> = sampled.map(|own| own.1).collect();
        let sd = |(part, (shape, _)): (usize, (&Shape, _))| {
            let repeats = match shape {
                Shape::Band(own) => !own.harmonics.is_empty() && own.envelope.is_none(),
                other => matches!(other, Shape::Season(_)),
            };
            if matches!(shape, Shape::Wander { .. }) || (is_cut && !repeats) {
                return Ok(None);
            }
            let curve = posterior.predict_component(&x, Component::Part(part))?.mean;
            Ok(Some(
                self.scaling().y_scale * mean_and_variance(&curve).1.sqrt(),
            ))
        };
        structure.parts(1).enumerate().map(sd).collect()
    }

    /// Half the distance, in the model's units, over which a slope is taken.
    fn half_step(&self, axis: usize) -> f64 {
        let gap = 2.0 / (self.rows.count() as f64).powf(1.0 / self.dim() as f64);
        if self.estimate.structure.shape.is_rough() {
            return 0.5 * gap;
        }
        let kernel = self.gp.kernel();
        let middle = vec![0.0; self.dim()];
        let from = self
            .rows
            .held()
            .map_or(&middle[..], |rows| rows.x().point(rows.rows() / 2));
        let coherent = |step: &f64| {
            let to: Vec<f64> = from
                .iter()
                .enumerate()
                .map(|(a, x)| if a == axis { x + step } else { *x })
                .collect();
            kernel.eval(from, &to)
                >= (1.0 - DERIVATIVE_DECORRELATION)
                    * (kernel.eval(from, from) * kernel.eval(&to, &to)).sqrt()
        };
        (10..40)
            .map(|halvings| 0.5_f64.powi(halvings))
            .find(coherent)
            .unwrap_or(1e-6)
    }

    pub fn derivative_distance(&self, axis: usize) -> Option<f64> {
        let scale = self.scaling().x_scale.get(axis)?;
        (self.estimate.structure.shape.is_rough() && self.scaling().sphere.is_none())
            .then(|| 2.0 * self.half_step(axis) * scale)
    }

    pub fn predict_derivative<'a>(
        &self,
        x: impl Into<Queries<'a>>,
        axis: usize,
    ) -> Result<Prediction> {
        require(
            "the axis",
            axis as f64,
            axis < self.dim(),
            "must be below the dimension",
        )?;
        if self.scaling().sphere.is_some() {
            return Err(spectral_core::Error::Unsupported(
                "slopes on the sphere are not offered: take differences of draws",
            )
            .into());
        }
        let queries = x.into();
        let scaled = self.specification.scaled(&queries)?;
        let x = scaled.queries()?.x();
        let step = self.half_step(axis);
        let slope = self.averaged(|posterior| posterior.predict_derivative(x, axis, step))?;
        let is_logged = self.scaling().warp.log_inputs.contains(&axis);
        let mut factors = self.response(&queries, &vec![0.0; x.len()])?;
        for (factor, x) in factors.iter_mut().zip(queries.x().axis(axis)) {
            *factor /= self.scaling().x_scale[axis] * if is_logged { x } else { 1.0 };
        }
        Ok(multiplied(slope, &factors))
    }

    pub fn typical(&self) -> Result<Typical> {
        let Ok(held) = self.rows.held() else {
            return Ok(Typical {
                covariates: Vec::new(),
                exposure: None,
                y: Vec::new(),
            });
        };
        let design = &self.specification.design;
        let rows = held.rows();
        let mut shift = vec![0.0; rows];
        if !self.columns().covariates.is_empty() {
            let columns = design.columns(self.scaling(), &held.queries())?;
            shift = effect(
                &self.posteriors()?[0],
                &columns,
                0..design.covariate_width(),
                rows,
            )
            .mean;
        }
        let exposure = held
            .exposure()
            .map(|all| quantile(all.iter().copied(), 0.5));
        let adjusted = |(row, &y): (usize, &f64)| match self.family().support() {
            support if support.has_log_link() => {
                let ratio = exposure
                    .zip(held.exposure())
                    .map_or(1.0, |(typical, all)| typical / all[row]);
                y * ratio * (-shift[row]).exp()
            }
            support if support.lacks_noise() => y,
            _ => self.scaling().value(y - shift[row]),
        };
        Ok(Typical {
            covariates: design.neutral(),
            exposure,
            y: held.y().iter().enumerate().map(adjusted).collect(),
        })
    }
}
