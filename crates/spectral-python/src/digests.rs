//! The steps of a fit from summaries, with what passes between machines as bytes.

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use spectral_auto::{Column, Columns, Digest, Extent, Groups, Model};
use spectral_tasks::{Event, Fit, Host, model_options};

use crate::arrays::{Matrix, Vector, data};
use crate::errors::Result;
use crate::keywords::request;
use crate::models::Models;
use crate::threads::run;

#[pyfunction]
pub fn extent(x: Matrix, y: Vector, report: &Bound<PyAny>) -> PyResult<Vec<u8>> {
    run(report, move |py, task| {
        let data = data(py, &x, &y)?;
        task.work(py, || Ok(Extent::new(&data).to_bytes()?))
    })
}

#[pyfunction]
pub fn merge_extents(all: Vec<Vec<u8>>) -> Result<Vec<u8>> {
    Ok(all
        .iter()
        .try_fold(Extent::default(), |sum, bytes| {
            sum.merged(&Extent::from_bytes(bytes)?)
        })?
        .to_bytes()?)
}

#[pyfunction]
pub fn add_rows(digest: Vec<u8>, x: Matrix, y: Vector, report: &Bound<PyAny>) -> PyResult<Vec<u8>> {
    run(report, move |py, task| {
        let data = data(py, &x, &y)?;
        task.work(py, || {
            Ok(Digest::from_bytes(&digest)?.with_rows(&data)?.to_bytes()?)
        })
    })
}

#[pyfunction]
pub fn merge_digests(first: Vec<u8>, others: Vec<Vec<u8>>) -> Result<Vec<u8>> {
    Ok(others
        .iter()
        .try_fold(Digest::from_bytes(&first)?, |sum, bytes| {
            sum.merged(&Digest::from_bytes(bytes)?)
        })?
        .to_bytes()?)
}

/// The model, or else the empty digest that must be filled and added to the others.
///
/// A fit repeats exactly, so it starts afresh each time. That leaves the passes over the rows on the caller's own thread.
#[pyfunction]
pub fn fit_digests(
    keywords: &Bound<PyDict>,
    x: Vec<(String, Option<i64>)>,
    y: String,
    extent: Vec<u8>,
    digests: Vec<Vec<u8>>,
    report: &Bound<PyAny>,
) -> PyResult<Py<PyAny>> {
    let request: Fit = request(keywords)?;
    run(report, move |py, task| {
        let mut known = digests.iter();
        let mut wanted = None;
        let fitted = task.work(py, || {
            let inputs = x.into_iter().map(|(name, epoch)| Column::new(name, epoch));
            let options = model_options(&request, Columns::new(inputs.collect(), y, None), task)?;
            let fill = |empty: Digest| match known.next() {
                Some(bytes) => Digest::from_bytes(bytes),
                None => {
                    wanted = Some(empty.to_bytes()?);
                    Err(spectral_auto::Error::NoRows)
                }
            };
            Ok(Model::fit_digest(
                &Extent::from_bytes(&extent)?,
                &options,
                fill,
                Some(&mut |progress| task.progress(Event::Stage(progress))),
            )?)
        });
        Ok(match wanted {
            Some(empty) => empty.into_py_any(py)?,
            None => Models(Groups::from(fitted?).into()).into_py_any(py)?,
        })
    })
}
