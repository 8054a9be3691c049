//! A model of values within limits: one of plain numbers, whose rows and answers are mapped.

use std::sync::Arc;

use spectral_core::internal::{arg_max, is_sampled};
use spectral_core::{Error as Numeric, Mat};
use spectral_gp::{Approach, Bounds, Data, Predictive, Queries, Transform, Warping};

use super::average::{Answering, Model};
use super::linear::{Response, observed_joint};
use crate::error::Result;
use crate::limits::{Limits, Mapping, OnBounds};
use crate::options::{Choice, ModelKind, Options};
use crate::posterior::{Drawing, Prediction, Scored, Typical};
use crate::report::Report;

/// How values approach their bounds is judged on about so many rows.
const JUDGED_ROWS: f64 = 400.0;

struct Limited {
    plain: Model,
    mapping: Mapping,
}

impl Mapping {
    /// The log likelihood of a sample of the rows, under one Matérn kernel.
    fn rough_likelihood(self, data: &Data) -> Result<f64> {
        let share = JUDGED_ROWS / data.rows() as f64;
        let sample: Vec<usize> = (0..data.rows())
            .filter(|&row| is_sampled(row, share))
            .collect();
        let given = data.select(&sample)?.without_records();
        let rows = self.rows(&given, "y", OnBounds::Censored)?;
        let options = Options {
            is_mapped: true,
            ..Options::default()
        };
        let model = Model::fit(&rows, &options.model(ModelKind::Matern32), None)?;
        Ok(model.report().log_marginal_likelihood + self.log_jacobian_of(&given, &rows))
    }

    /// Where some values lie on a bound, with the likelier approach to it.
    fn likeliest(self, data: &Data) -> Self {
        let is_reached = |bounds: Bounds| data.y().iter().any(|&y| bounds.point_mass(y).is_some());
        if !self.bounds().is_some_and(is_reached) {
            return self;
        }
        let both = [Approach::Rounded, Approach::Clipped].map(|own| self.approaching(own));
        // Whatever stops these fits is for the real one to report.
        both[arg_max(
            both.iter()
                .map(|own| own.rough_likelihood(data).unwrap_or(f64::MIN)),
        )]
    }

    /// Some plain rows with their distribution, as the `rows` that were given.
    pub(crate) fn scored(self, plain: Scored, rows: Data) -> Result<Scored> {
        Ok(Scored {
            rows,
            predictive: self.observed(plain.predictive)?,
            ..plain
        })
    }

    /// The same for a model's own rows.
    pub(crate) fn own_scored(self, plain: Scored) -> Result<Scored> {
        let rows = self.restored(&plain.rows)?;
        self.scored(plain, rows)
    }
}

impl Model {
    /// Fits rows within their limits by a fit of plain ones. Angles are followed along any `time_axis`.
    pub(crate) fn fit_within(
        limits: Limits,
        data: &Data,
        options: &Options,
        (on_bounds, time_axis): (OnBounds, Option<usize>),
        fit: impl FnOnce(Data, &Options) -> Result<Self>,
    ) -> Result<Self> {
        let columns = crate::fit::columns(data, options);
        if matches!(options.family, Choice::Given(own) if own.lacks_noise())
            || matches!(options.transform, Choice::Given(own) if own != Transform::None)
            || columns.classes.is_some()
            || columns.exposure.is_some()
        {
            return Err(Numeric::Unsupported(
                "bounds and angles take no other transform, and no counts, classes or hurdle",
            )
            .into());
        }
        let mapping = Mapping::new(limits, data.y())?.likeliest(data);
        let rows = mapping.continuous(mapping.rows(data, &columns.y, on_bounds)?, time_axis)?;
        let options = Options {
            limits: None,
            is_mapped: true,
            ..options.clone()
        }
        .transform(Transform::None);
        let mapping = mapping.counting(data, &rows);
        Ok(fit(rows, &options)?.within(Some(mapping)))
    }

    pub(crate) fn within(self, mapping: Option<Mapping>) -> Self {
        Self { mapping, ..self }
    }

    /// What answers for it, unless it is a plain average.
    pub(crate) fn delegate(&self) -> Option<Arc<dyn Answering>> {
        match self.mapping {
            Some(mapping) => Some(Arc::new(Limited {
                plain: self.clone().within(None),
                mapping,
            })),
            None => self.composite.clone().map(|own| own as _),
        }
    }

    /// What y keeps to, if anything.
    pub fn limits(&self) -> Option<Limits> {
        self.mapping.map(|own| own.limits)
    }

    /// For angles, the same model with their whole turns, so that its rows and answers are continuous. Any other stays as it is.
    #[must_use]
    pub fn unwrapped(&self) -> Self {
        self.clone()
            .within(self.mapping.filter(|own| own.period().is_none()))
    }

    /// New rows as plain numbers. Angles take the turns that keep their errors continuous, and least where the model is surest.
    pub(crate) fn plain_rows(&self, data: &Data, on_bounds: OnBounds) -> Result<Data> {
        let Some(mapping) = self.mapping else {
            return Ok(data.clone());
        };
        let rows = mapping.rows(data, &self.columns().y, on_bounds)?;
        let Some(period) = mapping.period() else {
            return Ok(rows);
        };
        let expected = self.unwrapped().predict(rows.queries())?;
        let errors = rows
            .y()
            .iter()
            .zip(&expected.mean)
            .map(|(y, mean)| y - mean);
        let errors = mapping.continuous(rows.with_y(errors.collect())?, self.time_axis())?;
        let turns = (errors.y()[arg_max(expected.sd.iter().map(|own| -own))] / period).round();
        let value = |row: usize| {
            rows.y()[row]
                + period
                    * (((expected.mean[row] + errors.y()[row] - rows.y()[row]) / period).round()
                        - turns)
        };
        Ok(rows.with_y((0..rows.rows()).map(value).collect())?)
    }

    /// The same for rows whose records are the indices of some models, with the mapping that has counted them.
    pub(crate) fn plain_rows_of(
        &self,
        data: &Data,
        model: impl Fn(usize) -> Result<Self>,
    ) -> Result<(Data, Option<Mapping>)> {
        let Some(mapping) = self.mapping else {
            return Ok((data.clone(), None));
        };
        let mut rows = mapping.rows(data, &self.columns().y, OnBounds::Moved)?;
        if mapping.period().is_some() {
            let (records, mut y) = (data.records().unwrap_or_default(), data.y().to_vec());
            let mut order: Vec<usize> = (0..records.len()).collect();
            order.sort_by_key(|&row| records[row]);
            for places in order.chunk_by(|&a, &b| records[a] == records[b]) {
                let own = model(records[places[0]])?
                    .plain_rows(&data.select(places)?.without_records(), OnBounds::Moved)?;
                places
                    .iter()
                    .zip(own.y())
                    .for_each(|(&row, &value)| y[row] = value);
            }
            rows = rows.with_y(y)?;
        }
        let mapping = mapping.counting(data, &rows);
        Ok((rows, Some(mapping)))
    }

    /// From draws of the plain model at some queries.
    pub(crate) fn limited_draws(
        &self,
        queries: &Queries,
        plain: Mat<f64>,
        drawing: Drawing,
    ) -> Result<Mat<f64>> {
        let Some(mapping) = self.mapping else {
            return Ok(plain);
        };
        if drawing.are_observations || mapping.period().is_some() {
            return Ok(plain.map(|&own| mapping.value(own)));
        }
        // An expected value depends on the noise about the function.
        let function = self
            .clone()
            .within(None)
            .predict(queries.clone())?
            .into_moments();
        let gaussian = Predictive::gaussian(function.clone())?;
        drawing.finished(plain, &function.mean, &mapping.observed(gaussian)?, 0.0)
    }
}

impl Limited {
    fn whole(&self) -> Model {
        self.plain.clone().within(Some(self.mapping))
    }

    fn response(&self) -> Response {
        let mapping = self.mapping;
        Response {
            invert: Box::new(move |own| mapping.invert(own)),
            unit: self.plain.leader().scaling().y_scale,
        }
    }
}

impl Answering for Limited {
    fn data(&self) -> Result<Data> {
        self.mapping.restored(&self.plain.data()?)
    }

    fn report(&self) -> Report {
        let mut own = self.plain.report();
        own.outliers
            .iter_mut()
            .for_each(|own| own.y = self.mapping.value(own.y));
        Report {
            limits: Some(self.mapping.limits),
            is_clipped: self.mapping.approach == Approach::Clipped,
            log_marginal_likelihood: own.log_marginal_likelihood + self.mapping.log_jacobian,
            ..own
        }
    }

    fn typical(&self) -> Result<Typical> {
        let mut own = self.plain.typical()?;
        own.y
            .iter_mut()
            .for_each(|own| *own = self.mapping.value(*own));
        Ok(own)
    }

    fn predict(&self, queries: &Queries) -> Result<Prediction> {
        // One Gaussian with the plain moments stands for the average, whose many members would each take a double sum.
        let gaussian = Predictive::gaussian(self.plain.predict(queries.clone())?.into_moments())?;
        Ok(Prediction::new(
            self.mapping.observed(gaussian)?.moments(),
            0.0,
            1.0,
        ))
    }

    fn predictive(&self, queries: &Queries) -> Result<Predictive> {
        self.mapping
            .observed(self.plain.predictive(queries.clone())?)
    }

    fn predict_components(&self, queries: &Queries) -> Result<Vec<(String, Prediction)>> {
        let (parts, whole) = (
            self.plain.predict_components(queries.clone())?,
            self.plain.predict(queries.clone())?.mean,
        );
        Ok(self
            .response()
            .of_parts(parts, &whole, self.predict(queries)?.mean))
    }

    fn predict_derivative(&self, queries: &Queries, axis: usize) -> Result<Prediction> {
        let (mut own, whole, response) = (
            self.plain.predict_derivative(queries.clone(), axis)?,
            self.plain.predict(queries.clone())?.mean,
            self.response(),
        );
        for values in [&mut own.mean, &mut own.sd, &mut own.sd_obs] {
            values
                .iter_mut()
                .zip(&whole)
                .for_each(|(own, &at)| *own *= response.slope(at, 0.0));
        }
        Ok(own)
    }

    fn predict_joint(&self, queries: &Queries) -> Result<(Vec<f64>, Mat<f64>)> {
        let (_, mut covariance) = self.plain.predict_joint(queries.clone())?;
        let sds = self.plain.predict(queries.clone())?.sd;
        sds.iter()
            .enumerate()
            .for_each(|(i, sd)| covariance[(i, i)] = sd * sd);
        Ok(observed_joint(self.predict(queries)?, &covariance))
    }

    fn draw(&self, queries: &Queries, drawing: Drawing) -> Result<Mat<f64>> {
        self.whole()
            .limited_draws(queries, self.plain.draw(queries.clone(), drawing)?, drawing)
    }

    fn scored(&self, data: &Data) -> Result<Scored> {
        let rows = self
            .mapping
            .rows(data, &self.plain.columns().y, OnBounds::Moved)?;
        self.mapping.scored(self.plain.scored(&rows)?, data.clone())
    }

    fn joint_nlpd(&self, data: &Data) -> Result<f64> {
        let rows = self.whole().plain_rows(data, OnBounds::Moved)?;
        Ok(self.plain.joint_nlpd(&rows)?
            - self.mapping.log_jacobian_of(data, &rows) / data.rows() as f64)
    }

    fn left_out(&self) -> Result<Vec<Scored>> {
        self.plain
            .left_out()?
            .into_iter()
            .map(|own| self.mapping.own_scored(own))
            .collect()
    }

    fn update(&self, data: &Data) -> Result<Model> {
        let takes_censored =
            self.plain.composite.is_none() && self.plain.leader().rows.held().is_ok();
        let rows = self.whole().plain_rows(
            data,
            if takes_censored {
                OnBounds::Censored
            } else {
                OnBounds::Moved
            },
        )?;
        Ok(self
            .plain
            .update(&rows)?
            .within(Some(self.mapping.counting(data, &rows))))
    }
}
