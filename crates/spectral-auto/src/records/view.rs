//! One record of a model of many, or a new one: its predictions and draws, in the data's units.

use std::sync::Arc;

use spectral_core::checks::check_size;
use spectral_core::internal::quantile;
use spectral_core::linalg::add_scaled;
use spectral_core::{Generator, Kernel, Mat};
use spectral_gp::{Data, Predictive, Queries, Transform};
use spectral_records::Record;

use super::cohort::{Cohort, Split, with_columns};
use super::stage::kernel_points;
use crate::error::Result;
use crate::model::linear::{Response, observed_joint};
use crate::model::{Answering, Composite, Model, Spacing};
use crate::options::Columns;
use crate::posterior::{Drawing, MAX_JOINT_ROWS, Prediction, Scored, Typical};
use crate::report::Report;

/// Slopes are taken at so many points at a time, from their joint distribution.
const SLOPE_POINTS: usize = 64;
/// A record with fewer distinct points goes on at the spacing of the longest.
const FEWEST_SPACED: usize = 3;

#[derive(Clone)]
pub(crate) struct View {
    pub cohort: Arc<Cohort>,
    /// The index of its label, unless it is a new record.
    pub index: Option<usize>,
}

/// Queries as the mean and the population take them.
struct Asked<'a> {
    x: &'a [f64],
    moved: Vec<f64>,
    columns: Split,
}

impl Asked<'_> {
    fn of_mean(&self) -> Result<Queries<'_>> {
        with_columns(self.x, &self.columns.shared)
    }

    fn of_record(&self) -> Result<Queries<'_>> {
        with_columns(&self.moved, &self.columns.own)
    }
}

/// A record's function on the transform's scale, and the part of its variance that is the mean's.
struct Function {
    own: spectral_gp::Prediction,
    shared: Vec<f64>,
}

impl Function {
    /// With the record's own variances multiplied by a factor.
    fn at_scale(&self, factor: f64) -> spectral_gp::Prediction {
        let mut all = self.own.clone();
        for variances in [&mut all.variance, &mut all.variance_obs] {
            variances.iter_mut().for_each(|own| *own *= factor);
            add_scaled(variances, 1.0, &self.shared);
        }
        all
    }
}

/// The standard deviation that the mean's doubt gives each of some queries, with their points and the mean's columns there.
#[derive(Default)]
pub(super) struct SharedDoubt {
    sds: Vec<f64>,
    x: Vec<f64>,
    columns: Vec<Vec<f64>>,
}

impl SharedDoubt {
    pub fn is_empty(&self) -> bool {
        self.sds.is_empty()
    }

    pub fn extend(&mut self, more: Self) {
        self.sds.extend(more.sds);
        self.x.extend(more.x);
        self.columns.resize(more.columns.len(), Vec::new());
        for (all, own) in self.columns.iter_mut().zip(more.columns) {
            all.extend(own);
        }
    }

    pub fn variance_of_sum(&self, mean: &Model) -> Result<f64> {
        mean.variance_of_sum(
            &super::cohort::with_columns(&self.x, &self.columns)?,
            &self.sds,
        )
    }
}

impl View {
    pub fn of(cohort: Arc<Cohort>, index: Option<usize>) -> Model {
        let mut model = Model::averaging(vec![(1.0, cohort.base.clone())]);
        model.composite = Some(Arc::new(Self { cohort, index }));
        model
    }

    fn transform(&self) -> Transform {
        self.cohort.frame.warp.transform
    }

    fn response(&self) -> Response {
        Response::under(self.transform(), self.cohort.unit())
    }

    fn asked<'a>(&self, queries: &Queries<'a>) -> Result<Asked<'a>> {
        Ok(Asked {
            columns: self.cohort.frame.split(queries)?,
            x: queries.x().as_slice(),
            moved: kernel_points(&self.cohort.base.specification, queries.x())?,
        })
    }

    fn function(&self, record: &Record, asked: &Asked) -> Result<Function> {
        let (mean, unit) = (
            self.cohort.mean.predict(asked.of_mean()?)?,
            self.cohort.unit(),
        );
        let mut own = record.predict(asked.of_record()?)?;
        let variances = own.variance.iter_mut().chain(&mut own.variance_obs);
        variances.for_each(|own| *own *= unit * unit);
        let means = own.mean.iter_mut().zip(mean.mean);
        means.for_each(|(own, mean)| *own = mean + unit * *own);
        let shared = mean.sd.iter().map(|sd| sd * sd).collect();
        Ok(Function { own, shared })
    }

    /// The distribution of new observations, with any known errors on the transform's scale.
    fn observed(&self, queries: &Queries, errors: Option<&[f64]>) -> Result<Predictive> {
        let record = self.cohort.record(self.index)?;
        let function = self.function(&record, &self.asked(queries)?)?;
        self.cohort
            .mixture(record.scales().leading(), errors, |factor| {
                function.at_scale(factor)
            })
    }

    /// The function's mean and covariance on the transform's scale, and the variance of the noise.
    fn joint(&self, record: &Record, queries: &Queries) -> Result<(Vec<f64>, Mat<f64>, Vec<f64>)> {
        let (points, unit) = (queries.x().len(), self.cohort.unit());
        let what = "the points in a joint distribution";
        check_size(what, points as f64, MAX_JOINT_ROWS, "use fewer")?;
        let asked = self.asked(queries)?;
        let function = self.function(record, &asked)?;
        let (_, mut covariance) = self.cohort.mean.predict_joint(asked.of_mean()?)?;
        // The mean's own noise is no part of a record.
        (0..points).for_each(|i| covariance[(i, i)] = function.shared[i]);
        covariance += record.predict_joint(asked.of_record()?)?.1 * (unit * unit);
        let own = function.own;
        let noise = own
            .variance_obs
            .iter()
            .zip(&own.variance)
            .map(|(a, b)| a - b);
        Ok((own.mean, covariance, noise.collect()))
    }

    /// What the mean's doubt gives each query, out of its whole standard deviation in y's units.
    pub(super) fn shared(&self, queries: &Queries, sds: &[f64]) -> Result<SharedDoubt> {
        let asked = self.asked(queries)?;
        let Function { own, shared } = self.function(&self.cohort.record(self.index)?, &asked)?;
        let part = |point: usize| {
            sds[point]
                * (shared[point] / (shared[point] + own.variance[point]).max(f64::MIN_POSITIVE))
                    .sqrt()
        };
        Ok(SharedDoubt {
            sds: (0..sds.len()).map(part).collect(),
            x: queries.x().as_slice().to_vec(),
            columns: asked.columns.shared,
        })
    }

    fn points(&self) -> &[f64] {
        let (rows, x) = (&self.cohort.rows, self.cohort.rows.data.x().as_slice());
        self.index.map_or(x, |own| &x[rows.range(own)])
    }

    /// The parts beside the mean's trend, on the transform's scale.
    fn parts(&self, record: &Record, asked: &Asked) -> Result<Vec<(String, Prediction)>> {
        let (cohort, unit) = (&self.cohort, self.cohort.unit());
        let part = |mean: Vec<f64>, sd: Vec<f64>| Prediction {
            mean,
            sd_obs: sd.clone(),
            sd,
        };
        let mut parts = cohort.mean.predict_components(asked.of_mean()?)?;
        let columns = cohort.own_effects().into_iter().zip(&asked.columns.own);
        for ((name, _, effect, sd), column) in columns {
            let times = |factor: f64| column.iter().map(move |own| own * factor);
            let own = part(times(effect).collect(), times(sd).map(f64::abs).collect());
            parts.push((format!("effect_{name}"), own));
        }
        let variances = record.predict(asked.of_record()?)?.variance.into_iter();
        let deviation = record.deviation(asked.of_record()?)?.into_iter();
        let own = part(
            deviation.map(|own| unit * own).collect(),
            variances.map(|own| unit * own.sqrt()).collect(),
        );
        parts.push(("own".into(), own));
        Ok(parts)
    }
}

impl Composite for View {
    fn columns(&self) -> &Columns {
        &self.cohort.frame.columns
    }

    fn spacing(&self) -> Spacing {
        let distinct = |x: &[f64]| {
            x.chunk_by(|a, b| a == b)
                .map(|own| own[0])
                .collect::<Vec<_>>()
        };
        let own = self.index.map(|_| distinct(self.points()));
        let longest = || self.cohort.rows.points().max_by_key(|own| own.len());
        let own = own.filter(|own| own.len() >= FEWEST_SPACED);
        Spacing {
            x: own.unwrap_or_else(|| distinct(longest().unwrap_or_default())),
            last: self.points().iter().copied().fold(f64::MIN, f64::max),
            stations: None,
        }
    }

    fn solve(&self) -> Result<()> {
        self.cohort.mean.solve()?;
        self.cohort.residuals().map(drop)
    }

    fn kernel(&self) -> Result<Box<dyn Kernel>> {
        Ok(Box::new(self.cohort.population.kernel()))
    }

    fn derivative_distance(&self, _: usize) -> Option<f64> {
        let x = self.spacing().x;
        let gaps = x.windows(2).map(|own| own[1] - own[0]);
        Some(match x.len() {
            ..2 => self.cohort.base.scaling().x_scale[0],
            _ => quantile(gaps, 0.5),
        })
    }
}

impl Answering for View {
    fn data(&self) -> Result<Data> {
        let rows = &self.cohort.rows;
        Ok(match self.index {
            Some(own) => rows
                .data
                .select(&Vec::from_iter(rows.range(own)))?
                .without_records(),
            None => rows.data.clone(),
        })
    }

    fn report(&self) -> Report {
        self.cohort.report()
    }

    fn typical(&self) -> Result<Typical> {
        let (data, frame) = (self.data()?, &self.cohort.frame);
        let mut y = frame.warped(&data)?.0.y().to_vec();
        let columns = frame.split(&data.queries())?.own;
        for ((.., effect, _), column) in self.cohort.own_effects().into_iter().zip(columns) {
            add_scaled(&mut y, -effect, &column);
        }
        Ok(Typical {
            covariates: frame.design.neutral(),
            exposure: None,
            y: y.into_iter()
                .map(|own| self.transform().invert(own))
                .collect(),
        })
    }

    fn predict(&self, queries: &Queries) -> Result<Prediction> {
        let moments = match self.transform() {
            Transform::None => {
                let record = self.cohort.record(self.index)?;
                self.function(&record, &self.asked(queries)?)?.at_scale(1.0)
            }
            _ => self.predictive(queries)?.moments(),
        };
        Ok(Prediction::new(moments, 0.0, 1.0))
    }

    fn predictive(&self, queries: &Queries) -> Result<Predictive> {
        self.observed(queries, None)
    }

    fn predict_components(&self, queries: &Queries) -> Result<Vec<(String, Prediction)>> {
        let (record, asked) = (self.cohort.record(self.index)?, self.asked(queries)?);
        let whole = self.function(&record, &asked)?.own.mean;
        Ok(self.response().of_parts(
            self.parts(&record, &asked)?,
            &whole,
            self.predict(queries)?.mean,
        ))
    }

    fn predict_derivative(&self, queries: &Queries, axis: usize) -> Result<Prediction> {
        let (record, distance) = (
            self.cohort.record(self.index)?,
            self.derivative_distance(axis).unwrap_or(1.0),
        );
        self.asked(queries)?;
        self.response()
            .slopes(queries, axis, distance, SLOPE_POINTS, |own| {
                self.joint(&record, own).map(|own| (own.0, own.1))
            })
    }

    fn predict_joint(&self, queries: &Queries) -> Result<(Vec<f64>, Mat<f64>)> {
        let (_, covariance, _) = self.joint(&self.cohort.record(self.index)?, queries)?;
        Ok(observed_joint(self.predict(queries)?, &covariance))
    }

    fn draw(&self, queries: &Queries, drawing: Drawing) -> Result<Mat<f64>> {
        let Drawing {
            count: draws, seed, ..
        } = drawing;
        let record = self
            .cohort
            .record(self.index.filter(|_| !drawing.is_prior))?;
        let (asked, mut rng) = (self.asked(queries)?, Generator::new(seed));
        let mut all = record.sample(asked.of_record()?, draws, rng.seed())? * self.cohort.unit();
        all += self
            .cohort
            .mean
            .sample(asked.of_mean()?, draws, rng.seed())?;
        if self.transform() == Transform::None && !drawing.are_observations {
            return Ok(all);
        }
        let function = self.function(&record, &asked)?.at_scale(1.0);
        drawing.finished(
            all,
            &function.mean,
            &self.cohort.gaussian(function.clone(), None)?,
            0.0,
        )
    }

    fn scored(&self, data: &Data) -> Result<Scored> {
        let (warped, _) = self.cohort.frame.warped(data)?;
        Ok(Scored::new(
            data.clone(),
            self.observed(&data.queries(), warped.sigma())?,
        ))
    }

    fn joint_nlpd(&self, data: &Data) -> Result<f64> {
        let (warped, _) = self.cohort.frame.warped(data)?;
        let record = self.cohort.record(self.index)?;
        let (mean, covariance, noise) = self.joint(&record, &data.queries())?;
        let rows = data.rows() as f64;
        let log = |(weight, factor): (f64, f64)| {
            let mut covariance = &covariance * factor;
            for (i, noise) in noise.iter().enumerate() {
                let known = warped.sigma().map_or(0.0, |all| all[i].min(1e100));
                covariance[(i, i)] += factor * noise + known * known;
            }
            Ok(weight.ln()
                - rows * spectral_gp::joint_nlpd(warped.y(), &mean, covariance.as_ref())?)
        };
        let logs = record.scales().leading().factors().into_iter().map(log);
        let total = spectral_core::internal::log_sum_exp(&logs.collect::<Result<Vec<_>>>()?);
        let jacobian = data
            .y()
            .iter()
            .map(|&y| self.cohort.frame.warp.log_jacobian(y));
        Ok(-(total + jacobian.sum::<f64>()) / rows)
    }

    fn left_out(&self) -> Result<Vec<Scored>> {
        let Some(index) = self.index else {
            return Ok(self.cohort.leave_out()?.0);
        };
        let (record, rows) = (
            self.cohort.record(self.index)?,
            self.cohort.rows.range(index),
        );
        Ok(vec![self.cohort.left_out(
            &Vec::from_iter(rows),
            &record.leave_one_out()?,
            record.scales().rest(),
        )?])
    }

    fn update(&self, data: &Data) -> Result<Model> {
        let lack = spectral_core::Error::Unsupported("new rows must say which record they are in");
        let label = &self.cohort.rows.labels[self.index.ok_or(lack)?];
        let more =
            super::rows::Records::new(data.clone(), std::iter::repeat_n(label, data.rows()))?;
        Ok(Self::of(self.cohort.updated(&more)?.into(), self.index))
    }
}
