//! What the two passes over the rows give. Each merges across shards, and travels as bytes.

use serde::{Deserialize, Serialize};
use spectral_core::Error as Numeric;
use spectral_core::checks::check_equal;
use spectral_core::internal::mean_and_variance;
use spectral_gp::Data;

use crate::error::Result;
use crate::file::arrays::{Array, damaged, summarised};
use crate::rows::{Summarised, Waves};
use crate::scaling::{Scaling, Warp};

fn to_bytes(value: &impl Serialize) -> Result<Vec<u8>> {
    Ok(serde_json::to_vec(value).map_err(std::io::Error::from)?)
}

/// What all shards must agree on before they are summarised: the range of each input, and the centre and spread of y.
///
/// The default is that of no rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    rows: usize,

    ranges: Vec<[f64; 2]>,
    mean: f64,
    variance: f64,
}

impl Extent {
    /// That of some rows.
    pub fn new(data: &Data) -> Self {
        let (mean, variance) = mean_and_variance(data.y());
        Self {
            rows: data.rows(),
            ranges: (0..data.dim())
                .map(|axis| [data.domain().lower(axis), data.domain().upper(axis)])
                .collect(),
            mean,
            variance,
        }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// That of its own rows and the other's.
    ///
    /// # Errors
    /// If their dimensions differ.
    pub fn merged(mut self, other: &Self) -> Result<Self> {
        if self.rows == 0 || other.rows == 0 {
            return Ok(if self.rows == 0 { other.clone() } else { self });
        }
        check_equal(
            "coordinates in a point",
            self.ranges.len(),
            other.ranges.len(),
        )?;
        for (own, other) in self.ranges.iter_mut().zip(&other.ranges) {
            *own = [own[0].min(other[0]), own[1].max(other[1])];
        }
        self.rows = self.rows.saturating_add(other.rows);
        let share = other.rows as f64 / self.rows as f64;
        let change = other.mean - self.mean;
        self.mean += share * change;
        self.variance +=
            share * (other.variance - self.variance) + share * (1.0 - share) * change * change;
        Ok(self)
    }

    pub(super) fn ranges(&self) -> &[[f64; 2]] {
        &self.ranges
    }

    pub(super) fn scaling(&self, is_centred: bool) -> Result<Scaling> {
        let y_center = if is_centred { self.mean } else { 0.0 };
        let spread = self.variance.sqrt().hypot(self.mean - y_center);
        Ok(Scaling {
            x_center: self
                .ranges
                .iter()
                .map(|[lower, upper]| lower + 0.5 * (upper - lower))
                .collect(),
            x_scale: self
                .ranges
                .iter()
                .map(|[lower, upper]| 0.5 * (upper - lower))
                .collect(),
            y_center,
            y_scale: if spread == 0.0 {
                self.mean.abs().max(1.0)
            } else {
                spread
            },
            warp: Warp::default(),
            sphere: None,
        }
        .checked()?)
    }

    /// Its bytes, for another process of the same release.
    ///
    /// # Errors
    /// If the squares of y overflow.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        spectral_core::checks::finite("the variance of y", self.variance)?;
        to_bytes(self)
    }

    /// Reads those bytes.
    ///
    /// # Errors
    /// If they are something else.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        serde_json::from_slice(bytes).map_err(damaged)
    }
}

/// A summary of rows, in the units and the waves that a fit has asked for. Its size does not depend on their number.
#[derive(Clone, Debug)]
pub struct Digest {
    pub(super) scaling: Scaling,
    pub(super) rows: Summarised,
}

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    scaling: Scaling,
    waves: Waves,
    #[serde(borrow)]
    summary: Array<'a>,
}

impl Digest {
    /// With these rows added.
    ///
    /// # Errors
    /// If they lie outside the [`Extent`], or have known errors, exposures or covariates.
    pub fn with_rows(self, data: &Data) -> Result<Self> {
        Ok(Self {
            rows: self.rows.with_rows(&self.scaling, data)?,
            ..self
        })
    }

    /// With the rows of another, which must have started as a copy of the same empty one.
    ///
    /// # Errors
    /// If it has other units or waves.
    pub fn merged(mut self, other: &Self) -> Result<Self> {
        if self.scaling != other.scaling {
            return Err(
                Numeric::Unsupported("digests merge only if their units are the same").into(),
            );
        }
        self.rows.summary.merge(&other.rows.summary)?;
        Ok(self)
    }

    /// Its bytes, for another process of the same release.
    ///
    /// # Errors
    /// If they cannot be written.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        to_bytes(&Stored {
            scaling: self.scaling.clone(),
            waves: self.rows.waves.clone(),
            summary: Array::Numbers(self.rows.summary.to_numbers().into()),
        })
    }

    /// Reads those bytes.
    ///
    /// # Errors
    /// If they are something else.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let Stored {
            scaling,
            waves,
            summary,
        } = serde_json::from_slice(bytes).map_err(damaged)?;
        Ok(Self {
            rows: summarised(waves, scaling.dim(), &summary)?,
            scaling: scaling.checked()?,
        })
    }
}
