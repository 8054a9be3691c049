//! What a model keeps of its rows, in its own units: all of them, or only a summary.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use spectral_core::Error as Numeric;
use spectral_core::checks::check_equal;
use spectral_core::internal::ranges;
use spectral_features::{FourierBasis, Summary};
use spectral_gp::Data;

use crate::error::{Error, Result};
use crate::scaling::Scaling;

/// Rows that are scaled at once.
const BATCH: usize = 1 << 21;
/// Rounding may put the outermost rows this far beyond ±1.
const EDGE: f64 = 1.0 + 1e-6;

/// The waves of a summary, on axes that run from −1 to 1. This type is part of the model file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Waves {
    pub period: Vec<f64>,
    pub steps: Vec<usize>,
}

impl Waves {
    pub fn basis(&self) -> spectral_core::Result<FourierBasis> {
        FourierBasis::regular(
            vec![-1.0..=1.0; self.steps.len()],
            &self.period,
            &self.steps,
        )
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Summarised {
    pub waves: Waves,
    pub summary: Summary,
}

/// A summary has no place for what is known of single rows.
pub(crate) fn check_plain(data: &Data) -> Result<()> {
    if data.sigma().is_some()
        || data.exposure().is_some()
        || !data.covariates().is_empty()
        || data.censoring().is_some()
    {
        return Err(Numeric::Unsupported(
            "a model without its rows takes no known errors, exposures, covariates or censored values",
        )
        .into());
    }
    Ok(())
}

impl Summarised {
    pub fn empty(waves: Waves) -> Result<Self> {
        Ok(Self {
            summary: Summary::new(waves.basis()?)?,
            waves,
        })
    }

    /// With more rows, which are in the data's units.
    pub fn with_rows(mut self, scaling: &Scaling, data: &Data) -> Result<Self> {
        check_plain(data)?;
        check_equal("coordinates in a point", scaling.dim(), data.dim())?;
        for rows in ranges(data.rows(), BATCH) {
            let mut x = scaling.points(data.x().slice(rows.clone()))?;
            if let Some(at) = x.iter().position(|x| x.abs() > EDGE) {
                let axis = at % data.dim();
                let index = rows.start + at / data.dim();
                let [lower, upper] = [-1.0, 1.0].map(|end| scaling.position(axis, end));
                return Err(Numeric::OutsideDomain {
                    index,
                    axis,
                    value: data.x().point(index)[axis],
                    lower,
                    upper,
                }
                .into());
            }
            x.iter_mut().for_each(|x| *x = x.clamp(-1.0, 1.0));
            let y: Vec<f64> = data.y()[rows]
                .iter()
                .map(|y| (y - scaling.y_center) / scaling.y_scale)
                .collect();
            self.summary
                .add(spectral_core::Points::new(&x, data.dim())?, &y)?;
        }
        Ok(self)
    }
}

#[derive(Clone)]
pub(crate) enum Rows {
    /// In rising order, with their covariates as given.
    Held(Data),
    Summarised(Arc<Summarised>),
}

impl Rows {
    pub fn count(&self) -> usize {
        match self {
            Self::Held(data) => data.rows(),
            Self::Summarised(own) => own.summary.rows(),
        }
    }

    pub fn held(&self) -> Result<&Data> {
        match self {
            Self::Held(data) => Ok(data),
            Self::Summarised(_) => Err(Error::NoRows),
        }
    }
}
