//! Missing codes among rows that lie on many machines.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use spectral_table::{Quantity, Spread, Suspect, is_same_code};

use crate::arrays::{Vector, copied};

/// A [`Spread`] as plain values, which pickle.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct Plain {
    moments: [f64; 3],
    ends: [f64; 2],
    codes: Vec<f64>,
    counts: Vec<u64>,
}

impl From<Spread> for Plain {
    fn from(own: Spread) -> Self {
        Self {
            moments: [own.count, own.mean, own.squares],
            ends: [own.lowest, own.highest],
            codes: own.suspects.iter().map(|own| own.code).collect(),
            counts: own.suspects.iter().map(|own| own.count).collect(),
        }
    }
}

impl From<Plain> for Spread {
    fn from(own: Plain) -> Self {
        let ([count, mean, squares], [lowest, highest]) = (own.moments, own.ends);
        let suspects = own
            .codes
            .into_iter()
            .zip(own.counts)
            .map(|(code, count)| Suspect { code, count });
        Self {
            count,
            mean,
            squares,
            lowest,
            highest,
            suspects: suspects.collect(),
        }
    }
}

#[pyfunction]
pub fn spread(py: Python, values: Vector) -> PyResult<Plain> {
    let values = copied(py, &values)?;
    Ok(py.detach(|| Spread::of(values)).into())
}

#[pyfunction]
pub fn merge_spreads(all: Vec<Plain>) -> Plain {
    all.into_iter()
        .fold(Spread::default(), |sum, own| sum.merged(&own.into()))
        .into()
}

#[pyfunction]
pub fn far_codes(spread: Plain, is_input: bool) -> Vec<f64> {
    Spread::from(spread).far_codes(if is_input {
        Quantity::Input
    } else {
        Quantity::Value
    })
}

/// Whether each value is one of the codes.
#[pyfunction]
pub fn are_codes(py: Python, values: Vector, codes: Vec<f64>) -> PyResult<Py<PyArray1<bool>>> {
    let is_code = |value: f64| codes.iter().any(|&code| is_same_code(value, code));
    let found: Vec<bool> = copied(py, &values)?.into_iter().map(is_code).collect();
    Ok(found.into_pyarray(py).unbind())
}
