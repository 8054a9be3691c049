use std::sync::Arc;

use spectral_core::internal::{check_equal, check_finite, check_non_negative, gather, points};
use spectral_core::{Domain, Points, Result};

/// Checked observations. Clones share their memory.
#[derive(Clone, Debug, PartialEq)]
pub struct Data {
    x: Arc<Vec<f64>>,
    y: Arc<Vec<f64>>,
    sigma: Option<Arc<Vec<f64>>>,
    domain: Domain,
}

impl Data {
    /// Copies at least one row of finite numbers.
    pub fn new<'a>(x: impl Into<Points<'a>>, y: &[f64]) -> Result<Self> {
        let x = x.into();
        Self::from_vecs(x.as_slice().to_vec(), x.dim(), y.to_vec())
    }

    /// As [`new`](Self::new), without copying. `x` holds points of `dim` coordinates, one after another.
    pub fn from_vecs(x: Vec<f64>, dim: usize, y: Vec<f64>) -> Result<Self> {
        let points = Points::new(&x, dim)?;
        check_equal("y values, one for each point", points.len(), y.len())?;
        let domain = Domain::around(points)?;
        check_finite("y", &y, 1)?;
        Ok(Self { x: x.into(), y: y.into(), sigma: None, domain })
    }

    /// Gives each row a known error, as a standard deviation. Its variance adds to the model's noise.
    pub fn with_sigma(self, sigma: Vec<f64>) -> Result<Self> {
        check_equal("errors, one for each row", self.rows(), sigma.len())?;
        check_non_negative("sigma", &sigma)?;
        Ok(Self { sigma: Some(sigma.into()), ..self })
    }

    /// The same points and errors, with other values.
    pub fn with_y(&self, y: Vec<f64>) -> Result<Self> {
        check_equal("y values, one for each point", self.rows(), y.len())?;
        check_finite("y", &y, 1)?;
        Ok(Self { y: y.into(), ..self.clone() })
    }

    /// The rows at `indices`, in that order.
    pub fn select(&self, indices: &[usize]) -> Result<Self> {
        let last = indices.iter().copied().max().unwrap_or(0);
        spectral_core::internal::require(
            "a row index",
            last as f64,
            last < self.rows(),
            "must be below the row count",
        )?;
        let pick = |values: &[f64]| gather(values.into(), indices);
        let data = Self::from_vecs(gather(self.x(), indices), self.dim(), pick(&self.y))?;
        Ok(Self { sigma: self.sigma().map(|sigma| pick(sigma).into()), ..data })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.y.len()
    }

    /// The number of coordinates in a point.
    pub fn dim(&self) -> usize {
        self.domain.dim()
    }

    /// The points.
    pub fn x(&self) -> Points<'_> {
        points(&self.x, self.dim())
    }

    /// The values.
    pub fn y(&self) -> &[f64] {
        &self.y
    }

    /// The known errors, if any were given.
    pub fn sigma(&self) -> Option<&[f64]> {
        self.sigma.as_ref().map(|sigma| sigma.as_slice())
    }

    /// The smallest box that holds the points.
    pub fn domain(&self) -> &Domain {
        &self.domain
    }

    /// The domain, with any axis of no width given one.
    pub(crate) fn solid_domain(&self) -> Domain {
        let range = |axis: usize| {
            let (lower, upper) = (self.domain.lower(axis), self.domain.upper(axis));
            let pad = if upper > lower { 0.0 } else { 0.5_f64.max(1e-9 * lower.abs()) };
            lower - pad..=upper + pad
        };
        (0..self.dim()).map(range).collect::<Vec<_>>().into()
    }

    /// The rows' indices, by rising point.
    pub(crate) fn order(&self) -> Vec<usize> {
        use rayon::prelude::*;
        let (x, mut order) = (self.x(), (0..self.rows()).collect::<Vec<_>>());
        order.par_sort_by(|&a, &b| x.point(a).partial_cmp(x.point(b)).unwrap_or(std::cmp::Ordering::Equal));
        order
    }
}
