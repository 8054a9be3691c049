//! Failures as Python's exceptions.

use pyo3::exceptions::PyTypeError;
use pyo3::{PyErr, import_exception};
use spectral_options::Message;
use spectral_table::printable;

use crate::spelling::AsKeywords;

import_exception!(spectral_gp.errors, DataError);
import_exception!(spectral_gp.errors, UsageError);
import_exception!(spectral_gp.errors, InternalError);
import_exception!(spectral_gp.errors, _EveryGroupFailed);
import_exception!(spectral_gp.errors, _NoUsableRow);

pub enum Error {
    Task(spectral_tasks::Error),
    Python(PyErr),
}

pub type Result<T> = std::result::Result<T, Error>;

impl From<spectral_tasks::Error> for Error {
    fn from(error: spectral_tasks::Error) -> Self {
        Self::Task(error)
    }
}

impl From<PyErr> for Error {
    fn from(error: PyErr) -> Self {
        Self::Python(error)
    }
}

impl From<spectral_auto::Error> for Error {
    fn from(error: spectral_auto::Error) -> Self {
        match error {
            spectral_auto::Error::Io(error) => Self::Python(error.into()),
            other => Self::Task(other.into()),
        }
    }
}

impl From<spectral_core::Error> for Error {
    fn from(error: spectral_core::Error) -> Self {
        Self::Task(error.into())
    }
}

fn raised(error: &spectral_tasks::Error) -> PyErr {
    let sentence = printable(&error.sentence(&AsKeywords)).into_owned();
    match error {
        spectral_tasks::Error::Option(spectral_options::Error::Unknown { .. }) => {
            PyTypeError::new_err(sentence)
        }
        spectral_tasks::Error::EveryGroupFailed => _EveryGroupFailed::new_err(sentence),
        spectral_tasks::Error::Table(
            spectral_table::Error::AllMissing | spectral_table::Error::NoMatch { .. },
        ) => _NoUsableRow::new_err(sentence),
        _ if error.is_usage() => UsageError::new_err(sentence),
        _ => DataError::new_err(sentence),
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Python(error) => error,
            Error::Task(error) => raised(&error),
        }
    }
}
