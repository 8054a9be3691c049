use spectral_core::internal::{Lazy, check_matrix_size, points};
use spectral_core::{Error as Numeric, Mat, Points};
use spectral_gp::{Component, Data, Gp, Posterior, Solver, Trend};

use super::record::Record;
use crate::error::{Error, Result};
use crate::estimate::Estimate;
use crate::options::{Columns, ModelKind};
use crate::scaling::{Scaling, canonical_order};

/// A derivative is a difference over the longest step, by halves, across which the prior loses at most this much of
/// its correlation.
const DERIVATIVE_DECORRELATION: f64 = 1e-7;

/// Means and standard deviations in the data's units, one for each query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Prediction {
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation of the function.
    pub sd: Vec<f64>,
    /// The standard deviation of a new observation. For a component or a slope it is `sd`.
    pub sd_obs: Vec<f64>,
}

/// What the user asked for, and the units of the data.
#[derive(Clone)]
pub(crate) struct Specification {
    pub kind: ModelKind,
    pub columns: Columns,
    pub scaling: Scaling,
    pub solver: Solver,
    pub tolerance: Option<f64>,
}

impl Specification {
    fn gp(&self, estimate: &Estimate) -> Result<Gp> {
        let gp = estimate
            .structure
            .gp(self.scaling.dim(), &estimate.raw)?
            .trend(estimate.trend)
            .solver(self.solver);
        Ok(match self.tolerance {
            Some(tolerance) => gp.tolerance(tolerance),
            None => gp,
        })
    }

    pub fn in_data_units(&self, error: Numeric) -> Error {
        let Numeric::OutsideDomain {
            index,
            axis,
            value,
            lower,
            upper,
        } = error
        else {
            return error.into();
        };
        let [value, lower, upper] = [value, lower, upper].map(|x| self.scaling.position(axis, x));
        Numeric::OutsideDomain {
            index,
            axis,
            value,
            lower,
            upper,
        }
        .into()
    }
}

/// A fitted model, which takes and gives the data's own units.
#[derive(Clone)]
pub struct Model {
    pub(crate) specification: Specification,
    pub(crate) estimate: Estimate,
    /// In the model's units, and in rising order.
    pub(crate) rows: Data,
    pub(crate) record: Record,
    pub(crate) gp: Gp,
    /// The posterior at the best parameters, and then at each of their draws.
    posteriors: Lazy<spectral_core::Result<Vec<Posterior>>>,
}

fn posteriors(gp: &Gp, estimate: &Estimate, rows: &Data) -> spectral_core::Result<Vec<Posterior>> {
    let drawn = estimate.draws.iter().map(|raw| {
        let drawn = gp.with_raw_values(raw)?;
        // The filter is exact, and the fastest way to solve a model many times.
        match drawn.kernel().state_space_form() {
            Some(_) => drawn.solver(Solver::StateSpace).condition(rows),
            None => drawn.condition(rows),
        }
    });
    std::iter::once(gp.condition(rows)).chain(drawn).collect()
}

impl Model {
    /// Solves the model, and records what that shows.
    pub(crate) fn conditioned(
        specification: Specification,
        estimate: Estimate,
        rows: Data,
    ) -> Result<Self> {
        let gp = specification.gp(&estimate)?;
        let solved = posteriors(&gp, &estimate, &rows)
            .map_err(|error| specification.in_data_units(error))?;
        let record = Record::new(
            &solved[0],
            &rows,
            estimate.trend,
            &specification.scaling,
            &specification.columns,
        )?;
        let model = Self {
            specification,
            estimate,
            rows,
            record,
            gp,
            posteriors: Lazy::default(),
        };
        model.posteriors.get_or(|| Ok(solved));
        Ok(model)
    }

    /// A model that was solved before. It is solved again when first needed, by the solver on record.
    pub(crate) fn restored(
        specification: Specification,
        estimate: Estimate,
        rows: Data,
        record: Record,
    ) -> Result<Self> {
        let gp = specification.gp(&estimate)?.recorded_solver(record.solver);
        Ok(Self {
            specification,
            estimate,
            rows,
            record,
            gp,
            posteriors: Lazy::default(),
        })
    }

    pub(crate) fn scaling(&self) -> &Scaling {
        &self.specification.scaling
    }

    pub(super) fn posteriors(&self) -> Result<&[Posterior]> {
        let solved = self
            .posteriors
            .get_or(|| posteriors(&self.gp, &self.estimate, &self.rows));
        solved
            .as_deref()
            .map_err(|error| self.specification.in_data_units(error.clone()))
    }

    /// The number of inputs.
    pub fn dim(&self) -> usize {
        self.scaling().dim()
    }

    /// The columns that it was fitted to.
    pub fn columns(&self) -> &Columns {
        &self.specification.columns
    }

    /// Its rows, in rising order of x. They may differ from those given in the last digit.
    ///
    /// # Errors
    /// If a value overflows in the data's units.
    pub fn data(&self) -> Result<Data> {
        let scaling = self.scaling();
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
            self.rows
                .y()
                .iter()
                .map(|y| scaling.y_center + scaling.y_scale * y)
                .collect(),
        )?;
        Ok(self.rows.sigma().map_or(Ok(data.clone()), |errors| {
            data.with_sigma(errors.iter().map(|error| error * scaling.y_scale).collect())
        })?)
    }

    /// Averages over the parameters' draws, and converts to the data's units.
    fn averaged(
        &self,
        x: Points,
        offset: f64,
        unit: f64,
        ask: impl Fn(&Posterior, Points) -> spectral_core::Result<spectral_gp::Prediction>,
    ) -> Result<Prediction> {
        let scaled = self.scaling().points(x)?;
        let posteriors = self.posteriors()?;
        let ask = |posterior| {
            ask(posterior, points(&scaled, self.dim()))
                .map_err(|error| self.specification.in_data_units(error))
        };
        let mut all = ask(&posteriors[0])?;
        let count = posteriors.len() as f64;
        let mut shift = vec![0.0; x.len()];
        let mut square = vec![0.0; x.len()];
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
        Ok(Prediction {
            mean: all.mean,
            sd: all.variance,
            sd_obs: all.variance_obs,
        })
    }

    /// The function at each point.
    ///
    /// # Errors
    /// If a query is not finite, has another dimension, or lies where the model does not hold.
    pub fn predict<'a>(&self, x: impl Into<Points<'a>>) -> Result<Prediction> {
        self.averaged(
            x.into(),
            self.scaling().y_center,
            self.scaling().y_scale,
            |posterior, x| posterior.predict(x),
        )
    }

    /// The named parts of the function, whose means sum to the whole: the trend, then each background and cycle.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    pub fn predict_components<'a>(
        &self,
        x: impl Into<Points<'a>>,
    ) -> Result<Vec<(String, Prediction)>> {
        let x = x.into();
        let names = self.estimate.structure.part_names(&self.gp);
        let parts =
            (self.estimate.trend != Trend::None).then(|| ("trend".to_string(), Component::Trend));
        let component = |(name, part): (String, Component)| {
            let offset = if part == Component::Trend {
                self.scaling().y_center
            } else {
                0.0
            };
            Ok((
                name,
                self.averaged(x, offset, self.scaling().y_scale, |posterior, x| {
                    posterior.predict_component(x, part)
                })?,
            ))
        };
        parts
            .into_iter()
            .chain(names.into_iter().zip((0..).map(Component::Part)))
            .map(component)
            .collect()
    }

    /// Half the distance, in the model's units, over which a slope is taken.
    fn half_step(&self, axis: usize) -> f64 {
        let gap = 2.0 / (self.rows.rows() as f64).powf(1.0 / self.dim() as f64);
        if self.estimate.structure.shape.is_rough() {
            return 0.5 * gap;
        }
        let kernel = self.gp.kernel();
        let from = self.rows.x().point(self.rows.rows() / 2);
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

    /// For a model so rough that it has no derivative, the distance over which [`Self::predict_derivative`] takes
    /// the slope instead: the mean spacing of the rows.
    pub fn derivative_distance(&self, axis: usize) -> Option<f64> {
        let scale = self.scaling().x_scale.get(axis)?;
        self.estimate
            .structure
            .shape
            .is_rough()
            .then(|| 2.0 * self.half_step(axis) * scale)
    }

    /// The function's slope along an axis.
    ///
    /// # Errors
    /// If there is no such axis, and as [`predict`](Self::predict).
    pub fn predict_derivative<'a>(
        &self,
        x: impl Into<Points<'a>>,
        axis: usize,
    ) -> Result<Prediction> {
        spectral_core::internal::require(
            "the axis",
            axis as f64,
            axis < self.dim(),
            "must be below the dimension",
        )?;
        let step = self.half_step(axis);
        let unit = self.scaling().y_scale / self.scaling().x_scale[axis];
        self.averaged(x.into(), 0.0, unit, |posterior, x| {
            posterior.predict_derivative(x, axis, step)
        })
    }

    fn draws(
        &self,
        x: Points,
        draws: usize,
        seed: u64,
        draw: impl Fn(&Posterior, Points, usize, u64) -> spectral_core::Result<Mat<f64>>,
    ) -> Result<Mat<f64>> {
        check_matrix_size(x.len().max(1), draws)?;
        let scaled = self.scaling().points(x)?;
        let posteriors = self.posteriors()?;
        let mut all = Mat::zeros(x.len(), draws);
        for (index, posterior) in posteriors.iter().enumerate().take(draws) {
            let count = (draws - index).div_ceil(posteriors.len());
            let seed = seed ^ (index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let own = draw(posterior, points(&scaled, self.dim()), count, seed)
                .map_err(|error| self.specification.in_data_units(error))?;
            for (j, i) in (0..count).flat_map(|j| (0..x.len()).map(move |i| (j, i))) {
                all[(i, index + j * posteriors.len())] =
                    self.scaling().y_center + self.scaling().y_scale * own[(i, j)];
            }
        }
        Ok(all)
    }

    /// Draws of the function given the data: a row for each point and a column for each draw.
    ///
    /// # Errors
    /// If the draws would be too large, and as [`predict`](Self::predict).
    pub fn sample<'a>(
        &self,
        x: impl Into<Points<'a>>,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        self.draws(x.into(), draws, seed, |posterior, x, draws, seed| {
            posterior.sample(x, draws, seed)
        })
    }

    /// Draws from the prior with the learned parameters, about the fitted trend.
    ///
    /// # Errors
    /// As [`sample`](Self::sample).
    pub fn sample_prior<'a>(
        &self,
        x: impl Into<Points<'a>>,
        draws: usize,
        seed: u64,
    ) -> Result<Mat<f64>> {
        self.draws(x.into(), draws, seed, |posterior, x, draws, seed| {
            let prior = posterior.gp().sample(x, draws, seed)?;
            let trend = posterior.predict_component(x, Component::Trend)?.mean;
            Ok(Mat::from_fn(x.len(), draws, |i, j| {
                trend[i] + prior[(i, j)]
            }))
        })
    }

    /// The model with more rows and the same parameters.
    ///
    /// # Errors
    /// If the rows have another dimension or lie where the model does not hold.
    pub fn update(&self, data: &Data) -> Result<Self> {
        let new = self.scaling().rows(data, &canonical_order(data)?)?;
        let both = Data::from_vecs(
            [self.rows.x().as_slice(), new.x().as_slice()].concat(),
            self.dim(),
            [self.rows.y(), new.y()].concat(),
        )?;
        let errors = |data: &Data| {
            data.sigma()
                .map_or_else(|| vec![0.0; data.rows()], <[f64]>::to_vec)
        };
        let both = if self.rows.sigma().or(new.sigma()).is_some() {
            both.with_sigma([errors(&self.rows), errors(&new)].concat())?
        } else {
            both
        };
        let rows = both.select(
            &canonical_order(&both)?
                .into_iter()
                .map(|row| row as usize)
                .collect::<Vec<_>>(),
        )?;
        Self::conditioned(self.specification.clone(), self.estimate.clone(), rows)
    }
}

spectral_core::debug_with!(Model, |model| { kind: model.specification.kind, rows: model.rows.rows() });
