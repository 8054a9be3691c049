//! Failures as Python's exceptions.

use pyo3::{PyErr, import_exception};
use spectral_cli::Failure;

import_exception!(spectral_gp.errors, DataError);
import_exception!(spectral_gp.errors, UsageError);
import_exception!(spectral_gp.errors, InternalError);

pub enum Error {
    Failure(Failure),
    Python(PyErr),
}

pub type Result<T> = std::result::Result<T, Error>;

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Failure(failure)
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
            other => Self::Failure(other.into()),
        }
    }
}

impl From<spectral_core::Error> for Error {
    fn from(error: spectral_core::Error) -> Self {
        Self::Failure(error.into())
    }
}

impl From<Error> for PyErr {
    fn from(error: Error) -> Self {
        match error {
            Error::Python(error) => error,
            Error::Failure(Failure::Usage(cause)) => UsageError::new_err(cause),
            Error::Failure(other) => DataError::new_err(other.to_string()),
        }
    }
}
