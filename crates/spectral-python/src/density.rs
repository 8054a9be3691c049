//! A spectral density that is written in Python.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use spectral_core::{
    Complex64, Mat, Parameter, Points, Scales, SpectralDensity, Structure, Trainable,
};

use crate::errors::Result;
use crate::threads::locked;

/// The first exception of a function that cannot pass it on itself. Until that is taken, it gives only NaN.
#[derive(Default)]
pub struct Trouble {
    raised: Mutex<Option<PyErr>>,
    /// The flag of the job that is using it.
    is_stopped: Mutex<Arc<AtomicBool>>,
}

impl Trouble {
    /// Calls into Python, unless an earlier call has raised or the job was stopped.
    pub fn attempt<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        if locked(&self.raised).is_some() || locked(&self.is_stopped).load(Ordering::Relaxed) {
            return None;
        }
        match Python::attach(call) {
            Ok(value) => Some(value),
            Err(raised) => {
                locked(&self.raised).get_or_insert(raised);
                None
            }
        }
    }

    /// Does a job, whose own outcome gives way to any such exception.
    pub fn during<T>(
        &self,
        is_stopped: &Arc<AtomicBool>,
        job: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        *locked(&self.is_stopped) = is_stopped.clone();
        let outcome = job();
        locked(&self.raised)
            .take()
            .map_or(outcome, |raised| Err(raised.into()))
    }
}

#[derive(FromPyObject)]
pub struct Description {
    /// It takes two sets of frequencies, or one and `None` for the diagonal, and the parameters' values.
    #[pyo3(attribute("_evaluate"))]
    function: Py<PyAny>,
    /// Each name and value, and whether it is positive.
    #[pyo3(attribute("_listed"))]
    parameters: Vec<(String, f64, bool)>,
    dim: usize,
    stationary: bool,
    scales: Option<(f64, f64)>,
}

#[derive(Clone)]
pub struct Density {
    description: Arc<Description>,
    parameters: Vec<Parameter>,
    trouble: Arc<Trouble>,
}

impl Density {
    /// `values` stand in place of those that it starts with. One that is not valid is left for the process to refuse.
    pub fn new(
        mut description: Description,
        values: &[(String, f64)],
        trouble: Arc<Trouble>,
    ) -> Self {
        for (name, start, is_positive) in &mut description.parameters {
            let given = values.iter().find(|(own, value)| {
                own == name && value.is_finite() && (*value > 0.0 || !*is_positive)
            });
            *start = given.map_or(*start, |(_, value)| *value);
        }
        let parameter = |(name, value, is_positive): &(String, f64, bool)| match is_positive {
            true => Parameter::positive(name, *value),
            false => Parameter::real(name, *value),
        };
        Self {
            parameters: description.parameters.iter().map(parameter).collect(),
            description: description.into(),
            trouble,
        }
    }

    fn evaluate(&self, w: Points, w2: Option<Points>) -> Vec<Complex64> {
        let count = w.len() * w2.map_or(1, Points::len);
        let call = |py: Python| {
            let array =
                |w: Points| PyArray1::from_slice(py, w.as_slice()).reshape([w.len(), w.dim()]);
            let values: Vec<f64> = self.parameters.iter().map(Parameter::value).collect();
            let result = self.description.function.bind(py).call1((
                array(w)?,
                w2.map(array).transpose()?,
                values,
            ))?;
            let result: Vec<Complex64> = result
                .extract::<PyReadonlyArray1<Complex64>>()?
                .as_array()
                .to_vec();
            if result.len() == count {
                Ok(result)
            } else {
                Err(PyValueError::new_err(
                    "the density gave the wrong number of values",
                ))
            }
        };
        self.trouble
            .attempt(call)
            .unwrap_or_else(|| vec![f64::NAN.into(); count])
    }
}

impl SpectralDensity for Density {
    fn density(&self, w: &[f64], w2: &[f64]) -> Complex64 {
        self.density_matrix(Points::whole(w, w.len()), Points::whole(w2, w2.len()))[(0, 0)]
    }

    fn frequency_dim(&self) -> usize {
        self.description.dim
    }

    fn structure(&self) -> Structure {
        if self.description.stationary {
            Structure::Diagonal
        } else {
            Structure::Dense
        }
    }

    fn density_diagonal(&self, w: Points) -> Vec<Complex64> {
        self.evaluate(w, None)
    }

    fn density_matrix(&self, w: Points, w2: Points) -> Mat<Complex64> {
        if self.description.stationary {
            let diagonal = self.density_diagonal(w);
            return Mat::from_fn(w.len(), w2.len(), |i, j| {
                if w.point(i) == w2.point(j) {
                    diagonal[i]
                } else {
                    Complex64::ZERO
                }
            });
        }
        let values = self.evaluate(w, Some(w2));
        Mat::from_fn(w.len(), w2.len(), |i, j| values[i * w2.len() + j])
    }

    fn scales(&self, _axis: usize) -> Option<Scales> {
        self.description.scales.map(|(narrowest, furthest)| Scales {
            narrowest,
            furthest,
        })
    }
}

impl Trainable for Density {
    fn parameters(&self) -> Vec<Parameter> {
        self.parameters.clone()
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.parameters
            .iter_mut()
            .zip(raw)
            .for_each(|(parameter, raw)| parameter.set_raw(*raw));
    }
}
