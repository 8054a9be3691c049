//! What many records have taught.

use spectral_core::checks::{check_equal, check_finite, positive, require};
use spectral_core::linalg::{Cholesky, entries};
use spectral_core::{Mat, Result};
use spectral_gp::{Data, Gp};

use crate::basis::Basis;
use crate::scales::Scale;

/// The numbers of a [`Population`], for storing it beside its base. Matrices come column by column.
#[derive(Clone, Debug, PartialEq)]
pub struct Parts {
    /// The points from which the features are interpolated.
    pub nodes: Vec<f64>,
    /// The weight of the base's kernel at each node, for each feature.
    pub loadings: Vec<f64>,
    /// The covariance of the features' weights.
    pub covariance: Vec<f64>,
    /// The covariates' effects, and then the features' mean weights.
    pub coefficients: Vec<f64>,
    /// Their covariance.
    pub uncertainty: Vec<f64>,
    /// The records' scales.
    pub scale: Scale,
    /// Whether the covariance was learned.
    pub is_free: bool,
    /// As [`Population::evidence`].
    pub evidence: f64,
    /// As [`Population::gain`].
    pub gain: f64,
}

/// The distribution of records on a line: y(x) = effects + φ(x)·m + s (f(x) + noise).
///
/// φ holds the leading features of the base's kernel k, and f has the covariance k + φᵀ(Q − I)φ. So whatever is too fine for the
/// features, or lies far beyond the rows, is as the base has it. Each record has its own [`Scale`] s.
#[derive(Clone)]
pub struct Population {
    pub(crate) base: Gp,
    pub(crate) basis: Basis,
    /// Q, and its inverse.
    pub(crate) covariance: Mat<f64>,
    pub(crate) precision: Mat<f64>,
    /// log|Q|.
    pub(crate) log_det: f64,
    /// The covariates' effects, and then m.
    pub(crate) coefficients: Vec<f64>,
    pub(crate) uncertainty: Mat<f64>,
    pub(crate) scale: Scale,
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
            log_det: 0.0,
            coefficients: vec![0.0; width],
            uncertainty: Mat::zeros(width, width),
            scale: Scale::PLAIN,
            is_free: false,
            evidence: 0.0,
            gain: 0.0,
        }
    }

    pub(crate) fn set_covariance(&mut self, covariance: Mat<f64>) -> Result<()> {
        let factor = Cholesky::new(covariance.clone())?;
        (self.precision, self.log_det) = (factor.inverse(), factor.log_det());
        self.covariance = covariance;
        Ok(())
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
    pub fn scale(&self) -> Scale {
        self.scale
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
            coefficients: self.coefficients.clone(),
            uncertainty: entries(self.uncertainty.as_ref()).collect(),
            scale: self.scale,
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
        positive("the records' scale", parts.scale.square)?;
        positive("its degrees of freedom beyond 2", parts.scale.freedom - 2.0)?;
        let basis = Basis {
            nodes: parts.nodes.clone(),
            loadings: matrix("the loadings", &parts.loadings, parts.nodes.len(), size)?,
        };
        let mut own = Self {
            coefficients: parts.coefficients.clone(),
            uncertainty: matrix("the uncertainty", &parts.uncertainty, width, width)?,
            scale: parts.scale,
            is_free: parts.is_free,
            evidence: parts.evidence,
            gain: parts.gain,
            ..Self::plain(base, basis, width - size)
        };
        Cholesky::new(own.uncertainty.clone())?;
        own.set_covariance(matrix("the covariance", &parts.covariance, size, size)?)?;
        Ok(own)
    }
}

spectral_core::debug_with!(Population, |own| { base: own.base, features: own.basis.size(), scale: own.scale });
