//! New observations of one Gaussian function, seen through a family and a transform.

use std::f64::consts::PI;
use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{check_equal, check_finite, check_non_negative, positive, require};
use spectral_core::{Error, Result};

use super::marginal::Marginal;
use super::moments::Conditional;
use super::predict::Prediction;
use crate::observations::Transform;
use crate::observations::family::{Family, Support};

/// Bisections of the range in which a quantile with wild rows lies.
const BISECTIONS: usize = 50;

/// The share of observations that are wild, and the scale of their errors.
#[derive(Clone, Copy, Debug)]
struct Wild {
    share: f64,
    scale: f64,
}

#[derive(Clone)]
pub(super) struct Observed {
    family: Option<Arc<dyn Family>>,
    /// Of the function, with any log exposure.
    pub mean: Vec<f64>,
    pub variance: Vec<f64>,
    /// The square of the noise's scale.
    noise: Vec<f64>,
    transform: Transform,
    resolution: f64,
    ceiling: Option<f64>,
    wild: Option<Wild>,
}

impl Observed {
    pub fn new(
        family: Option<Arc<dyn Family>>,
        function: Prediction,
        exposure: Option<&[f64]>,
    ) -> Result<Self> {
        let Prediction {
            mut mean,
            variance,
            variance_obs: mut noise,
        } = function;
        check_equal("variances, one for each mean", mean.len(), variance.len())?;
        check_equal("variances, one for each mean", mean.len(), noise.len())?;
        check_finite("a mean", &mean, 1)?;
        check_non_negative("a variance", &variance)?;
        check_non_negative("a variance", &noise)?;
        noise
            .iter_mut()
            .zip(&variance)
            .for_each(|(noise, variance)| *noise = (*noise - variance).max(0.0));
        if let Some(exposure) = exposure {
            if !family
                .as_ref()
                .is_some_and(|family| family.support().has_log_link())
            {
                return Err(Error::Unsupported("an exposure needs a family of counts"));
            }
            check_equal("exposures, one for each mean", mean.len(), exposure.len())?;
            mean.iter_mut()
                .zip(exposure)
                .for_each(|(mean, exposure)| *mean += exposure.ln());
            check_finite("the log of an exposure", &mean, 1)?;
        }
        Ok(Self {
            family,
            mean,
            variance,
            noise,
            transform: Transform::None,
            resolution: 0.0,
            ceiling: None,
            wild: None,
        })
    }

    pub fn support(&self) -> Support {
        self.family
            .as_ref()
            .map_or(Support::Real, |family| family.support())
    }

    fn require_real(&self) -> Result<()> {
        match self.support() {
            Support::Real => Ok(()),
            _ => Err(Error::Unsupported(
                "only real values have known errors, transforms and wild rows",
            )),
        }
    }

    pub fn with_sigma(mut self, sigma: &[f64]) -> Result<Self> {
        self.require_real()?;
        check_equal("errors, one for each point", self.noise.len(), sigma.len())?;
        check_non_negative("sigma", sigma)?;
        self.noise
            .iter_mut()
            .zip(sigma)
            .for_each(|(noise, sigma)| *noise += sigma.min(1e150).powi(2));
        Ok(self)
    }

    pub fn transformed(self, transform: Transform, resolution: f64) -> Result<Self> {
        self.require_real()?;
        Ok(Self {
            transform,
            resolution: positive("the resolution", resolution)?,
            ..self
        })
    }

    pub fn with_wild(self, share: f64, scale: f64) -> Result<Self> {
        self.require_real()?;
        require(
            "the share of wild rows",
            share,
            (0.0..1.0).contains(&share),
            "must be from 0 to below 1",
        )?;
        Ok(Self {
            wild: Some(Wild {
                share,
                scale: positive("their scale", scale)?,
            }),
            ..self
        })
    }

    pub fn with_ceiling(self, ceiling: f64) -> Self {
        Self {
            ceiling: Some(ceiling),
            ..self
        }
    }

    pub fn marginal(&self, point: usize) -> Marginal<'_> {
        Marginal {
            family: self.family.as_deref(),
            mean: self.mean[point],
            sd: self.variance[point].sqrt(),
            noise: self.noise[point].sqrt(),
        }
    }

    /// Whether observations are Gaussian as they stand.
    pub fn is_gaussian(&self) -> bool {
        self.family.is_none() && self.transform == Transform::None && self.wild.is_none()
    }

    /// The same with every variance multiplied.
    pub fn widened(&self, factor: f64) -> Self {
        let scaled = |values: &[f64]| values.iter().map(|value| factor * value).collect();
        Self {
            variance: scaled(&self.variance),
            noise: scaled(&self.noise),
            ..self.clone()
        }
    }

    pub fn without_wild(&self) -> Self {
        Self {
            wild: None,
            ..self.clone()
        }
    }

    /// Whether it can give this value.
    pub fn allows(&self, y: f64) -> bool {
        self.transform.apply(y).is_finite()
    }

    /// The probability up to y.
    pub fn cumulative(&self, point: usize, y: f64) -> f64 {
        if self.allows(y) {
            self.cumulative_at(self.marginal(point), self.transform.apply(y))
        } else {
            0.0
        }
    }

    pub fn moments(&self) -> Prediction {
        let conditional = Conditional::new(self.family.as_deref(), self.transform);
        let all = (0..self.mean.len())
            .into_par_iter()
            .map(|point| conditional.moments(self.marginal(point), self.ceiling))
            .collect::<Vec<_>>();
        let [mean, variance, variance_obs] =
            [0, 1, 2].map(|index| all.iter().map(|moments| moments[index]).collect());
        Prediction {
            mean,
            variance,
            variance_obs,
        }
    }

    pub fn expected_at(&self, mut deviations: Mat<f64>) -> Result<Mat<f64>> {
        check_equal(
            "rows, one for each point",
            self.mean.len(),
            deviations.nrows(),
        )?;
        let conditional = Conditional::new(self.family.as_deref(), self.transform);
        for point in 0..self.mean.len() {
            let marginal = self.marginal(point);
            let given = conditional.given(marginal.noise);
            let cut = conditional.cut(marginal, self.ceiling);
            for value in deviations.row_mut(point).iter_mut() {
                *value = given((marginal.mean + *value).min(cut)).0;
            }
        }
        Ok(deviations)
    }

    /// The probability up to `z`, on the function's scale.
    fn cumulative_at(&self, marginal: Marginal, z: f64) -> f64 {
        let own = marginal.cumulative(z);
        self.wild.map_or(own, |Wild { share, scale }| {
            (1.0 - share) * own + share * (0.5 + ((z - marginal.mean) / scale).atan() / PI)
        })
    }

    pub fn quantile_at(&self, marginal: Marginal, probability: f64) -> f64 {
        let own = marginal.quantile(probability);
        let Some(wild) = self.wild else {
            return self.transform.invert(own);
        };
        // A mixture's quantile lies between those of its parts.
        let other = marginal.mean + wild.scale * (PI * (probability - 0.5)).tan();
        let mut low = own.min(other);
        let mut high = own.max(other);
        for _ in 0..BISECTIONS {
            let middle = 0.5 * (low + high);
            if self.cumulative_at(marginal, middle) < probability {
                low = middle
            } else {
                high = middle
            }
        }
        self.transform.invert(high)
    }

    pub fn log_density_at(&self, marginal: Marginal, y: f64) -> f64 {
        if self.transform == Transform::Sqrt && y < 0.5 * self.resolution {
            let edge = (0.5 * self.resolution).sqrt();
            let probability = self.cumulative_at(marginal, edge);
            // So far out that the probability underflows, the density at the edge is all but the whole of its logarithm.
            let log = if probability > 0.0 {
                probability.ln()
            } else {
                marginal.log_density(edge)
            };
            return log - self.resolution.ln();
        }
        let z = self.transform.apply(y);
        let mut log = marginal.log_density(z);
        if let Some(Wild { share, scale }) = self.wild {
            let tame = log + (-share).ln_1p();
            let wild = (share / (PI * scale)).ln() - ((z - marginal.mean) / scale).powi(2).ln_1p();
            log = tame.max(wild) + (-(tame - wild).abs()).exp().ln_1p();
        }
        log + self.transform.derivative(y, self.resolution).ln()
    }

    pub fn check(&self, y: &[f64]) -> Result<()> {
        check_equal("values, one for each point", self.mean.len(), y.len())?;
        self.support().check("y", y)?;
        self.transform.check("y", y)?;
        if self.support() == Support::Real {
            for (variance, noise) in self.variance.iter().zip(&self.noise) {
                positive("a predictive variance", variance + noise)?;
            }
        }
        Ok(())
    }
}
