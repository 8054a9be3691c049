//! A model of several outputs, and its answers on the scales of their transforms.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spectral_core::internal::{Latest, Lazy, is_sampled};
use spectral_core::{Mat, Points};
use spectral_gp::{Data, Prediction, Predictive, Queries, Transform};
use spectral_outputs::{Alias, Cells, Posterior, Process, Questions};

use super::frame::{Frame, Units};
use super::rows::{by_output, sorted};
use super::stations::{key, located};
use crate::error::{Error, Result};
use crate::findings::Outlier;
use crate::model::Model;
use crate::options::{Columns, ModelKind};
use crate::posterior::CEILING;
use crate::report::Delay;
use crate::warning::Warning;

/// A row that is set aside is given this error, in its output's spreads.
const ASIDE_ERROR: f64 = 1e6;
/// A cycle's curve is looked at on about so many rows.
const CURVE_ROWS: f64 = 1000.0;
/// One pass answers for every output at the same points, if those make no more than so many queries.
const SHARED_QUERIES: usize = 1 << 21;

/// What a fit found beside its process. It is part of the model file.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Notes {
    #[serde(with = "crate::by_name")]
    pub kind: ModelKind,
    /// The outputs' names, by which they are ordered, and their indices as they were listed. Stations among the inputs have none.
    pub names: Vec<String>,
    pub listed: Vec<usize>,
    pub delays: Vec<Delay>,
    pub aliases: Vec<Alias>,
    /// Each cycle's index among the terms, and the standard deviation of its curve over each output's rows, or over all the stations'.
    pub cycle_sds: Vec<(usize, Vec<f64>)>,
    /// The rows that are set aside, each after its output.
    pub outliers: Vec<(usize, Outlier)>,
    pub warnings: Vec<Warning>,
    #[serde(with = "crate::numbers")]
    pub log_likelihood: f64,
}

/// Queries as the process takes them.
#[derive(Default, PartialEq)]
pub(super) struct Asked {
    x: Vec<f64>,
    dim: usize,
    columns: Vec<Vec<f64>>,
    pub outputs: Vec<usize>,
    places: Vec<[f64; 3]>,
}

impl Asked {
    pub fn questions(&self) -> Result<Questions<'_>> {
        let (mut columns, x) = (
            self.columns.iter().map(Vec::as_slice),
            Points::whole(&self.x, self.dim),
        );
        let queries = columns.try_fold(Queries::from(x), Queries::with_covariate)?;
        Ok(Questions {
            queries,
            outputs: &self.outputs,
            places: &self.places,
        })
    }

    /// Adds others, which have no new places.
    pub fn extend(&mut self, more: &Self) {
        self.dim = more.dim;
        self.x.extend(&more.x);
        self.outputs.extend(&more.outputs);
        self.columns.resize(more.columns.len(), Vec::new());
        self.columns
            .iter_mut()
            .zip(&more.columns)
            .for_each(|(all, more)| all.extend(more));
    }
}

pub(super) fn sliced(all: &Prediction, rows: impl Iterator<Item = usize> + Clone) -> Prediction {
    let mut own = Prediction::default();
    [own.mean, own.variance, own.variance_obs] = [&all.mean, &all.variance, &all.variance_obs]
        .map(|all| rows.clone().map(|row| all[row]).collect());
    own
}

pub(crate) struct Joint {
    pub columns: Columns,
    pub frame: Frame,
    pub notes: Notes,
    /// Sorted. Their records are their outputs.
    pub rows: Data,
    pub posterior: Posterior,
    /// For each output that shares nothing, its own model.
    pub alone: Vec<Option<Model>>,
    /// One Matérn kernel on a few of the rows. It answers what only a model of one function can.
    pub stand_in: Model,
    pub(super) effects: Lazy<Vec<Prediction>>,
    /// Each row, given all the others.
    pub(super) left_out: Lazy<Prediction>,
    latest: Latest<(Asked, Prediction)>,
}

/// The name of an output, or of the values if it has none.
fn name(notes: &Notes, columns: &Columns, output: usize) -> String {
    notes.names.get(output).unwrap_or(&columns.y).clone()
}

/// The cells of some rows, of which those that the notes set aside count for nothing.
pub(super) fn cells(
    frame: &Frame,
    notes: &Notes,
    columns: &Columns,
    rows: &Data,
    count: usize,
) -> Result<Cells> {
    let cells = frame.cells(rows, count, |own| name(notes, columns, own))?;
    if notes.outliers.is_empty() {
        return Ok(cells);
    }
    let mark = |output: usize, x: &[f64], y: f64| (output, key(x.iter().copied().chain([y])));
    let aside: HashSet<_> = notes
        .outliers
        .iter()
        .map(|(output, own)| mark(*output, &own.x, own.y))
        .collect();
    let error = |row: usize| match aside.contains(&mark(
        cells.outputs()[row],
        rows.x().point(row),
        rows.y()[row],
    )) {
        true => ASIDE_ERROR,
        false => cells.data().sigma().map_or(0.0, |all| all[row]),
    };
    let data = cells
        .data()
        .clone()
        .with_sigma((0..rows.rows()).map(error).collect())?;
    Ok(Cells::new(data, cells.outputs().to_vec(), count)?)
}

impl Joint {
    /// No output is alone yet.
    pub fn new(
        columns: Columns,
        frame: Frame,
        notes: Notes,
        rows: Data,
        process: Process,
        stand_in: Model,
    ) -> Result<Self> {
        let count = process.outputs();
        Ok(Self {
            posterior: Posterior::new(process, cells(&frame, &notes, &columns, &rows, count)?)?,
            alone: vec![None; count],
            columns,
            frame,
            notes,
            rows,
            stand_in,
            effects: Lazy::default(),
            left_out: Lazy::default(),
            latest: Latest::default(),
        })
    }

    pub fn count(&self) -> usize {
        self.alone.len()
    }

    pub fn index(&self, name: &str) -> Result<usize> {
        let names = &self.notes.names;
        names
            .binary_search_by(|own| own[..].cmp(name))
            .map_err(|_| Error::UnknownOutput(name.into()))
    }

    /// Works out the log likelihood of y as given.
    pub fn with_likelihood(mut self) -> Result<Self> {
        let pairs = self.posterior.cells().outputs().iter().zip(self.rows.y());
        let jacobian: f64 = pairs
            .map(|(&own, &y)| self.frame.units(own).log_jacobian(y))
            .sum();
        // A row that is set aside has only its vast error to pay.
        let aside = self.notes.outliers.len() as f64 * ASIDE_ERROR.ln();
        self.notes.log_likelihood = self.posterior.log_likelihood()? + jacobian + aside;
        Ok(self)
    }

    /// Works out the cycles' standard deviations. One that keeps its phase is a single draw, which says little of its variance.
    pub fn with_cycle_sds(mut self) -> Result<Self> {
        let (rows, sets) = (self.rows.rows(), self.frame.units.len());
        let mut each = by_output(&self.rows, self.count());
        if sets == 1 {
            each = vec![(0..rows).collect()];
        }
        for own in &mut each {
            let (share, mut index) = (CURVE_ROWS / own.len() as f64, 0..);
            own.retain(|_| index.next().is_some_and(|own| is_sampled(own, share)));
        }
        let (some, terms) = (
            self.posterior.cells().select(&each.concat())?,
            self.posterior.process().terms(),
        );
        let questions = Questions {
            queries: some.data().queries(),
            outputs: some.outputs(),
            places: &[],
        };
        for term in (0..terms.len()).filter(|&own| terms[own].frequency().is_some()) {
            let own = self.unscaled(
                self.posterior.predict_term(&questions, term)?,
                some.outputs(),
                false,
            );
            let mut squares = own
                .mean
                .iter()
                .zip(&own.variance)
                .map(|(mean, variance)| mean * mean + variance);
            let sd = |rows: &Vec<usize>| {
                (squares.by_ref().take(rows.len()).sum::<f64>() / rows.len().max(1) as f64).sqrt()
            };
            self.notes
                .cycle_sds
                .push((term, each.iter().map(sd).collect()));
        }
        Ok(self)
    }

    /// That of one cycle in an output.
    pub(super) fn cycle_sd(&self, term: usize, output: usize) -> Option<f64> {
        let all = &self.notes.cycle_sds.iter().find(|own| own.0 == term)?.1;
        all.get(output).or(all.first()).copied()
    }

    /// One term at points in the model's units, each of one output, with every covariate at 1.
    pub(super) fn term_at(&self, term: usize, x: &[f64], outputs: &[usize]) -> Result<Prediction> {
        let ones = vec![1.0; outputs.len()];
        let mut columns = std::iter::repeat_n(&ones[..], self.frame.design.width());
        let points = Queries::from(Points::whole(x, self.frame.axes.dim()));
        let questions = Questions {
            queries: columns.try_fold(points, Queries::with_covariate)?,
            outputs,
            places: &[],
        };
        Ok(self.posterior.predict_term(&questions, term)?)
    }

    /// Queries of an output. Stations among the inputs need none.
    pub(super) fn asked(&self, output: Option<usize>, queries: &Queries) -> Result<Asked> {
        let (x, columns) = self.frame.points(queries)?;
        let mut own = Asked {
            x,
            dim: self.frame.axes.dim(),
            columns,
            ..Asked::default()
        };
        match (
            output,
            self.frame.network.as_ref().zip(self.frame.time_axis()),
        ) {
            (_, Some((network, axis))) => {
                let mut places = network.places.clone();
                own.outputs = located(queries.x(), axis, &mut places);
                if let new @ [_, ..] = &places[network.places.len()..] {
                    own.places = network.axes.places(new)?;
                }
            }
            (Some(output), _) => own.outputs = vec![output; queries.x().len()],
            _ => {
                return Err(spectral_core::Error::Unsupported(
                    "the model has several outputs: ask for one by its name",
                )
                .into());
            }
        }
        Ok(own)
    }

    /// From the process's units to the scales of the outputs' transforms. A part of the function has no centre.
    pub(super) fn unscaled(
        &self,
        mut own: Prediction,
        outputs: &[usize],
        is_centred: bool,
    ) -> Prediction {
        for (row, &output) in outputs.iter().enumerate() {
            let Units { center, scale, .. } = *self.frame.units(output);
            own.mean[row] = f64::from(is_centred) * center + scale * own.mean[row];
            own.variance[row] *= scale * scale;
            own.variance_obs[row] *= scale * scale;
        }
        own
    }

    /// The latest answer is kept, since the next question is often about the same points.
    pub(super) fn function(&self, output: Option<usize>, queries: &Queries) -> Result<Prediction> {
        let (mut asked, points) = (self.asked(output, queries)?, queries.x().len());
        let mut first = 0;
        if let Some(output) = output.filter(|_| points * self.count() <= SHARED_QUERIES) {
            let (mut own, mut all) = (asked, Asked::default());
            for other in 0..self.count() {
                own.outputs.fill(other);
                all.extend(&own);
            }
            (asked, first) = (all, output * points);
        }
        let compute = || {
            let own = self.unscaled(
                self.posterior.predict(&asked.questions()?)?,
                &asked.outputs,
                true,
            );
            let mut key = Asked {
                places: asked.places.clone(),
                ..Asked::default()
            };
            key.extend(&asked);
            Ok::<_, Error>(Arc::new((key, own)))
        };
        Ok(sliced(
            &self.latest.get_or(|own| own.0 == asked, compute)?.1,
            first..first + points,
        ))
    }

    /// The function's covariance, on the scale of the output's transform.
    pub(super) fn covariance(&self, output: Option<usize>, queries: &Queries) -> Result<Mat<f64>> {
        let asked = self.asked(output, queries)?;
        Ok(self.posterior.covariance(&asked.questions()?)?
            * self.frame.units(output.unwrap_or(0)).scale.powi(2))
    }

    /// An output's observations, given its function and any rows whose known errors count.
    pub(super) fn observed(
        &self,
        output: Option<usize>,
        function: Prediction,
        rows: Option<&Data>,
    ) -> Result<Predictive> {
        let warp = &self.frame.units(output.unwrap_or(0)).warp;
        let mut own = self.stand_in.leader().gp.predictive(function, None)?;
        if let Some(rows) = rows {
            warp.transform.check(
                &format!(
                    "'{}'",
                    name(&self.notes, &self.columns, output.unwrap_or(usize::MAX))
                ),
                rows.y(),
            )?;
            own = warp
                .errors(rows)
                .iter()
                .try_fold(own, |own, errors| own.with_sigma(errors))?;
        }
        if warp.transform == Transform::None {
            return Ok(own);
        }
        let pairs = self.posterior.cells().outputs().iter().zip(self.rows.y());
        let values = pairs.filter(|own| self.frame.network.is_some() || Some(*own.0) == output);
        Ok(own
            .transformed(warp.transform, warp.resolution)?
            .with_ceiling(CEILING * values.fold(0.0, |most, own| own.1.max(most))))
    }

    /// New rows, in which a zero under a logarithm is a reading below the limit of detection: half the least that the output has had.
    pub(super) fn with_floor(&self, output: impl Fn(usize) -> usize, rows: &Data) -> Result<Data> {
        let (mut least, last) = (
            vec![f64::MAX; self.frame.units.len()],
            self.frame.units.len() - 1,
        );
        if rows.y().contains(&0.0) {
            let pairs = self.posterior.cells().outputs().iter().zip(self.rows.y());
            pairs.for_each(|(&own, &y)| least[own.min(last)] = least[own.min(last)].min(y));
        }
        let value = |(row, &y): (usize, &f64)| match self.frame.units(output(row)).warp.transform {
            Transform::Log if y == 0.0 => 0.5 * least[output(row).min(last)],
            _ => y,
        };
        Ok(rows
            .clone()
            .with_y(rows.y().iter().enumerate().map(value).collect())?)
    }

    /// With more rows, whose records are their outputs unless stations are among the inputs. A new place is a new station.
    pub fn updated(&self, more: &Data) -> Result<Self> {
        let (mut frame, mut process, mut more) = (
            self.frame.clone(),
            self.posterior.process().clone(),
            more.clone(),
        );
        more.x().check(frame.dim())?;
        if let Some((axis, network)) = frame.time_axis().zip(frame.network.as_mut()) {
            let stations = located(more.x(), axis, &mut network.places);
            more = more.with_records(stations)?;
            for place in network
                .axes
                .places(&network.places)?
                .into_iter()
                .skip(self.count())
            {
                process = process.with_station(place)?;
            }
        }
        let more = self.with_floor(|row| more.records().map_or(0, |all| all[row]), &more)?;
        cells(&frame, &self.notes, &self.columns, &more, process.outputs())?;
        let (mut notes, rows) = (self.notes.clone(), sorted(self.rows.followed_by(&more)?)?);
        notes.note_copies(self.rows.rows() + more.rows() - rows.rows());
        let mut own = Self::new(
            self.columns.clone(),
            frame,
            notes,
            rows,
            process,
            self.stand_in.clone(),
        )?;
        for ((model, slot), rows) in self
            .alone
            .iter()
            .zip(&mut own.alone)
            .zip(by_output(&more, own.posterior.process().outputs()))
        {
            *slot = match model {
                Some(model) if !rows.is_empty() => Some(
                    model
                        .update(&more.select(&rows)?.without_records())
                        .map_err(|own| own.among(&rows))?,
                ),
                other => other.clone(),
            };
        }
        own.with_likelihood()
    }
}

impl Notes {
    pub(super) fn note_copies(&mut self, mut count: usize) {
        for own in self
            .warnings
            .extract_if(.., |own| matches!(own, Warning::Copies { .. }))
        {
            count += if let Warning::Copies { count } = own {
                count
            } else {
                0
            };
        }
        self.warnings
            .extend((count > 0).then_some(Warning::Copies { count }));
    }
}
