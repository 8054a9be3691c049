//! Fitted models, and the jobs that start from them.

use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyDict;
use spectral_auto::{Groups, Model};
use spectral_plot::Figure;
use spectral_table::{Dialect, Origin};
use spectral_tasks::{
    self as tasks, AnswerFormat, Answers, Horizon, Host, Notice, Plot, Predict, Queries, Sample,
};

use crate::arrays::{Matrix, Rows, Source, Vector, matrix, vector, with_any_origin, with_origin};
use crate::errors::Result;
use crate::figures;
use crate::keywords::request;
use crate::results::{Answered, Names, answered};
use crate::spelling::AsKeywords;
use crate::threads::run;

/// What a model file holds.
#[pyclass(frozen, module = "spectral_gp._native")]
pub struct Models(pub Arc<Groups>);

#[derive(IntoPyObject)]
struct Info {
    text: String,
    json: String,
}

/// One model keeps its posterior for the next call. Thousands could not.
fn solved(groups: &Groups) -> Result<Groups> {
    if let [(_, only)] = groups.models() {
        only.solve().map_err(tasks::Error::from)?;
    }
    Ok(groups.clone())
}

impl Models {
    /// Answers some queries, and also writes them to any `output`.
    fn answer(
        &self,
        at: Option<Source>,
        queries: Queries,
        output: Option<PathBuf>,
        report: &Bound<PyAny>,
        job: impl FnOnce(Groups, Option<Origin>, &dyn Host) -> tasks::Result<Answers> + Send + 'static,
    ) -> PyResult<Answered> {
        let groups = self.0.clone();
        run(report, move |py, task| {
            let work = |at: Option<Origin>| {
                let Some(path) = &output else {
                    return Ok(job(solved(&groups)?, at, task)?);
                };
                tasks::check_targets(&[Some(path)], &[])?;
                let format = AnswerFormat::of(path, &groups, &queries)?;
                let answers = job(solved(&groups)?, at, task)?;
                answers.check_target(path, at)?;
                tasks::write_file(path, |out| answers.write(format, out))?;
                Ok(answers)
            };
            let answers = with_any_origin(py, at.as_ref(), |at| task.work(py, || work(at)))?;
            Ok(answered(py, answers))
        })
    }

    fn draw(
        &self,
        report: &Bound<PyAny>,
        job: impl FnOnce(&Groups, &dyn Host) -> tasks::Result<Figure> + Send + 'static,
    ) -> PyResult<Vec<figures::Row>> {
        let groups = self.0.clone();
        run(report, move |py, task| {
            let figure = task.work(py, || Ok(job(&solved(&groups)?, task)?))?;
            Ok(figures::rows(py, figure))
        })
    }
}

fn only(groups: &Groups) -> Result<&Model> {
    match groups.models() {
        [(_, model)] if groups.by().is_empty() => Ok(model),
        _ => Err(spectral_auto::Error::GroupedFile.into()),
    }
}

#[pymethods]
impl Models {
    #[staticmethod]
    fn load(path: PathBuf, report: &Bound<PyAny>) -> PyResult<Self> {
        run(report, |py, task| {
            task.work(py, || Ok(Self(Groups::load(path)?.into())))
        })
    }

    #[staticmethod]
    fn from_bytes(bytes: PyBackedBytes, report: &Bound<PyAny>) -> PyResult<Self> {
        run(report, move |py, task| {
            task.work(py, || Ok(Self(Groups::read(&*bytes)?.into())))
        })
    }

    fn save(&self, path: PathBuf, report: &Bound<PyAny>) -> PyResult<()> {
        let groups = self.0.clone();
        run(report, move |py, task| {
            task.work(py, || Ok(groups.save(path)?))
        })
    }

    fn to_bytes(&self, report: &Bound<PyAny>) -> PyResult<Vec<u8>> {
        let groups = self.0.clone();
        let mut bytes = Vec::new();
        run(report, move |py, task| {
            task.work(py, || Ok(groups.write(&mut bytes)?))
                .map(|()| bytes)
        })
    }

    fn names(&self) -> Names {
        tasks::table_columns(&self.0).into()
    }

    fn keys(&self) -> Vec<Vec<String>> {
        self.0.models().iter().map(|(key, _)| key.clone()).collect()
    }

    fn group(&self, key: Vec<String>) -> Option<Self> {
        let (key, rest) = key.split_at_checked(self.0.by().len())?;
        let model = match (self.0.get(key)?, rest) {
            (model, []) => model.clone(),
            (model, [label]) if !model.outputs().is_empty() => model.output(label).ok()?,
            (model, [label]) if model.has_record(label) => model.record(label).ok()?,
            _ => return None,
        };
        Some(Self(Groups::from(model).into()))
    }

    fn records(&self) -> Result<Vec<String>> {
        Ok(only(&self.0)?.records().to_vec())
    }

    fn outputs(&self) -> Result<Vec<&str>> {
        Ok(only(&self.0)?.outputs())
    }

    /// For each of a few pairs, its name, and the frequencies, coherences and phases.
    fn coherences(&self, py: Python) -> Result<Vec<(String, [Vector; 3])>> {
        let all = only(&self.0)?.coherences()?.into_iter();
        Ok(all
            .map(|own| {
                (
                    own.pair,
                    [own.frequencies, own.coherence, own.phase].map(|own| vector(py, own)),
                )
            })
            .collect())
    }

    /// Even points, and the leading modes there.
    fn modes(&self, py: Python) -> Result<(Vector, Matrix)> {
        let own = only(&self.0)?.modes()?;
        Ok((vector(py, own.x), matrix(py, &own.shapes)))
    }

    /// The fit has given its warnings already.
    fn info(&self, report: &Bound<PyAny>) -> PyResult<Info> {
        let groups = self.0.clone();
        run(report, move |py, task| {
            // Writing a report solves for its intervals, which may call a Python function from other threads.
            task.work(py, || {
                let description = tasks::info(&groups, &|_: &Notice| {});
                Ok(Info {
                    text: description.text(),
                    json: description.json(&AsKeywords).to_string(),
                })
            })
        })
    }

    fn predict(
        &self,
        at: Option<Source>,
        keywords: &Bound<PyDict>,
        output: Option<PathBuf>,
        report: &Bound<PyAny>,
    ) -> PyResult<Answered> {
        let request: Predict = request(keywords)?;
        self.answer(
            at,
            request.queries.clone(),
            output,
            report,
            move |models, at, host| tasks::predict(models, at, &request, host),
        )
    }

    fn sample(
        &self,
        at: Option<Source>,
        keywords: &Bound<PyDict>,
        output: Option<PathBuf>,
        report: &Bound<PyAny>,
    ) -> PyResult<Answered> {
        let request: Sample = request(keywords)?;
        self.answer(
            at,
            request.queries.clone(),
            output,
            report,
            move |models, at, host| tasks::sample(models, at, &request, host),
        )
    }

    /// The scores, as JSON.
    fn score(
        &self,
        rows: Option<Source>,
        keywords: &Bound<PyDict>,
        report: &Bound<PyAny>,
    ) -> PyResult<String> {
        let dialect: Dialect = request(keywords)?;
        let groups = self.0.clone();
        run(report, move |py, task| {
            let scores = with_any_origin(py, rows.as_ref(), |rows| {
                task.work(py, || {
                    Ok(tasks::score(solved(&groups)?, rows, &dialect, task)?)
                })
            })?;
            Ok(scores.json().to_string())
        })
    }

    fn score_rows(
        &self,
        rows: Option<Source>,
        keywords: &Bound<PyDict>,
        report: &Bound<PyAny>,
    ) -> PyResult<Answered> {
        let dialect: Dialect = request(keywords)?;
        self.answer(
            rows,
            Queries::default(),
            None,
            report,
            move |models, rows, host| tasks::score_rows(models, rows, &dialect, host),
        )
    }

    fn update(
        &self,
        rows: Source,
        keywords: &Bound<PyDict>,
        report: &Bound<PyAny>,
    ) -> PyResult<Self> {
        let dialect: Dialect = request(keywords)?;
        let groups = self.0.clone();
        run(report, move |py, task| {
            let updated = with_origin(py, &rows, |rows| {
                task.work(py, || {
                    Ok(tasks::update(Groups::clone(&groups), rows, &dialect, task)?)
                })
            })?;
            Ok(Self(updated.models.into()))
        })
    }

    fn plot(&self, keywords: &Bound<PyDict>, report: &Bound<PyAny>) -> PyResult<Vec<figures::Row>> {
        let request: Plot = request(keywords)?;
        self.draw(report, move |models, host| {
            tasks::plot(models, &request, host)
        })
    }

    fn plot_forecast(
        &self,
        keywords: &Bound<PyDict>,
        report: &Bound<PyAny>,
    ) -> PyResult<Vec<figures::Row>> {
        let horizon: Horizon = request(keywords)?;
        self.draw(report, move |models, host| {
            tasks::plot_forecast(models, &horizon, host)
        })
    }

    /// The mean and both deviations at plain numbers, which are not copied.
    fn predict_plain(&self, x: Matrix, report: &Bound<PyAny>) -> PyResult<[Vector; 3]> {
        let groups = self.0.clone();
        run(report, move |py, task| {
            let rows = Rows::new(py, &x)?;
            let points = rows.points()?;
            let own = task.work(py, || Ok(only(&groups)?.predict(points)?))?;
            Ok([own.mean, own.sd, own.sd_obs].map(|values| vector(py, values)))
        })
    }

    fn predict_joint(&self, x: Matrix, report: &Bound<PyAny>) -> PyResult<(Vector, Matrix)> {
        let groups = self.0.clone();
        run(report, move |py, task| {
            let rows = Rows::new(py, &x)?;
            let points = rows.points()?;
            let (mean, covariance) = task.work(py, || Ok(only(&groups)?.predict_joint(points)?))?;
            Ok((vector(py, mean), matrix(py, &covariance)))
        })
    }
}
