use std::sync::Arc;

use faer::MatRef;
use spectral_core::{Domain, FeatureMap, Kernel, Points, Result, Structure, Trainable};
use spectral_features::FourierBasis;
use spectral_features::waves::{Factor, WaveWeights};

use crate::planning::{Accuracy, Purpose};

/// A Gaussian process before any data.
///
/// Every prior is a kernel, so every solver can take it. It may offer the same covariance in other forms too, which
/// some solvers use to go faster. All its forms have the prior's own parameters.
pub trait Prior: Trainable {
    /// Its covariance, with any state-space form.
    fn kernel(&self) -> &dyn Kernel;

    /// Where it is defined, or `None` if everywhere.
    fn domain(&self) -> Option<&Domain> {
        None
    }

    /// Its form as features with independent standard normal weights, if it has one.
    fn feature_form(&self) -> Option<&dyn FeatureForm> {
        None
    }

    /// Its form as waves with Gaussian coefficients, if it has one.
    fn wave_form(&self) -> Option<&dyn WaveForm> {
        None
    }

    /// A prior with the same parameters to use in its place, as a density gives itself on a grid. The default is none.
    ///
    /// # Errors
    /// If the prior is invalid, or cannot be planned for this request.
    fn plan(&self, _request: &Request) -> Result<Option<Box<dyn Prior>>> {
        Ok(None)
    }

    /// For a prior that came from [`plan`](Self::plan), its error in the kernel then, relative to the variance.
    ///
    /// If that is above zero, training moves the parameters a little at a time and plans again.
    fn planned_error(&self) -> f64 {
        0.0
    }

    /// That error at its present parameters.
    ///
    /// # Errors
    /// If the prior is invalid at its present parameters.
    fn present_error(&self) -> Result<f64> {
        Ok(self.planned_error())
    }
}

/// What a [`Prior`] is planned for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// A box that holds the rows, with a width on every axis.
    pub domain: &'a Domain,
    /// If the rows are known only by a summary, its waves.
    pub summary_basis: Option<&'a FourierBasis>,
    /// What the plan is for.
    pub purpose: Purpose,
    /// How close it must be.
    pub accuracy: Accuracy,
}

impl<'a> Request<'a> {
    /// For rows that are at hand.
    pub fn new(domain: &'a Domain, purpose: Purpose, accuracy: Accuracy) -> Self {
        Self {
            domain,
            summary_basis: None,
            purpose,
            accuracy,
        }
    }
}

/// The prior that stands for this one: its [plan](Prior::plan), or else itself.
///
/// # Errors
/// If the prior is invalid, or cannot be planned for this request.
pub fn planned(prior: &Arc<dyn Prior>, request: &Request) -> Result<Arc<dyn Prior>> {
    let Some(planned) = prior.plan(request)? else {
        return Ok(prior.clone());
    };
    // As a kernel it could only give NaN, so this is where an invalid density is named.
    if let Some(waves) = planned.wave_form() {
        waves.factor()?;
    }
    Ok(planned.into())
}

/// f(x) = φ(x)·z, with standard normal z.
pub trait FeatureForm {
    /// φ.
    fn map(&self) -> &dyn FeatureMap;

    /// Adds ∂L/∂θ to `gradient`, from ∂L/∂Φ at some points.
    fn add_feature_gradient(&self, x: Points, weights: MatRef<f64>, gradient: &mut [f64]);
}

/// f(x) = (the waves of a basis at x) · Cz, with standard normal z.
pub trait WaveForm {
    /// The waves, which must not depend on the parameters. They hold on the basis's domain. If the prior is defined
    /// beyond that, the process there is taken to be uncorrelated with the rows.
    fn basis(&self) -> &FourierBasis;

    /// C.
    ///
    /// # Errors
    /// If the prior is invalid at its present parameters.
    fn factor(&self) -> Result<&Factor>;

    /// The kind of weights that [`add_wave_gradient`](Self::add_wave_gradient) takes: diagonal, dense or factored.
    fn structure(&self) -> Structure;

    /// Adds ∂L/∂θ to `gradient`, from the derivative of L with respect to the coefficients' covariance.
    ///
    /// # Errors
    /// If the weights are of another kind.
    fn add_wave_gradient(&self, weights: &WaveWeights, gradient: &mut [f64]) -> Result<()>;
}
