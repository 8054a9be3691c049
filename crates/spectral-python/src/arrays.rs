//! NumPy's arrays as slices, and back. The Python side has made them contiguous.

use std::path::PathBuf;

use numpy::ndarray::Array2;
use numpy::{
    Element, IntoPyArray, PyArray1, PyArray2, PyArrayMethods, PyReadonlyArray1, PyReadonlyArray2,
    PyUntypedArrayMethods,
};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use spectral_auto::{Data, Mat, Points};
use spectral_table::{Cells, Frame, Origin};

use crate::errors::Result;

pub type Vector = Py<PyArray1<f64>>;
pub type Matrix = Py<PyArray2<f64>>;

fn unusable(cause: impl ToString) -> PyErr {
    PyValueError::new_err(cause.to_string())
}

fn borrowed<'py, T: Element>(
    py: Python<'py>,
    array: &Py<PyArray1<T>>,
) -> PyResult<PyReadonlyArray1<'py, T>> {
    array.bind(py).try_readonly().map_err(unusable)
}

fn slice<'a, T: Element>(array: &'a PyReadonlyArray1<T>) -> PyResult<&'a [T]> {
    array.as_slice().map_err(unusable)
}

/// A row for each point.
pub struct Rows<'py>(PyReadonlyArray2<'py, f64>);

impl<'py> Rows<'py> {
    pub fn new(py: Python<'py>, x: &Matrix) -> PyResult<Self> {
        x.bind(py).try_readonly().map(Self).map_err(unusable)
    }

    pub fn points(&self) -> Result<Points<'_>> {
        Ok(Points::new(
            self.0.as_slice().map_err(unusable)?,
            self.0.shape()[1],
        )?)
    }
}

pub fn copied(py: Python, values: &Vector) -> PyResult<Vec<f64>> {
    Ok(slice(&borrowed(py, values)?)?.to_vec())
}

pub fn data(py: Python, x: &Matrix, y: &Vector) -> Result<Data> {
    Ok(Data::new(
        Rows::new(py, x)?.points()?,
        slice(&borrowed(py, y)?)?,
    )?)
}

pub fn vector(py: Python, values: Vec<f64>) -> Vector {
    values.into_pyarray(py).unbind()
}

pub fn matrix(py: Python, values: &Mat<f64>) -> Matrix {
    Array2::from_shape_fn(values.shape(), |at| values[at])
        .into_pyarray(py)
        .unbind()
}

/// The Python side's `Column`. It has numbers, or else whole numbers that are times or index its levels.
#[derive(FromPyObject)]
pub struct Column {
    name: String,
    numbers: Option<Vector>,
    integers: Option<Py<PyArray1<i64>>>,
    offsets: Option<Py<PyArray1<i64>>>,
    levels: Option<Vec<String>>,
    is_category: bool,
}

/// A table, as the Python side gives it.
#[derive(FromPyObject)]
pub enum Source {
    Columns(Vec<Column>),
    Path(PathBuf),
}

/// Lends the table.
pub fn with_origin<T>(
    py: Python,
    source: &Source,
    job: impl FnOnce(Origin) -> Result<T>,
) -> Result<T> {
    match source {
        Source::Path(path) => job(Origin::File(path)),
        Source::Columns(columns) => with_frame(py, columns, |frame| job(Origin::Frame(frame))),
    }
}

/// The same for a table that may be absent.
pub fn with_any_origin<T>(
    py: Python,
    source: Option<&Source>,
    job: impl FnOnce(Option<Origin>) -> Result<T>,
) -> Result<T> {
    match source {
        Some(source) => with_origin(py, source, |origin| job(Some(origin))),
        None => job(None),
    }
}

fn with_frame<T>(
    py: Python,
    columns: &[Column],
    job: impl FnOnce(&Frame) -> Result<T>,
) -> Result<T> {
    let borrow = |column: &Column| {
        let [integers, offsets] = [&column.integers, &column.offsets]
            .map(|own| own.as_ref().map(|own| borrowed(py, own)).transpose());
        Ok((
            column
                .numbers
                .as_ref()
                .map(|own| borrowed(py, own))
                .transpose()?,
            integers?,
            offsets?,
        ))
    };
    let arrays = columns.iter().map(borrow).collect::<PyResult<Vec<_>>>()?;
    let mut frame = Frame::default();
    for (column, (numbers, integers, offsets)) in columns.iter().zip(&arrays) {
        let cells = match (numbers, integers, &column.levels) {
            (Some(numbers), ..) => Cells::Numbers(slice(numbers)?),
            (_, Some(codes), Some(levels)) => Cells::Text {
                codes: slice(codes)?,
                levels,
                is_category: column.is_category,
            },
            (_, Some(micros), None) => Cells::Times {
                micros: slice(micros)?,
                offsets: offsets.as_ref().map(slice).transpose()?,
            },
            _ => return Err(unusable("a column has no values").into()),
        };
        frame = frame.with(&column.name, cells);
    }
    job(&frame)
}
