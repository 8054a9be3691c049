//! One part of a process: a kernel in x, times a matrix among the outputs.

use spectral_core::{Kernel, Mat, Parameter, Result, Unit};
use spectral_kernels::{Band, Matern, Smoothness};

use crate::cells::Sites;

/// How a [`Term`] changes with x.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Shape {
    /// Not at all.
    Level,
    /// As a straight line along the first input.
    Slope,
    /// In proportion to the covariate at this index.
    Effect(usize),
    /// As a Matérn process.
    Background(Smoothness),
    /// As a cycle whose phase wanders.
    Cycle {
        /// The multiples of its frequency that it has.
        harmonics: Vec<u32>,
        /// Whether its frequency is held.
        is_known: bool,
        /// Whether its matrix is complex, so that the outputs may keep any angle between their phases.
        has_angles: bool,
    },
}

/// A kernel in x, times a matrix among the outputs.
///
/// The matrix is L exp(X) Lᵀ, where LLᵀ is its [`Base`](crate::Base)'s. In the term that the rows know best, the lead, the entries of X
/// have a normal prior about zero. In the others it is about a learned multiple of the lead's, since outputs that move together at one
/// scale mostly do so at the next.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(deny_unknown_fields))]
pub struct Term {
    pub(crate) shape: Shape,
    /// The raw values of its kernel, and those of its base.
    pub(crate) kernel: Vec<f64>,
    pub(crate) base: Vec<f64>,
    /// X less its prior mean, for each block, column by column. There are none while the matrix is not free.
    pub(crate) departures: Vec<Vec<f64>>,
    /// The prior's standard deviation for an entry of X.
    pub(crate) spread: f64,
    /// The multiple of the lead's X that is that mean. The lead has none.
    pub(crate) follows: Option<f64>,
    /// The standard deviation of a cycle's frequency.
    pub(crate) frequency_sd: f64,
}

impl Shape {
    /// Its kernel at some starting values, unless it is a fixed function of x.
    pub(crate) fn kernel(
        &self,
        dim: usize,
        lengthscale: f64,
        frequency: f64,
    ) -> Result<Option<Box<dyn Kernel>>> {
        Ok(Some(match self {
            Self::Background(own) if dim == 1 => {
                Box::new(Band::background(*own, 1.0, lengthscale)?)
            }
            Self::Background(own) => {
                Box::new(Matern::anisotropic(*own, 1.0, &vec![lengthscale; dim])?)
            }
            Self::Cycle { harmonics, .. } => {
                let variances = harmonics.iter().map(|&own| (own, f64::from(own).powi(-2)));
                let variances: Vec<_> = variances.collect();
                Box::new(Band::cycle(
                    Smoothness::Half,
                    lengthscale,
                    frequency,
                    &variances,
                )?)
            }
            _ => return Ok(None),
        }))
    }

    /// The rows of its matrix for each output. A complex one is held as a real one of twice the size.
    pub(crate) fn width(&self) -> usize {
        1 + usize::from(matches!(
            self,
            Self::Cycle {
                has_angles: true,
                ..
            }
        ))
    }

    pub(crate) fn is_fixed(&self) -> bool {
        matches!(self, Self::Level | Self::Slope | Self::Effect(_))
    }

    /// For a fixed function, its values as one column.
    pub(crate) fn column(&self, sites: &Sites) -> Mat<f64> {
        Mat::from_fn(sites.len(), 1, |row, _| match self {
            Self::Slope => sites.x[row * sites.dim],
            Self::Effect(index) => sites.covariates[*index][row],
            _ => 1.0,
        })
    }
}

impl Term {
    /// How it changes with x.
    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    /// Its kernel on so many inputs, unless it is a fixed function of x.
    ///
    /// # Errors
    /// If its shape is invalid.
    pub fn kernel(&self, dim: usize) -> Result<Option<Box<dyn Kernel>>> {
        let mut kernel = self.shape.kernel(dim, 1.0, 1.0)?;
        kernel
            .iter_mut()
            .for_each(|own| own.set_raw_values(&self.kernel));
        Ok(kernel)
    }

    pub(crate) fn parameters(&self, dim: usize) -> Vec<Parameter> {
        let kernel = self.kernel(dim).ok().flatten();
        kernel.map_or_else(Vec::new, |own| own.parameters())
    }

    /// Its lengthscale on each of so many inputs. A cycle's is the distance over which it keeps its phase.
    pub fn lengthscales(&self, dim: usize) -> Vec<f64> {
        let all = self.parameters(dim).into_iter();
        let lengths = all.filter(|own| matches!(own.unit(), Unit::Length(_)));
        lengths.map(|own| own.value()).collect()
    }

    /// For a cycle, its angular frequency and the standard deviation of that.
    pub fn frequency(&self) -> Option<(f64, f64)> {
        let is_cycle = matches!(self.shape, Shape::Cycle { .. });
        is_cycle.then(|| (self.kernel[self.kernel.len() - 1], self.frequency_sd))
    }
}
