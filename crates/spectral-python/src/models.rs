//! The command's models and subcommands.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use spectral_auto::{Groups, Model, Notation};
use spectral_cli::host::{self, Answer, Outcome};
use spectral_cli::table::Frame;

use crate::arrays::{Column, Matrix, Rows, Vector, matrix, vector, with_frame};
use crate::errors::{Error, Result};
use crate::figures;
use crate::tasks::run;

/// What a model file holds.
#[pyclass(frozen, module = "spectral_gp._native")]
pub struct Models(pub Arc<Groups>);

#[derive(IntoPyObject)]
struct Input {
    name: String,
    epoch: Option<i64>,
    is_local: bool,
}

#[derive(IntoPyObject)]
struct Names {
    x: Vec<Input>,
    y: String,
    by: Vec<String>,
    covariates: Vec<String>,
    sigma: Option<String>,
    exposure: Option<String>,
    classes: Option<[String; 2]>,
}

fn only(groups: &Groups) -> Result<&Model> {
    if groups.by().is_empty() {
        Ok(&groups.models()[0].1)
    } else {
        Err(spectral_auto::Error::GroupedFile.into())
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
        let columns = self.0.columns().clone();
        let input = |x: spectral_auto::Column| Input {
            is_local: matches!(x.notation, Notation::Local(_)),
            name: x.name,
            epoch: x.epoch,
        };
        Names {
            x: columns.x.into_iter().map(input).collect(),
            y: columns.y,
            by: self.0.by().to_vec(),
            covariates: columns.covariates.into_iter().map(|own| own.name).collect(),
            sigma: columns.sigma,
            exposure: columns.exposure,
            classes: columns.classes,
        }
    }

    fn keys(&self) -> Vec<Vec<String>> {
        self.0.models().iter().map(|own| own.0.clone()).collect()
    }

    fn group(&self, key: Vec<String>) -> Option<Self> {
        self.0
            .get(&key)
            .map(|model| Self(Groups::from(model.clone()).into()))
    }

    /// The mean and both deviations at plain numbers, which are not copied.
    fn predict(&self, x: Matrix, report: &Bound<PyAny>) -> PyResult<[Vector; 3]> {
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

/// One group's answer.
#[derive(IntoPyObject)]
struct Answered {
    key: Vec<String>,
    x: Vector,
    /// The row of the queries' table that each point came from.
    rows: Py<PyArray1<u32>>,
    columns: Vec<(String, Vector)>,
}

fn answered(py: Python, (key, Answer { asked, columns }): (Vec<String>, Answer)) -> Answered {
    Answered {
        key,
        x: vector(py, asked.x),
        rows: asked.lines.into_pyarray(py).unbind(),
        columns: columns
            .into_iter()
            .map(|(name, values)| (name, vector(py, values)))
            .collect(),
    }
}

/// Runs a subcommand on a model and a table in memory.
#[pyfunction]
pub fn call(
    arguments: Vec<String>,
    models: Option<Py<Models>>,
    columns: Option<Vec<Column>>,
    report: &Bound<PyAny>,
) -> PyResult<Py<PyAny>> {
    run(report, move |py, task| {
        let groups = models.as_ref().map(|models| &*models.get().0);
        let call = |frame: Option<&Frame>| {
            task.work(py, || {
                Ok(host::call(&arguments, groups, frame, &|event| {
                    task.watch(event)
                })?)
            })
        };
        let outcome = match &columns {
            Some(columns) => with_frame(py, columns, |frame| call(Some(frame)))?,
            None => call(None)?,
        };
        match outcome {
            Outcome::Models(groups) => Models(groups.into()).into_py_any(py),
            Outcome::Answers(answers) => answers
                .groups
                .into_iter()
                .map(|own| answered(py, own))
                .collect::<Vec<_>>()
                .into_py_any(py),
            Outcome::Text(text) => text.into_py_any(py),
            Outcome::Figure(figure) => figures::rows(py, figure).into_py_any(py),
        }
        .map_err(Error::from)
    })
}

/// Runs the `spectral` command, and gives its exit status.
#[pyfunction]
pub fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| spectral_cli::run_with(arguments))
}
