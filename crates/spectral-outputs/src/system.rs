//! The covariance of some cells, as the filter and the dense solver both take it.

use spectral_core::{Kernel, MarkovProcess, Mat};

use crate::cells::Sites;
use crate::term::Shape;

/// A term at its present values, in one block.
pub(crate) struct Part {
    pub shape: Shape,
    pub kernel: Option<Box<dyn Kernel>>,
    pub matrix: Mat<f64>,
}

impl Part {
    /// Its Markov processes. A fixed function has one that never changes.
    pub fn processes(&self) -> Option<Vec<MarkovProcess>> {
        match &self.kernel {
            Some(kernel) => Some(kernel.state_space_form()?.processes()),
            None => Some(vec![MarkovProcess::matern12(f64::INFINITY)]),
        }
    }

    /// A column for each of those.
    pub fn loadings(&self, sites: &Sites) -> Mat<f64> {
        match self.kernel.as_ref().and_then(|own| own.state_space_form()) {
            Some(form) => form.loadings(&sites.x),
            None => self.shape.column(sites),
        }
    }
}

/// Cells of one block that are solved together.
#[derive(Clone, Debug)]
pub(crate) struct Piece {
    pub block: usize,
    pub sites: Sites,
    pub y: Vec<f64>,
    /// The squares of the known errors.
    pub known: Vec<f64>,
}

/// Σ = Σₖ Bₖ ⊗ Kₖ + diag(noise), on some cells.
pub(crate) struct System<'a> {
    pub parts: &'a [Part],
    /// The number of outputs in the block.
    pub outputs: usize,
    pub sites: &'a Sites,
    pub noise: Vec<f64>,
}

impl System<'_> {
    pub fn is_markov(&self) -> bool {
        self.sites.dim == 1 && self.parts.iter().all(|own| own.processes().is_some())
    }
}

/// The derivatives of the log likelihood for one term.
pub(crate) struct PartSlopes {
    /// That for its matrix is half the difference of these: R, from the values, and W, from the determinant.
    pub scatter: Mat<f64>,
    pub precision: Mat<f64>,
    pub kernel: Vec<f64>,
}

impl PartSlopes {
    pub fn zero(part: &Part) -> Self {
        let size = part.matrix.nrows();
        Self {
            scatter: Mat::zeros(size, size),
            precision: Mat::zeros(size, size),
            kernel: vec![0.0; part.kernel.as_ref().map_or(0, |own| own.parameters().len())],
        }
    }
}

/// A log likelihood and its derivatives.
pub(crate) struct Slopes {
    pub value: f64,
    pub parts: Vec<PartSlopes>,
    /// Σ⁻¹y, and the diagonal of Σ⁻¹.
    pub weights: Vec<f64>,
    pub precisions: Vec<f64>,
}

/// What is asked of the posterior's covariance.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Spread {
    Unwanted,
    Each,
    Joint,
}

/// Where a posterior is asked.
pub(crate) struct Asked<'a> {
    pub sites: &'a Sites,
    /// For each term, the weights by which each new place mixes the block's outputs.
    pub mixes: &'a [Mat<f64>],
    /// The one term that is asked about, if not all.
    pub only: Option<usize>,
    pub spread: Spread,
}

impl Asked<'_> {
    pub fn wants(&self, part: usize) -> bool {
        self.only.is_none_or(|only| only == part)
    }
}

/// The posterior means, with a column for each of the values', and the variances as one column or the whole covariance.
pub(crate) struct Answer {
    pub means: Mat<f64>,
    pub covariance: Mat<f64>,
}
