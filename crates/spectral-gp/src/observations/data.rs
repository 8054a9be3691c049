use spectral_core::internal::{check_equal, check_finite, check_non_negative, quantile, require};
use spectral_core::{Domain, Error, Points, Result};

use crate::solver::{Inputs, Values};

/// A row says nothing if its known error is this many times the usual error plus the spread of y.
const UNINFORMATIVE_ERROR: f64 = 100.0;

/// Checked observations. Clones share their memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    pub(crate) inputs: Inputs,
    pub(crate) y: Values,
    sigma: Option<Values>,
}

impl Data {
    /// Copies at least one row of finite numbers.
    ///
    /// # Errors
    /// If there are no rows, x and y differ in number, or a value is not finite.
    pub fn new<'a>(x: impl Into<Points<'a>>, y: &[f64]) -> Result<Self> {
        let x = x.into();
        Self::from_vecs(x.as_slice().to_vec(), x.dim(), y.to_vec())
    }

    /// As [`new`](Self::new), without copying. `x` holds points of `dim` coordinates, one after another.
    ///
    /// # Errors
    /// As [`new`](Self::new).
    pub fn from_vecs(x: Vec<f64>, dim: usize, y: Vec<f64>) -> Result<Self> {
        check_equal(
            "y values, one for each point",
            Points::new(&x, dim)?.len(),
            y.len(),
        )?;
        let inputs = Inputs::new(x, dim)?;
        check_finite("y", &y, 1)?;
        Ok(Self {
            inputs,
            y: y.into(),
            sigma: None,
        })
    }

    /// Gives each row a known error, as a standard deviation. Its variance adds to the model's noise.
    ///
    /// # Errors
    /// Unless each row has an error that is finite and not negative.
    pub fn with_sigma(self, sigma: Vec<f64>) -> Result<Self> {
        check_equal("errors, one for each row", self.rows(), sigma.len())?;
        check_non_negative("sigma", &sigma)?;
        Ok(Self {
            sigma: Some(sigma.into()),
            ..self
        })
    }

    /// The same points and errors, with other values.
    ///
    /// # Errors
    /// Unless each row has a finite value.
    pub fn with_y(&self, y: Vec<f64>) -> Result<Self> {
        check_equal("y values, one for each point", self.rows(), y.len())?;
        check_finite("y", &y, 1)?;
        Ok(Self {
            y: y.into(),
            ..self.clone()
        })
    }

    /// The rows at `indices`, in that order.
    ///
    /// # Errors
    /// If there are no indices, or one is out of range.
    pub fn select(&self, indices: &[usize]) -> Result<Self> {
        let last = indices.iter().copied().max().unwrap_or(0);
        require(
            "a row index",
            last as f64,
            last < self.rows(),
            "must be below the row count",
        )?;
        let sigma = self.sigma.as_ref().map(|sigma| sigma.select(indices));
        Ok(Self {
            inputs: self.inputs.select(indices)?,
            y: self.y.select(indices),
            sigma,
        })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.y.len()
    }

    /// The number of coordinates in a point.
    pub fn dim(&self) -> usize {
        self.domain().dim()
    }

    /// The points.
    pub fn x(&self) -> Points<'_> {
        self.inputs.points()
    }

    /// The values.
    pub fn y(&self) -> &[f64] {
        &self.y
    }

    /// The known errors, if any were given.
    pub fn sigma(&self) -> Option<&[f64]> {
        self.sigma.as_deref()
    }

    /// The smallest box that holds the points.
    pub fn domain(&self) -> &Domain {
        self.inputs.domain()
    }

    /// The rows that may set the scale of y, or `None` if all may. A row with a huge known error says nothing, however
    /// wild its value.
    pub fn informative_rows(&self) -> Option<Vec<usize>> {
        let sigma = self.sigma()?;
        let at = |values: &[f64], fraction| quantile(values.iter().copied(), fraction);
        let limit = UNINFORMATIVE_ERROR * (at(sigma, 0.8) + at(&self.y, 0.8) - at(&self.y, 0.2));
        let has_others = sigma.iter().any(|&sigma| sigma > limit);
        has_others.then(|| {
            (0..self.rows())
                .filter(|&row| sigma[row] <= limit)
                .collect()
        })
    }

    /// Its [informative rows](Self::informative_rows).
    ///
    /// # Errors
    /// As [`select`](Self::select).
    pub fn informative(&self) -> Result<Self> {
        self.informative_rows()
            .map_or_else(|| Ok(self.clone()), |rows| self.select(&rows))
    }

    /// Checks that a model without noise could pass through the rows.
    ///
    /// # Errors
    /// Names two rows that share a point but not a value.
    pub fn check_noiseless(&self) -> Result<()> {
        let mut order = self.inputs.order();
        order.retain(|&row| self.sigma().is_none_or(|errors| errors[row] == 0.0));
        let conflict =
            |a: usize, b: usize| self.x().point(a) == self.x().point(b) && self.y[a] != self.y[b];
        match order.windows(2).find(|pair| conflict(pair[0], pair[1])) {
            Some(pair) => Err(Error::ConflictingRows {
                first: pair[0],
                second: pair[1],
            }),
            None => Ok(()),
        }
    }
}

#[cfg(feature = "serde")]
mod stored {
    use std::borrow::Cow;

    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::Data;

    #[derive(Serialize, Deserialize)]
    struct Rows<'a> {
        dim: usize,
        x: Cow<'a, [f64]>,
        y: Cow<'a, [f64]>,
        sigma: Option<Cow<'a, [f64]>>,
    }

    impl Serialize for Data {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let sigma = self.sigma().map(Cow::from);
            Rows {
                dim: self.dim(),
                x: self.x().as_slice().into(),
                y: self.y().into(),
                sigma,
            }
            .serialize(serializer)
        }
    }

    impl<'a> Deserialize<'a> for Data {
        fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
            let Rows { dim, x, y, sigma } = Rows::deserialize(deserializer)?;
            let data = Data::from_vecs(x.into(), dim, y.into()).and_then(|data| match sigma {
                Some(sigma) => data.with_sigma(sigma.into()),
                None => Ok(data),
            });
            data.map_err(serde::de::Error::custom)
        }
    }
}
