use faer::{Mat, MatRef};
use spectral_core::Result;
use spectral_core::internal::{add_product, check_equal, positive, product};
use spectral_features::Summary;

use crate::likelihood::Source;
use crate::solvers::weights::{RowSums, WeightFit};
use crate::trend::{TrendBasis, TrendFit};
use crate::{Gp, Trend};

/// The marginal likelihood as a function of a factor C, where the coefficients of a summary's D waves have the
/// covariance CCᵀ. With r columns in C, one evaluation costs O(D²r) however many rows were summarised.
pub struct FactorLikelihood {
    gram: Mat<f64>,
    projections: Mat<f64>,
    sums: RowSums,
    basis: TrendBasis,
    log_prior: f64,
}

/// The value and gradient of a [`FactorLikelihood`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FactorGradient {
    /// The log marginal likelihood.
    pub value: f64,
    /// Its gradient with respect to C.
    pub factor: Mat<f64>,
    /// Its derivative with respect to log `noise_sd`.
    pub log_noise_sd: f64,
}

impl FactorLikelihood {
    /// The likelihood of the summarised rows, with a trend integrated out.
    pub fn new(summary: &Summary, trend: Trend) -> Result<Self> {
        let source = Source::from_summary(&Gp::from_features(summary.basis().clone()).trend(trend), summary)?;
        let (projections, sums) = RowSums::from_summary(summary, &source.basis);
        Ok(Self { gram: summary.gram()?, projections, sums, basis: source.basis, log_prior: source.log_prior })
    }

    /// Its value and gradient.
    pub fn evaluate(&self, factor: MatRef<f64>, noise_sd: f64) -> Result<FactorGradient> {
        check_equal("rows of the factor, one for each wave", self.gram.nrows(), factor.nrows())?;
        let (half, noise) = (product(self.gram.as_ref(), factor), positive("noise_sd", noise_sd)?.powi(2));
        let projections = product(factor.transpose(), self.projections.as_ref());
        let fit = WeightFit::new(product(factor.transpose(), half.as_ref()), projections.as_ref(), &self.sums, noise)?;
        let (trend, inverse) = (TrendFit::new(&self.basis, &fit.moments)?, fit.factor.inverse());
        // ∂L/∂C = a(Cᵀa)ᵀ − WC, where Cᵀa is the weights' mean and WC = GCA⁻¹.
        let a = trend.combine((&self.projections - product(half.as_ref(), fit.weights.as_ref())).as_ref()) / noise;
        let mut gradient = product(a.as_ref(), trend.combine(fit.weights.as_ref()).transpose());
        add_product(gradient.as_mut(), -1.0, half.as_ref(), inverse.as_ref());
        Ok(FactorGradient {
            value: trend.log_likelihood + self.log_prior,
            factor: gradient,
            log_noise_sd: fit.noise_gradient(&trend, &inverse),
        })
    }
}
