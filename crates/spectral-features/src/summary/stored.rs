//! The stored form of a summary, which leaves out whatever its basis determines.

use faer::Mat;
use num_complex::Complex64;
use serde::{Deserialize, Serialize};
use spectral_core::Error;
use spectral_core::checks::check_equal;
use spectral_core::internal::serial;

use super::{Gram, Summary};
use crate::FourierBasis;

#[derive(Serialize, Deserialize)]
pub(super) struct StoredSummary {
    basis: FourierBasis,
    tolerance: f64,
    rows: usize,
    origin: f64,
    log_precision: f64,
    gram: StoredGram,
    #[serde(with = "serial::matrix")]
    projections: Mat<f64>,
    #[serde(with = "serial::matrix")]
    moments: Mat<f64>,
}

#[derive(Serialize, Deserialize)]
enum StoredGram {
    Sums(Vec<Complex64>),
    Matrix(#[serde(with = "serial::matrix")] Mat<f64>),
}

impl From<Summary> for StoredSummary {
    fn from(summary: Summary) -> Self {
        let Summary {
            basis,
            tolerance,
            rows,
            origin,
            log_precision,
            gram,
            projections,
            moments,
            ..
        } = summary;
        let gram = match gram {
            Gram::Sums { sums, .. } => StoredGram::Sums(sums),
            Gram::Matrix(matrix) => StoredGram::Matrix(matrix),
        };
        Self {
            basis,
            tolerance,
            rows,
            origin,
            log_precision,
            gram,
            projections,
            moments,
        }
    }
}

fn replace(empty: &mut Mat<f64>, stored: Mat<f64>) -> Result<(), Error> {
    check_equal(
        "rows of a stored summary's sums",
        empty.nrows(),
        stored.nrows(),
    )?;
    check_equal(
        "columns of a stored summary's sums",
        empty.ncols(),
        stored.ncols(),
    )?;
    *empty = stored;
    Ok(())
}

impl TryFrom<StoredSummary> for Summary {
    type Error = Error;

    fn try_from(stored: StoredSummary) -> Result<Self, Error> {
        // The stored sums bound the memory that a damaged basis could claim.
        check_equal(
            "rows of a stored summary's sums",
            stored.basis.size(),
            stored.projections.nrows(),
        )?;
        let mut summary = Self::new(stored.basis)?.with_tolerance(stored.tolerance)?;
        replace(&mut summary.projections, stored.projections)?;
        replace(&mut summary.moments, stored.moments)?;
        match (&mut summary.gram, stored.gram) {
            (Gram::Sums { sums, .. }, StoredGram::Sums(stored)) => {
                check_equal("a stored summary's sums", sums.len(), stored.len())?;
                *sums = stored;
            }
            (Gram::Matrix(matrix), StoredGram::Matrix(stored)) => replace(matrix, stored)?,
            _ => {
                return Err(Error::Unsupported(
                    "a stored summary's sums do not suit its basis",
                ));
            }
        }
        Ok(Self {
            rows: stored.rows,
            origin: stored.origin,
            log_precision: stored.log_precision,
            ..summary
        })
    }
}
