use std::ops::Range;

use spectral_core::checks::{check_equal, check_finite, check_rows};
use spectral_core::{Points, Result};

/// Points to predict at, with the covariates and the exposure at each if the model has them.
///
/// Anything that converts to [`Points`] converts to this.
#[derive(Clone, Debug)]
pub struct Queries<'a> {
    pub(crate) x: Points<'a>,
    pub(crate) covariates: Vec<&'a [f64]>,
    pub(crate) exposure: Option<&'a [f64]>,
}

impl<'a, P: Into<Points<'a>>> From<P> for Queries<'a> {
    fn from(x: P) -> Self {
        Self {
            x: x.into(),
            covariates: Vec::new(),
            exposure: None,
        }
    }
}

pub(super) fn check_covariate(rows: usize, values: &[f64]) -> Result<()> {
    check_equal(
        "values of a covariate, one for each row",
        rows,
        values.len(),
    )?;
    check_finite("a covariate", values, 1)
}

pub(super) fn check_exposure(rows: usize, values: &[f64]) -> Result<()> {
    check_equal("exposures, one for each row", rows, values.len())?;
    let is_valid = |exposure: f64| exposure > 0.0 && exposure.is_finite();
    check_rows(
        "the exposure",
        values.iter().copied(),
        is_valid,
        "must be above zero",
    )
}

impl<'a> Queries<'a> {
    /// Adds the next covariate, in the order that the data had them.
    ///
    /// # Errors
    /// Unless each point has a finite value.
    pub fn with_covariate(mut self, values: &'a [f64]) -> Result<Self> {
        check_covariate(self.x.len(), values)?;
        self.covariates.push(values);
        Ok(self)
    }

    /// Gives each point an exposure. Otherwise it is 1.
    ///
    /// # Errors
    /// Unless each point has a positive one.
    pub fn with_exposure(self, exposure: &'a [f64]) -> Result<Self> {
        check_exposure(self.x.len(), exposure)?;
        Ok(Self {
            exposure: Some(exposure),
            ..self
        })
    }

    /// The points.
    pub fn x(&self) -> Points<'a> {
        self.x
    }

    /// Each covariate's values.
    pub fn covariates(&self) -> &[&'a [f64]] {
        &self.covariates
    }

    /// The exposures, if any were given.
    pub fn exposure(&self) -> Option<&'a [f64]> {
        self.exposure
    }

    /// What a job makes of the points at some indices.
    ///
    /// # Panics
    /// If an index is out of range.
    pub fn with_selection<T>(&self, indices: &[usize], job: impl FnOnce(Queries) -> T) -> T {
        let pick = |all: &[f64]| indices.iter().map(|&own| all[own]).collect::<Vec<f64>>();
        let (x, exposure) = (self.x.select(indices), self.exposure.map(pick));
        let covariates: Vec<Vec<f64>> = self.covariates.iter().copied().map(pick).collect();
        job(Queries {
            x: Points::whole(&x, self.x.dim()),
            covariates: covariates.iter().map(Vec::as_slice).collect(),
            exposure: exposure.as_deref(),
        })
    }

    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        let part = |values: &&'a [f64]| &values[rows.clone()];
        Self {
            x: self.x.slice(rows.clone()),
            covariates: self.covariates.iter().map(part).collect(),
            exposure: self.exposure.as_ref().map(part),
        }
    }
}
