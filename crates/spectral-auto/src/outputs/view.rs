//! One output of a model of several, or all its stations: predictions and draws, in the data's units.

use std::sync::Arc;

use spectral_core::checks::check_size;
use spectral_core::internal::quantile;
use spectral_core::linalg::add_scaled;
use spectral_core::{Error as Numeric, Kernel, Mat};
use spectral_gp::{Data, Predictive, Queries, Transform};

use super::frame::Units;
use super::joint::{Asked, Joint, sliced};
use super::rows::by_output;
use crate::error::Result;
use crate::model::linear::{Response, observed_joint};
use crate::model::{Answering, Composite, Model, Spacing};
use crate::options::Columns;
use crate::posterior::{Drawing, MAX_JOINT_ROWS, Prediction, Scored, Typical};

use crate::report::Report;

/// Slopes are taken at so many points at a time, from their joint distribution.
const SLOPE_POINTS: usize = 300;
/// On a map they are taken over this share of the rows' range.
const SLOPE_SHARE: f64 = 0.01;

#[derive(Clone)]
pub(crate) struct View {
    pub joint: Arc<Joint>,
    /// The one output that it answers for.
    pub output: Option<usize>,
    columns: Columns,
}

impl Joint {
    /// Draws of several outputs together, each at its own queries, in the units of y.
    pub(super) fn sample(
        &self,
        each: &[(Option<usize>, &Queries)],
        drawing: Drawing,
    ) -> Result<Vec<Mat<f64>>> {
        let Drawing {
            count: draws, seed, ..
        } = drawing;
        let mut asked = each.iter().map(|own| self.asked(own.0, own.1));
        let mut all = asked.next().unwrap_or(Ok(Asked::default()))?;
        asked.try_for_each(|own| own.map(|own| all.extend(&own)))?;
        let (questions, mut first) = (all.questions()?, 0);
        let values = match drawing.is_prior {
            false => self.posterior.sample(&questions, draws, seed)?,
            true => self.posterior.sample_prior(&questions, draws, seed)?,
        };
        let of_output = |&(output, queries): &(Option<usize>, &Queries)| {
            let (units, points) = (self.frame.units(output.unwrap_or(0)), queries.x().len());
            let own = Mat::from_fn(points, draws, |i, j| {
                units.center + units.scale * values[(first + i, j)]
            });
            first += points;
            if units.warp.transform == Transform::None && !drawing.are_observations {
                return Ok(own);
            }
            let function = self.function(output, queries)?;
            // Each output's noise has a stream of its own.
            Drawing {
                seed: seed.wrapping_add(first as u64),
                ..drawing
            }
            .finished(
                own,
                &function.mean,
                &self.observed(output, function.clone(), None)?,
                0.0,
            )
        };
        each.iter().map(of_output).collect()
    }

    /// Some of its own rows, each given all the others.
    pub(super) fn left_out(&self, output: Option<usize>, rows: &[usize]) -> Result<Scored> {
        let all = match self.left_out.get() {
            Some(known) => known,
            None => {
                let own = self.all_left_out()?;
                self.left_out.get_or(|| own)
            }
        };
        Ok(Scored::new(
            self.rows.select(rows)?.without_records(),
            self.observed(output, sliced(all, rows.iter().copied()), None)?,
        ))
    }

    /// A row that is set aside has a vast known error, which is no part of its prediction.
    pub(super) fn all_left_out(&self) -> Result<spectral_gp::Prediction> {
        let (cells, mut own) = (self.posterior.cells(), self.posterior.leave_one_out()?);
        if !self.notes.outliers.is_empty() {
            let plain = self
                .frame
                .cells(&self.rows, self.count(), |_| String::new())?;
            let aside = (0..self.rows.rows()).filter(|&row| {
                cells.data().sigma().map(|all| all[row])
                    != Some(plain.data().sigma().map_or(0.0, |all| all[row]))
            });
            let rows: Vec<usize> = aside.collect();
            let some = plain.select(&rows)?;
            let found = self.posterior.predict(&spectral_outputs::Questions {
                queries: some.data().queries(),
                outputs: some.outputs(),
                places: &[],
            })?;
            for (i, row) in rows.into_iter().enumerate() {
                let known = some.data().sigma().map_or(0.0, |all| all[i]);
                (own.mean[row], own.variance[row], own.variance_obs[row]) = (
                    found.mean[i],
                    found.variance[i],
                    found.variance_obs[i] + known * known,
                );
            }
        }
        Ok(self.unscaled(own, cells.outputs(), true))
    }
}

impl View {
    pub fn of(joint: Arc<Joint>, output: Option<usize>) -> Model {
        let mut columns = joint.columns.clone();
        if let Some(output) = output {
            columns = joint.notes.columns_of(&columns, output);
        }
        let mut model = joint.stand_in.clone();
        model.composite = Some(Arc::new(Self {
            joint,
            output,
            columns,
        }));
        model
    }

    fn units(&self) -> &Units {
        self.joint.frame.units(self.output.unwrap_or(0))
    }

    fn response(&self) -> Response {
        Response::under(self.units().warp.transform, self.units().scale)
    }

    fn rows(&self) -> Vec<usize> {
        let outputs = self.joint.posterior.cells().outputs();
        (0..outputs.len())
            .filter(|&row| self.output.is_none_or(|own| own == outputs[row]))
            .collect()
    }

    fn joint_function(&self, queries: &Queries) -> Result<(Vec<f64>, Mat<f64>)> {
        check_size(
            "the points in a joint distribution",
            queries.x().len() as f64,
            MAX_JOINT_ROWS,
            "use fewer",
        )?;
        Ok((
            self.joint.function(self.output, queries)?.mean,
            self.joint.covariance(self.output, queries)?,
        ))
    }
}

impl Composite for View {
    fn columns(&self) -> &Columns {
        &self.columns
    }

    /// An output is known wherever any has rows.
    fn domain(&self) -> Option<spectral_core::Domain> {
        Some(self.joint.rows.domain().clone())
    }

    /// Every output goes on from the end of them all.
    fn spacing(&self) -> Spacing {
        let (Joint { rows, frame, .. }, axis) = (&*self.joint, self.joint.frame.time_axis());
        let longest = by_output(rows, self.joint.count())
            .into_iter()
            .max_by_key(Vec::len)
            .unwrap_or_default();
        let mut x: Vec<f64> = longest
            .into_iter()
            .map(|row| rows.x().point(row)[axis.unwrap_or(0)])
            .collect();
        x.sort_by(f64::total_cmp);
        x.dedup();
        let points = |axis: usize| {
            let places = frame.network.iter().flat_map(|own| own.places());
            (
                axis,
                places
                    .map(|own| [&own[..axis], &[0.0], &own[axis..]].concat())
                    .collect(),
            )
        };
        Spacing {
            x,
            last: rows.domain().upper(axis.unwrap_or(0)),
            stations: axis.map(points),
        }
    }

    fn solve(&self) -> Result<()> {
        self.joint.alone.iter().flatten().try_for_each(Model::solve)
    }

    fn kernel(&self) -> Result<Box<dyn Kernel>> {
        Err(Numeric::Unsupported(
            "a model of several outputs has a coherence to show, and no one kernel",
        )
        .into())
    }

    fn derivative_distance(&self, axis: usize) -> Option<f64> {
        let (x, domain) = (self.spacing().x, self.joint.rows.domain());
        let is_time =
            self.joint.frame.axes.dim() == 1 && axis == self.joint.frame.time_axis().unwrap_or(0);
        match is_time && x.len() > 1 {
            true => Some(quantile(x.windows(2).map(|own| own[1] - own[0]), 0.5)),
            false => (axis < domain.dim()).then(|| SLOPE_SHARE * domain.with_width().width(axis)),
        }
    }
}

impl Answering for View {
    fn data(&self) -> Result<Data> {
        Ok(match (self.output, self.joint.frame.time_axis()) {
            (None, None) => self.joint.rows.clone(),
            _ => self.joint.rows.select(&self.rows())?.without_records(),
        })
    }

    fn report(&self) -> Report {
        self.joint.report(self.output)
    }

    fn typical(&self) -> Result<Typical> {
        let (covariates, rows) = (self.joint.frame.design.neutral(), self.rows());
        let mut y: Vec<f64> = rows.iter().map(|&row| self.joint.rows.y()[row]).collect();
        let cells = self.joint.posterior.cells();
        for (column, effects) in cells
            .data()
            .covariates()
            .into_iter()
            .zip(self.joint.effects())
        {
            for (y, &row) in y.iter_mut().zip(&rows) {
                let (output, transform) = (
                    cells.outputs()[row],
                    self.joint.frame.units(cells.outputs()[row]).warp.transform,
                );
                *y = transform.invert(transform.apply(*y) - effects.mean[output] * column[row]);
            }
        }
        Ok(Typical {
            covariates,
            exposure: None,
            y,
        })
    }

    fn predict(&self, queries: &Queries) -> Result<Prediction> {
        let moments = match self.units().warp.transform {
            Transform::None => self.joint.function(self.output, queries)?,
            _ => self.predictive(queries)?.moments(),
        };
        Ok(Prediction::new(moments, 0.0, 1.0))
    }

    fn predictive(&self, queries: &Queries) -> Result<Predictive> {
        self.joint.observed(
            self.output,
            self.joint.function(self.output, queries)?,
            None,
        )
    }

    fn predict_components(&self, queries: &Queries) -> Result<Vec<(String, Prediction)>> {
        let (joint, asked) = (&self.joint, self.joint.asked(self.output, queries)?);
        let mut parts: Vec<(String, spectral_gp::Prediction)> = Vec::new();
        for (term, name) in joint.part_names() {
            let own = joint.unscaled(
                joint.posterior.predict_term(&asked.questions()?, term)?,
                &asked.outputs,
                false,
            );
            match parts.iter_mut().find(|own| own.0 == name) {
                Some((_, all)) => {
                    add_scaled(&mut all.mean, 1.0, &own.mean);
                    add_scaled(&mut all.variance, 1.0, &own.variance);
                }
                None => parts.push((name, own)),
            }
        }
        let part = |(name, mut own): (String, spectral_gp::Prediction)| {
            own.variance_obs.clone_from(&own.variance);
            (name, Prediction::new(own, 0.0, 1.0))
        };
        let whole = joint.function(self.output, queries)?.mean;
        Ok(self.response().of_parts(
            parts.into_iter().map(part).collect(),
            &whole,
            self.predict(queries)?.mean,
        ))
    }

    fn predict_derivative(&self, queries: &Queries, axis: usize) -> Result<Prediction> {
        let distance = self.derivative_distance(axis).unwrap_or(1.0);
        self.joint.asked(self.output, queries)?;
        self.response()
            .slopes(queries, axis, distance, SLOPE_POINTS, |own| {
                self.joint_function(own)
            })
    }

    fn predict_joint(&self, queries: &Queries) -> Result<(Vec<f64>, Mat<f64>)> {
        let covariance = self.joint_function(queries)?.1;
        Ok(observed_joint(self.predict(queries)?, &covariance))
    }

    fn draw(&self, queries: &Queries, drawing: Drawing) -> Result<Mat<f64>> {
        Ok(self
            .joint
            .sample(&[(self.output, queries)], drawing)?
            .remove(0))
    }

    fn scored(&self, data: &Data) -> Result<Scored> {
        let data = self.joint.with_floor(|_| self.output.unwrap_or(0), data)?;
        let function = self.joint.function(self.output, &data.queries())?;
        let predictive = self.joint.observed(self.output, function, Some(&data))?;
        Ok(Scored::new(data, predictive))
    }

    fn joint_nlpd(&self, data: &Data) -> Result<f64> {
        let (covariance, own) = (self.joint_function(&data.queries())?.1, self.scored(data)?);
        Ok(own.predictive.joint_nlpd(own.rows.y(), covariance)?)
    }

    fn left_out(&self) -> Result<Vec<Scored>> {
        let joint = &self.joint;
        if self.output.is_some() || joint.frame.network.is_some() {
            return Ok(vec![joint.left_out(self.output, &self.rows())?]);
        }
        by_output(&joint.rows, joint.count())
            .iter()
            .enumerate()
            .map(|(own, rows)| joint.left_out(Some(own), rows))
            .collect()
    }

    fn update(&self, data: &Data) -> Result<Model> {
        let outputs = self.joint.asked(self.output, &data.queries())?.outputs;
        Ok(Self::of(
            self.joint
                .updated(&data.clone().with_records(outputs)?)?
                .into(),
            self.output,
        ))
    }
}
