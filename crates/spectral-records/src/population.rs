//! What many records have taught.

use spectral_core::checks::{check_equal, check_finite, require};
use spectral_core::linalg::{Cholesky, add_product, entries};
use spectral_core::{Mat, Result};
use spectral_gp::{Data, Gp};

use crate::basis::Basis;
use crate::scales::Scales;

/// The numbers of a [`Population`], for storing it beside its base. Matrices come column by column.
#[derive(Clone, Debug, PartialEq)]
pub struct Parts {
    /// The points from which the features are interpolated.
    pub nodes: Vec<f64>,
    /// The weight of the base's kernel at each node, for each feature.
    pub loadings: Vec<f64>,
    /// The covariance of the features' weights.
    pub covariance: Vec<f64>,
    /// The same for the population's [kernel](Population::kernel).
    pub pooled: Vec<f64>,
    /// The covariates' effects, and then the features' mean weights.
    pub coefficients: Vec<f64>,
    /// Their covariance.
    pub uncertainty: Vec<f64>,
    /// The number of features that have a record's first scale.
    pub leading: usize,
    /// The records' scales.
    pub scales: Scales,
    /// Whether the covariance was learned.
    pub is_free: bool,
    /// As [`Population::evidence`].
    pub evidence: f64,
    /// As [`Population::gain`].
    pub gain: f64,
}

/// The distribution of records on a line: y(x) = effects + φ(x)·m + f(x) + noise.
///
/// φ holds the leading features of the base's kernel k, and f has the covariance k + φᵀ(Q − I)φ. So whatever is too fine for the
/// features, or lies far beyond the rows, is as the base has it. Each record multiplies the leading features
/// by one of its own [`Scales`], and all the rest by the other.
#[derive(Clone)]
pub struct Population {
    pub(crate) base: Gp,
    pub(crate) basis: Basis,
    /// Q, and its inverse.
    pub(crate) covariance: Mat<f64>,
    pub(crate) precision: Mat<f64>,
    /// Its Cholesky factor L, and L⁻ᵀ.
    pub(crate) root: Mat<f64>,
    pub(crate) inverse_root: Mat<f64>,
    /// log|Q|.
    pub(crate) log_det: f64,
    /// The likeliest covariance of the weights over all records, relative to the mean variance of the rest.
    pub(crate) pooled: Mat<f64>,
    /// The covariates' effects, and then m.
    pub(crate) coefficients: Vec<f64>,
    pub(crate) uncertainty: Mat<f64>,
    pub(crate) leading: usize,
    pub(crate) scales: Scales,
    pub(crate) is_free: bool,
    pub(crate) evidence: f64,
    pub(crate) gain: f64,
}

impl Population {
    /// The base itself, with no mean and no effects.
    pub(crate) fn plain(base: &Gp, basis: Basis, covariates: usize) -> Self {
        let (size, width) = (basis.size(), covariates + basis.size());
        Self {
            base: base.clone(),
            basis,
            covariance: Mat::identity(size, size),
            precision: Mat::identity(size, size),
            root: Mat::identity(size, size),
            inverse_root: Mat::identity(size, size),
            log_det: 0.0,
            pooled: Mat::identity(size, size),
            coefficients: vec![0.0; width],
            uncertainty: Mat::zeros(width, width),
            leading: size.min(1),
            scales: Scales::PLAIN,
            is_free: false,
            evidence: 0.0,
            gain: 0.0,
        }
    }

    pub(crate) fn set_covariance(&mut self, covariance: Mat<f64>) -> Result<()> {
        let factor = Cholesky::new(covariance.clone())?;
        (self.precision, self.log_det) = (factor.inverse(), factor.log_det());
        let size = covariance.nrows();
        (self.root, self.inverse_root) =
            (factor.lower(), factor.backward(Mat::identity(size, size)));
        self.covariance = covariance;
        Ok(())
    }

    /// The covariance of the weights in a record with these scales, over the variance of its rest.
    pub(crate) fn covariance_at(&self, scales: Scales) -> Mat<f64> {
        let ([leading, rest], root) = (scales.variances(), self.root.get(.., ..self.leading));
        let mut own = self.covariance.clone();
        add_product(own.as_mut(), leading / rest - 1.0, root, root.transpose());
        own
    }

    pub(crate) fn covariates(&self) -> usize {
        self.coefficients.len() - self.basis.size()
    }

    pub(crate) fn check(&self, rows: &Data) -> Result<()> {
        check_equal("the dimension of records", 1, rows.dim())?;
        check_equal("covariates", self.covariates(), rows.covariates().len())
    }

    /// The model that it started from.
    pub fn base(&self) -> &Gp {
        &self.base
    }

    /// How the records' scales vary.
    pub fn scales(&self) -> Scales {
        self.scales
    }

    /// Each covariate's effect, and its standard deviation.
    pub fn effects(&self) -> Vec<(f64, f64)> {
        let effect = |j: usize| (self.coefficients[j], self.uncertainty[(j, j)].sqrt());
        (0..self.covariates()).map(effect).collect()
    }

    /// About the log probability of the rows, with the covariance and the mean integrated out.
    pub fn evidence(&self) -> f64 {
        self.evidence
    }

    /// The nats by which that exceeds the base's own.
    pub fn gain(&self) -> f64 {
        self.gain
    }

    /// Its numbers.
    pub fn to_parts(&self) -> Parts {
        Parts {
            nodes: self.basis.nodes.clone(),
            loadings: entries(self.basis.loadings.as_ref()).collect(),
            covariance: entries(self.covariance.as_ref()).collect(),
            pooled: entries(self.pooled.as_ref()).collect(),
            coefficients: self.coefficients.clone(),
            uncertainty: entries(self.uncertainty.as_ref()).collect(),
            leading: self.leading,
            scales: self.scales,
            is_free: self.is_free,
            evidence: self.evidence,
            gain: self.gain,
        }
    }

    /// From those, and the base that they were learned with.
    ///
    /// # Errors
    /// If their sizes disagree, one is not finite, or a covariance is none.
    pub fn from_parts(base: &Gp, parts: &Parts) -> Result<Self> {
        let (size, width) = (parts.covariance.len().isqrt(), parts.coefficients.len());
        let matrix = |what: &'static str, values: &[f64], rows: usize, columns: usize| {
            check_equal(what, rows.saturating_mul(columns), values.len())?;
            check_finite(what, values, 1)?;
            Ok(Mat::from_fn(rows, columns, |i, j| values[j * rows + i]))
        };
        let are_enough = size <= width && size <= parts.nodes.len();
        let requirement = "must be at most the nodes and the coefficients";
        require("the features", size as f64, are_enough, requirement)?;
        check_finite("a node", &parts.nodes, 1)?;
        check_finite("a coefficient", &parts.coefficients, 1)?;
        let are_scales = parts.scales.is_valid() && parts.leading <= size;
        require(
            "the records' scales",
            parts.scales.mean[0],
            are_scales,
            "must be a distribution",
        )?;
        let basis = Basis {
            nodes: parts.nodes.clone(),
            loadings: matrix("the loadings", &parts.loadings, parts.nodes.len(), size)?,
        };
        let mut own = Self {
            pooled: matrix("the pooled covariance", &parts.pooled, size, size)?,
            coefficients: parts.coefficients.clone(),
            uncertainty: matrix("the uncertainty", &parts.uncertainty, width, width)?,
            leading: parts.leading,
            scales: parts.scales,
            is_free: parts.is_free,
            evidence: parts.evidence,
            gain: parts.gain,
            ..Self::plain(base, basis, width - size)
        };
        Cholesky::new(own.uncertainty.clone())?;
        Cholesky::new(own.pooled.clone())?;
        own.set_covariance(matrix("the covariance", &parts.covariance, size, size)?)?;
        Ok(own)
    }
}

spectral_core::debug_with!(Population, |own| { base: own.base, features: own.basis.size(), scales: own.scales });
