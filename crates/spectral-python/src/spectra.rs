//! Spectra that are functions or arrays, and draws from any.

use std::panic::RefUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use spectral_options::Options;
use spectral_tasks::spectral_formula::{ArrayFunction, Spectrum};
use spectral_tasks::{self as tasks, DrawFormat, Simulate, SpectrumSource, write_file};

use crate::arrays::{Matrix, Source, with_any_origin};
use crate::density::Trouble;
use crate::errors::Result;
use crate::keywords::request;
use crate::threads::run;

/// What `spectral_gp.simulation.given` makes of a spectrum that is not text.
#[derive(FromPyObject)]
enum Given {
    Table(Vec<f64>, Vec<f64>),
    /// The names of its arguments, and what takes a list of their arrays and the number of values wanted.
    Function(Vec<String>, Py<PyAny>),
}

struct Function {
    call: Py<PyAny>,
    trouble: Arc<Trouble>,
}

// Python keeps its own objects whole through a panic in Rust.
impl RefUnwindSafe for Function {}

impl ArrayFunction for Function {
    fn values(&self, arguments: &[Vec<f64>], count: usize) -> Vec<f64> {
        let call = |py: Python| {
            let arrays: Vec<_> = arguments
                .iter()
                .map(|own| PyArray1::from_slice(py, own))
                .collect();
            Ok(self
                .call
                .bind(py)
                .call1((arrays, count))?
                .extract::<PyReadonlyArray1<f64>>()?
                .as_array()
                .to_vec())
        };
        self.trouble.attempt(call).unwrap_or_default()
    }
}

/// A request, with what holds any exception that its spectrum raises. `spectrum` finds that option in it.
pub fn request_with_spectrum<T: Options>(
    keywords: &Bound<PyDict>,
    spectrum: fn(&mut T) -> &mut Option<SpectrumSource>,
) -> Result<(T, Arc<Trouble>)> {
    let trouble = Arc::<Trouble>::default();
    let given = keywords
        .py()
        .import("spectral_gp.simulation")?
        .call_method1("given", (keywords,))?;
    let Some(given) = given.extract::<Option<Given>>()? else {
        return Ok((request(keywords)?, trouble));
    };
    let others = keywords.copy()?;
    others.del_item("spectrum")?;
    let mut request = request(&others)?;
    *spectrum(&mut request) = Some(SpectrumSource::Given(match given {
        Given::Table(frequencies, densities) => Spectrum::table(&frequencies, &densities)?,
        Given::Function(names, call) => {
            let names: Vec<&str> = names.iter().map(String::as_str).collect();
            Spectrum::function(
                &names,
                Arc::new(Function {
                    call,
                    trouble: trouble.clone(),
                }),
            )
        }
    }));
    Ok((request, trouble))
}

#[derive(IntoPyObject)]
pub struct Drawn {
    /// A row for each draw, unless they went to a file.
    draws: Option<Matrix>,
    channels: Vec<String>,
    variance: f64,
    error: f64,
}

#[pyfunction]
pub fn simulate(
    at: Option<Source>,
    keywords: &Bound<PyDict>,
    output: Option<PathBuf>,
    report: &Bound<PyAny>,
) -> PyResult<Drawn> {
    let (request, trouble) =
        request_with_spectrum(keywords, |request: &mut Simulate| &mut request.spectrum)?;
    run(report, move |py, task| {
        let simulated = with_any_origin(py, at.as_ref(), |at| {
            task.work(py, || {
                trouble.during(&task.is_stopped, || {
                    Ok(tasks::simulate(at, &request, task)?)
                })
            })
        })?;
        let simulator = simulated.simulator();
        let shape = [simulated.count(), simulator.points()];
        let values = task.work(py, || {
            if let Some(path) = &output {
                write_file(path, |out| simulated.write(DrawFormat::of(path), out, task))?;
                return Ok(None);
            }
            spectral_core::checks::check_matrix_size(shape[0], shape[1])?;
            let mut values = Vec::with_capacity(shape[0] * shape[1]);
            for batch in simulated
                .batches()
                .into_iter()
                .take_while(|_| !task.was_stopped())
            {
                values.extend(simulated.draws(batch)?.into_iter().flatten());
            }
            Ok(Some(values))
        })?;
        let draws = values
            .map(|values| values.into_pyarray(py).reshape(shape).map(Bound::unbind))
            .transpose()?;
        Ok(Drawn {
            draws,
            channels: simulated.channels().to_vec(),
            variance: simulator.variance(),
            error: simulator.error(),
        })
    })
}
