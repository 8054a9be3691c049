//! The points at which one model is asked.

use spectral_auto::{Model, Points, Queries};

use crate::error::Result;
use crate::records::Labels;
use crate::rows::{Places, pick};

/// Points, with all that a model needs to know at them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Asked {
    /// One point after another.
    pub x: Vec<f64>,
    pub dim: usize,
    /// For each input that follows the local clock, the offset that each point was given with.
    pub offsets: Vec<Vec<Option<i32>>>,
    pub covariates: Vec<Vec<f64>>,
    pub exposure: Option<Vec<f64>>,
    /// Each column of known errors, by its name.
    pub errors: Vec<(String, Vec<f64>)>,
    pub places: Places,
    pub labels: Option<Labels>,
}

impl Asked {
    pub fn at(x: Vec<f64>, dim: usize) -> Self {
        Self {
            x,
            dim,
            ..Self::default()
        }
    }

    pub fn points(&self) -> Points<'_> {
        Points::whole(&self.x, self.dim)
    }

    pub fn queries(&self) -> Result<Queries<'_>> {
        let mut queries = Queries::from(self.points());
        if let Some(exposure) = &self.exposure {
            queries = queries
                .with_exposure(exposure)
                .map_err(|error| self.places.blame(error))?;
        }
        Ok(self
            .covariates
            .iter()
            .map(Vec::as_slice)
            .try_fold(queries, Queries::with_covariate)?)
    }

    /// The known errors that are a model's, if any were read.
    pub fn errors_of(&self, model: &Model) -> Option<&[f64]> {
        let own = self
            .errors
            .iter()
            .find(|own| Some(&own.0) == model.columns().sigma.as_ref());
        own.or(self.errors.first()).map(|own| &own.1[..])
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        Self {
            x: self.points().select(rows),
            dim: self.dim,
            offsets: self.offsets.iter().map(|own| pick(own, rows)).collect(),
            covariates: self.covariates.iter().map(|own| pick(own, rows)).collect(),
            exposure: self.exposure.as_ref().map(|own| pick(own, rows)),
            errors: self
                .errors
                .iter()
                .map(|(name, own)| (name.clone(), pick(own, rows)))
                .collect(),
            places: self.places.select(rows),
            labels: self.labels.as_ref().map(|own| own.select(rows)),
        }
    }

    pub fn offset(&self, axis: usize, row: usize) -> Option<i32> {
        *self.offsets.get(axis)?.get(row)?
    }
}
