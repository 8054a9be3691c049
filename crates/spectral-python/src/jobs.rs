//! The jobs that start from a table.

use std::ffi::OsString;

use pyo3::prelude::*;
use pyo3::types::PyDict;
use spectral_table::{Dialect, Roles, Selection, Table};
use spectral_tasks::{self as tasks, Backtest, Fit, Forecast, Picture};

use crate::arrays::{Source, with_any_origin, with_origin};
use crate::errors::Result;
use crate::keywords::request;
use crate::models::Models;
use crate::results::{Answered, answered};
use crate::spectra::request_with_spectrum;
use crate::threads::run;

/// Fails on keywords that no fit takes.
#[pyfunction]
pub fn check_fit(keywords: &Bound<PyDict>) -> Result<()> {
    request_with_spectrum(keywords, |request: &mut Fit| &mut request.spectrum).map(drop)
}

#[pyfunction]
pub fn fit(rows: Source, keywords: &Bound<PyDict>, report: &Bound<PyAny>) -> PyResult<Models> {
    let (request, trouble) =
        request_with_spectrum(keywords, |request: &mut Fit| &mut request.spectrum)?;
    run(report, move |py, task| {
        with_origin(py, &rows, |rows| {
            task.work(py, || {
                trouble.during(&task.is_stopped, || {
                    Ok(Models(tasks::fit(rows, &request, task)?.models.into()))
                })
            })
        })
    })
}

#[pyfunction]
pub fn forecast(
    rows: Source,
    future: Option<Source>,
    keywords: &Bound<PyDict>,
    report: &Bound<PyAny>,
) -> PyResult<Answered> {
    let (request, trouble) =
        request_with_spectrum(keywords, |request: &mut Forecast| &mut request.fit.spectrum)?;
    run(report, move |py, task| {
        let done = with_origin(py, &rows, |rows| {
            with_any_origin(py, future.as_ref(), |future| {
                task.work(py, || {
                    trouble.during(&task.is_stopped, || {
                        Ok(tasks::forecast_with(
                            rows,
                            future,
                            &request,
                            Picture::Unwanted,
                            task,
                        )?)
                    })
                })
            })
        })?;
        Ok(answered(py, done.answers))
    })
}

/// The scores, as JSON.
#[pyfunction]
pub fn backtest(rows: Source, keywords: &Bound<PyDict>, report: &Bound<PyAny>) -> PyResult<String> {
    let (request, trouble) =
        request_with_spectrum(keywords, |request: &mut Backtest| &mut request.fit.spectrum)?;
    run(report, move |py, task| {
        with_origin(py, &rows, |rows| {
            task.work(py, || {
                trouble.during(&task.is_stopped, || {
                    Ok(tasks::backtest(rows, &request, task)?.json().to_string())
                })
            })
        })
    })
}

/// Whether the first of a table's two columns is read as times.
#[pyfunction]
pub fn holds_times(
    rows: Source,
    keywords: &Bound<PyDict>,
    report: &Bound<PyAny>,
) -> PyResult<bool> {
    let dialect: Dialect = request(keywords)?;
    run(report, move |py, _| {
        with_origin(py, &rows, |rows| {
            let table = Table::open(rows, &dialect, Selection::Roles(&Roles::new("1", "2")))
                .map_err(tasks::Error::from)?;
            Ok(table.columns.x[0].times.is_some())
        })
    })
}

/// Runs the `spectral` command, and gives its exit status.
#[pyfunction]
pub fn command(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| spectral_cli::run_with(arguments))
}
