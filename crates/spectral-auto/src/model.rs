use std::sync::OnceLock;

use serde::{Deserialize, Serialize};
use spectral_core::internal::{check_matrix_size, points};
use spectral_core::{Error as Numeric, Mat, Observer, Points};
use spectral_gp::{Component, Data, Gp, Posterior, Scores, Solver, Trend, Warning};

use crate::diagnose::{Leftover, unexplained};
use crate::fit::Found;
use crate::scaling::{Scaling, canonical_order};
use crate::structure::{Roughness, Shape};
use crate::{Columns, Error, ModelKind, Options, Report, Result};

/// Means and standard deviations in the data's units, one for each query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation of the function.
    pub sd: Vec<f64>,
    /// The standard deviation of a new observation. For a component or a slope it is `sd`.
    pub sd_obs: Vec<f64>,
}

/// What the posterior showed, kept so that a report needs no solve.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Record {
    #[serde(with = "crate::file::by_name")]
    pub solver: Solver,
    pub log_marginal_likelihood: f64,
    pub kernel_error: f64,
    pub iterations: Option<(usize, f64)>,
    /// The linear trend's slope and its standard deviation on each axis, in the data's units.
    pub slopes: Vec<(f64, f64)>,
    pub warnings: Vec<String>,
}

/// A fitted model, which takes and gives the data's own units.
#[derive(Clone)]
pub struct Model {
    pub(crate) kind: ModelKind,
    pub(crate) columns: Columns,
    pub(crate) scaling: Scaling,
    pub(crate) found: Found,
    pub(crate) solver: Solver,
    pub(crate) tolerance: Option<f64>,
    /// In the model's units, and in rising order.
    pub(crate) rows: Data,
    pub(crate) record: Record,
    pub(crate) gp: Gp,
    /// The posterior at the best parameters, and then at each of their draws.
    posteriors: OnceLock<spectral_core::Result<Vec<Posterior>>>,
}

impl Model {
    /// Fits the model that `options` name, reporting to an observer meanwhile.
    pub fn fit(data: &Data, options: &Options, observer: Option<Observer>) -> Result<Self> {
        crate::fit::fit(data, options, observer)
    }

    #[allow(clippy::too_many_arguments)]
    pub(crate) fn assemble(
        kind: ModelKind,
        columns: Columns,
        scaling: Scaling,
        found: Found,
        solver: Solver,
        tolerance: Option<f64>,
        rows: Data,
        record: Record,
    ) -> Result<Self> {
        let gp = found.structure.gp(scaling.dim(), &found.raw)?.trend(found.trend).solver(solver);
        let gp = tolerance.map_or(gp.clone(), |tolerance| gp.tolerance(tolerance));
        Ok(Self { kind, columns, scaling, found, solver, tolerance, rows, record, gp, posteriors: OnceLock::new() })
    }

    fn posteriors(&self) -> Result<&[Posterior]> {
        let solve = || {
            let drawn = self
                .found
                .draws
                .iter()
                .map(|raw| self.gp.with_raw_values(raw)?.solver(Solver::StateSpace).condition(&self.rows));
            std::iter::once(self.gp.condition(&self.rows)).chain(drawn).collect()
        };
        self.posteriors.get_or_init(solve).as_deref().map_err(|error| self.in_data_units(error.clone()))
    }

    fn in_data_units(&self, error: Numeric) -> Error {
        let Numeric::OutsideDomain { index, axis, value, lower, upper } = error else { return error.into() };
        let [value, lower, upper] = [value, lower, upper].map(|x| self.scaling.position(axis, x));
        Numeric::OutsideDomain { index, axis, value, lower, upper }.into()
    }

    /// Solves the model, and records what that shows.
    pub(crate) fn examined(mut self) -> Result<Self> {
        let (posterior, y_scale) = (self.posteriors()?[0].clone(), self.scaling.y_scale);
        let (report, mut warnings) = (posterior.report(), Vec::new());
        for warning in &report.warnings {
            warnings.extend(match warning {
                Warning::Jitter(jitter) => Some(format!("a jitter of sd {:.1e} was added to the noise, to keep the algebra stable", jitter.sqrt() * y_scale)),
                Warning::Unresolved(error) => Some(format!("the {} solver cannot carry the kernel's finest structure: its error is {error:.1e} of the variance", report.solver)),
                _ => None,
            });
        }
        let leftover = if self.dim() == 1 { unexplained(&self.rows, &posterior)? } else { None };
        let what = leftover.map(|leftover| match leftover {
            Leftover::Cycle(w) => {
                let period = std::f64::consts::TAU / w * self.scaling.x_scale[0];
                let unit = if self.columns.x[0].epoch.is_some() { " days" } else { "" };
                format!(
                    "a cycle with a period near {period:.*}{unit}",
                    (3.0 - period.log10().floor()).max(0.0) as usize
                )
            }
            Leftover::Correlation(correlation) => {
                format!("a correlation of {correlation:.2} between neighbouring rows")
            }
        });
        warnings.extend(what.map(|what| {
            format!("the data hold finer structure than this model carries ({what}), so its noise is not all noise")
        }));
        let slope = |axis: usize| {
            // The trend is straight, so two points give its slope, and three its deviation.
            let at: Vec<f64> = [-1.0, 0.0, 1.0]
                .iter()
                .flat_map(|&x| (0..self.dim()).map(move |a| if a == axis { x } else { 0.0 }))
                .collect();
            let (trend, unit) = (
                posterior.predict_component(points(&at, self.dim()), Component::Trend)?,
                y_scale / self.scaling.x_scale[axis],
            );
            let variance = 0.5 * (trend.variance[0] + trend.variance[2]) - trend.variance[1];
            Ok((0.5 * (trend.mean[2] - trend.mean[0]) * unit, variance.max(0.0).sqrt() * unit))
        };
        let slopes =
            (0..if self.found.trend == Trend::Linear { self.dim() } else { 0 }).map(slope).collect::<Result<_>>()?;
        let log_marginal_likelihood = posterior.log_marginal_likelihood() - self.rows.rows() as f64 * y_scale.ln();
        let (solver, kernel_error, iterations) =
            (report.solver, report.kernel_error, report.convergence.map(|done| (done.iterations, done.residual)));
        self.record = Record { solver, log_marginal_likelihood, kernel_error, iterations, slopes, warnings };
        Ok(self)
    }

    /// The number of inputs.
    pub fn dim(&self) -> usize {
        self.scaling.dim()
    }

    /// The columns that it was fitted to.
    pub fn columns(&self) -> &Columns {
        &self.columns
    }

    /// Its rows, in rising order of x. They may differ from those given in the last digit.
    pub fn data(&self) -> Result<Data> {
        let scaling = &self.scaling;
        let x = self
            .rows
            .x()
            .as_slice()
            .iter()
            .zip((0..self.dim()).cycle())
            .map(|(&x, axis)| scaling.position(axis, x))
            .collect();
        let data = Data::from_vecs(
            x,
            self.dim(),
            self.rows.y().iter().map(|y| scaling.y_center + scaling.y_scale * y).collect(),
        )?;
        Ok(self.rows.sigma().map_or(Ok(data.clone()), |errors| {
            data.with_sigma(errors.iter().map(|error| error * scaling.y_scale).collect())
        })?)
    }

    /// What it found.
    pub fn report(&self) -> Report {
        crate::report::describe(self)
    }

    /// Averages over the parameters' draws, and converts to the data's units.
    fn estimate(
        &self,
        x: Points,
        offset: f64,
        unit: f64,
        ask: impl Fn(&Posterior, Points) -> spectral_core::Result<spectral_gp::Prediction>,
    ) -> Result<Prediction> {
        let (scaled, posteriors) = (self.scaling.points(x)?, self.posteriors()?);
        let ask = |posterior| ask(posterior, points(&scaled, self.dim())).map_err(|error| self.in_data_units(error));
        let (mut all, count) = (ask(&posteriors[0])?, posteriors.len() as f64);
        let (mut shift, mut square) = (vec![0.0; x.len()], vec![0.0; x.len()]);
        for posterior in &posteriors[1..] {
            let next = ask(posterior)?;
            for i in 0..x.len() {
                shift[i] += (next.mean[i] - all.mean[i]) / count;
                square[i] += (next.mean[i] - all.mean[i]).powi(2) / count;
                all.variance[i] += next.variance[i];
                all.variance_obs[i] += next.variance_obs[i];
            }
        }
        for i in 0..x.len() {
            let between = (square[i] - shift[i] * shift[i]).max(0.0);
            all.mean[i] = offset + unit * (all.mean[i] + shift[i]);
            all.variance[i] = unit * (all.variance[i] / count + between).sqrt();
            all.variance_obs[i] = unit * (all.variance_obs[i] / count + between).sqrt();
        }
        Ok(Prediction { mean: all.mean, sd: all.variance, sd_obs: all.variance_obs })
    }

    /// The function at each point.
    pub fn predict<'a>(&self, x: impl Into<Points<'a>>) -> Result<Prediction> {
        self.estimate(x.into(), self.scaling.y_center, self.scaling.y_scale, |posterior, x| posterior.predict(x))
    }

    /// The named parts of the function, whose means sum to the whole: the trend, then each background and cycle.
    pub fn predict_components<'a>(&self, x: impl Into<Points<'a>>) -> Result<Vec<(String, Prediction)>> {
        let (x, names) = (x.into(), crate::report::part_names(self));
        let parts = (self.found.trend != Trend::None).then(|| ("trend".to_string(), Component::Trend));
        let component = |(name, part): (String, Component)| {
            let offset = if part == Component::Trend { self.scaling.y_center } else { 0.0 };
            Ok((
                name,
                self.estimate(x, offset, self.scaling.y_scale, |posterior, x| posterior.predict_component(x, part))?,
            ))
        };
        parts.into_iter().chain(names.into_iter().zip((0..).map(Component::Part))).map(component).collect()
    }

    /// Half the distance, in the model's units, over which a slope is taken.
    fn half_step(&self, axis: usize) -> f64 {
        let gap = 2.0 / (self.rows.rows() as f64).powf(1.0 / self.dim() as f64);
        if is_rough(&self.found.structure.shape) {
            return 0.5 * gap;
        }
        // The longest step over which the prior's correlation stays within 1e-7 of one, near a row.
        let (kernel, from) = (self.gp.kernel(), self.rows.x().point(self.rows.rows() / 2));
        let coherent = |step: &f64| {
            let to: Vec<f64> = from.iter().enumerate().map(|(a, x)| if a == axis { x + step } else { *x }).collect();
            kernel.eval(from, &to) >= (1.0 - 1e-7) * (kernel.eval(from, from) * kernel.eval(&to, &to)).sqrt()
        };
        (10..40).map(|halvings| 0.5_f64.powi(halvings)).find(coherent).unwrap_or(1e-6)
    }

    /// For a model so rough that it has no derivative, the distance over which [`Self::predict_derivative`] takes
    /// the slope instead: the mean spacing of the rows.
    pub fn derivative_distance(&self, axis: usize) -> Option<f64> {
        let scale = self.scaling.x_scale.get(axis)?;
        is_rough(&self.found.structure.shape).then(|| 2.0 * self.half_step(axis) * scale)
    }

    /// The function's slope along an axis.
    pub fn predict_derivative<'a>(&self, x: impl Into<Points<'a>>, axis: usize) -> Result<Prediction> {
        spectral_core::internal::require("the axis", axis as f64, axis < self.dim(), "must be below the dimension")?;
        let (step, unit) = (self.half_step(axis), self.scaling.y_scale / self.scaling.x_scale[axis]);
        self.estimate(x.into(), 0.0, unit, |posterior, x| posterior.predict_derivative(x, axis, step))
    }

    fn draws(
        &self,
        x: Points,
        draws: usize,
        seed: u64,
        draw: impl Fn(&Posterior, Points, usize, u64) -> spectral_core::Result<Mat<f64>>,
    ) -> Result<Mat<f64>> {
        check_matrix_size(x.len().max(1), draws)?;
        let (scaled, posteriors, mut all) = (self.scaling.points(x)?, self.posteriors()?, Mat::zeros(x.len(), draws));
        for (index, posterior) in posteriors.iter().enumerate().take(draws) {
            let (count, seed) =
                ((draws - index).div_ceil(posteriors.len()), seed ^ (index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
            let own =
                draw(posterior, points(&scaled, self.dim()), count, seed).map_err(|error| self.in_data_units(error))?;
            for (j, i) in (0..count).flat_map(|j| (0..x.len()).map(move |i| (j, i))) {
                all[(i, index + j * posteriors.len())] = self.scaling.y_center + self.scaling.y_scale * own[(i, j)];
            }
        }
        Ok(all)
    }

    /// Draws of the function given the data: a row for each point and a column for each draw.
    pub fn sample<'a>(&self, x: impl Into<Points<'a>>, draws: usize, seed: u64) -> Result<Mat<f64>> {
        self.draws(x.into(), draws, seed, |posterior, x, draws, seed| posterior.sample(x, draws, seed))
    }

    /// Draws from the prior with the learned parameters, about the fitted trend.
    pub fn sample_prior<'a>(&self, x: impl Into<Points<'a>>, draws: usize, seed: u64) -> Result<Mat<f64>> {
        self.draws(x.into(), draws, seed, |posterior, x, draws, seed| {
            let (prior, trend) =
                (posterior.gp().sample(x, draws, seed)?, posterior.predict_component(x, Component::Trend)?.mean);
            Ok(Mat::from_fn(x.len(), draws, |i, j| trend[i] + prior[(i, j)]))
        })
    }

    /// Scores its predictions of other rows. Their known errors widen the predictions.
    pub fn score(&self, data: &Data) -> Result<Scores> {
        let estimate = self.predict(data.x())?;
        let variance =
            |(row, sd): (usize, &f64)| sd * sd + data.sigma().map_or(0.0, |errors| errors[row].min(1e150).powi(2));
        Ok(Scores::new(
            data.y(),
            &estimate.mean,
            &estimate.sd_obs.iter().enumerate().map(variance).collect::<Vec<_>>(),
        )?)
    }

    /// Scores the prediction of each of its rows from all the others, with the parameters held at their best values.
    pub fn leave_one_out(&self) -> Result<Scores> {
        let (left_out, unit) = (self.posteriors()?[0].leave_one_out()?, self.scaling.y_scale);
        let mut scores = Scores::new(self.rows.y(), &left_out.mean, &left_out.variance_obs)?;
        (scores.nlpd, scores.mae, scores.rmse, scores.crps) =
            (scores.nlpd + unit.ln(), scores.mae * unit, scores.rmse * unit, scores.crps * unit);
        Ok(scores)
    }

    /// The model with more rows and the same parameters.
    pub fn update(&self, data: &Data) -> Result<Self> {
        let new = self.scaling.rows(data, &canonical_order(data)?)?;
        let both = Data::from_vecs(
            [self.rows.x().as_slice(), new.x().as_slice()].concat(),
            self.dim(),
            [self.rows.y(), new.y()].concat(),
        )?;
        let errors = |data: &Data| data.sigma().map_or_else(|| vec![0.0; data.rows()], <[f64]>::to_vec);
        let both = if self.rows.sigma().or(new.sigma()).is_some() {
            both.with_sigma([errors(&self.rows), errors(&new)].concat())?
        } else {
            both
        };
        let rows = both.select(&canonical_order(&both)?.into_iter().map(|row| row as usize).collect::<Vec<_>>())?;
        Self::assemble(
            self.kind,
            self.columns.clone(),
            self.scaling.clone(),
            self.found.clone(),
            self.solver,
            self.tolerance,
            rows,
            Record::default(),
        )?
        .examined()
    }
}

fn is_rough(shape: &Shape) -> bool {
    match shape {
        Shape::Radial { roughness } => *roughness == Roughness::Matern12,
        Shape::Band(band) => band.roughness == Roughness::Matern12,
        Shape::Sum { parts: shapes } | Shape::Product { axes: shapes } => shapes.iter().any(is_rough),
        _ => false,
    }
}

spectral_core::debug_with!(Model, |model| { kind: model.kind, rows: model.rows.rows() });
