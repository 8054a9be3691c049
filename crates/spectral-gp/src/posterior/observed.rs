//! New observations of one Gaussian function, seen through a family and a transform.

use std::f64::consts::PI;
use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{
    check_equal, check_finite, check_non_negative, check_rows, positive, require,
};
use spectral_core::{Error, Generator, Result};

use super::marginal::Marginal;
use super::moments::Conditional;
use super::predict::Prediction;
use crate::observations::family::{Family, Support};
use crate::observations::{PointMass, Resolved, Side, Transform, Warping};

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
    /// Any map from y, and which of the built-in ones it is.
    warping: Option<Arc<dyn Warping>>,
    transform: Transform,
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
            warping: None,
            transform: Transform::None,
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
        let own = Resolved(transform, positive("the resolution", resolution)?);
        Ok(Self {
            transform,
            warping: (transform != Transform::None).then(|| Arc::new(own) as _),
            ..self
        })
    }

    pub fn warped(self, warping: Arc<dyn Warping>) -> Result<Self> {
        self.require_real()?;
        if self.warping.is_some() {
            return Err(Error::Unsupported("the values have a transform already"));
        }
        Ok(Self {
            warping: Some(warping),
            ..self
        })
    }

    fn apply(&self, y: f64) -> f64 {
        self.warping.as_ref().map_or(y, |own| own.apply(y))
    }

    fn invert(&self, z: f64) -> f64 {
        self.warping.as_ref().map_or(z, |own| own.invert(z))
    }

    /// The least and the greatest value that it can come near.
    pub fn range(&self) -> [f64; 2] {
        /// A map that goes beyond this has only been cut to stay finite.
        const ENDLESS: f64 = 1e70;
        match self.support() {
            Support::Real => [f64::NEG_INFINITY, f64::INFINITY].map(|end| {
                Some(self.invert(end))
                    .filter(|own| own.abs() < ENDLESS)
                    .unwrap_or(end)
            }),
            Support::Binary => [0.0, 1.0],
            _ => [0.0, f64::INFINITY],
        }
    }

    fn conditional(&self) -> Conditional<'_> {
        Conditional::new(
            self.family.as_deref(),
            self.warping.as_deref(),
            self.transform,
        )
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
        self.is_gaussian_if_tame() && self.wild.is_none()
    }

    pub fn is_gaussian_if_tame(&self) -> bool {
        self.family.is_none() && self.warping.is_none()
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
        self.apply(y).is_finite()
    }

    /// The probability up to y.
    pub fn cumulative(&self, point: usize, y: f64) -> f64 {
        if self.allows(y) {
            self.cumulative_at(self.marginal(point), self.apply(y))
        } else {
            f64::from(y > self.invert(0.0))
        }
    }

    /// The probability of more than y, or with `Side::Below`, of less.
    pub fn beyond(&self, point: usize, y: f64, side: Side) -> f64 {
        let ([low, high], marginal) = (self.range(), self.marginal(point));
        match side {
            Side::Below if y <= low => 0.0,
            Side::Below if self.support().is_discrete() => marginal.cumulative(y.ceil() - 1.0),
            Side::Below => self.cumulative(point, y),
            _ if y >= high => 0.0,
            _ if self.allows(y) => self.above_at(marginal, self.apply(y)),
            _ => 1.0,
        }
    }

    fn above_at(&self, marginal: Marginal, z: f64) -> f64 {
        match self.support() {
            Support::Real => self.cumulative_at(
                Marginal {
                    mean: -marginal.mean,
                    ..marginal
                },
                -z,
            ),
            _ => marginal.above(z),
        }
    }

    /// The probabilities of y or less, and of y or more.
    pub fn tails(&self, point: usize, y: f64) -> [f64; 2] {
        let marginal = self.marginal(point);
        match self.warping.as_ref().and_then(|own| own.point_mass(y)) {
            Some(PointMass {
                side: Side::Below,
                edge,
                ..
            }) => [self.cumulative_at(marginal, edge), 1.0],
            Some(PointMass { edge, .. }) => [1.0, self.above_at(marginal, edge)],
            None if self.support().lacks_noise() => [
                self.cumulative(point, y),
                1.0 - self.beyond(point, y, Side::Below),
            ],
            None => [
                self.cumulative(point, y),
                self.beyond(point, y, Side::Above),
            ],
        }
    }

    /// Draws an observation in place of each of a column's deviations of the function. Their variances take a factor.
    pub fn observe(&self, values: &mut [f64], factor: f64, rng: &mut Generator) {
        /// A logarithm is cut to this, so that squares stay finite.
        const LARGEST_LOG: f64 = 170.0;
        let root = factor.sqrt();
        for (point, value) in values.iter_mut().enumerate() {
            let f = self.mean[point] + root * *value;
            *value = match &self.family {
                Some(family) if self.support().lacks_noise() => {
                    family.draw(f.min(LARGEST_LOG), rng)
                }
                family => {
                    let noise = match family {
                        Some(own) => own.draw(0.0, rng),
                        None => rng.normal(),
                    };
                    self.invert(f + root * self.noise[point].sqrt() * noise)
                }
            };
        }
    }

    pub fn moments(&self) -> Prediction {
        let conditional = self.conditional();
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
        let conditional = self.conditional();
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
            return self.invert(own);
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
        self.invert(high)
    }

    pub fn log_density_at(&self, marginal: Marginal, y: f64) -> f64 {
        if let Some(PointMass { side, edge, width }) =
            self.warping.as_ref().and_then(|own| own.point_mass(y))
        {
            let probability = match side {
                Side::Below => self.cumulative_at(marginal, edge),
                _ => self.above_at(marginal, edge),
            };
            // So far out that the probability underflows, the density at the edge is all but the whole of its logarithm.
            let log = if probability > 0.0 {
                probability.ln()
            } else {
                marginal.log_density(edge)
            };
            return log - width.ln();
        }
        let z = self.apply(y);
        let mut log = marginal.log_density(z);
        if let Some(Wild { share, scale }) = self.wild {
            let tame = log + (-share).ln_1p();
            let wild = (share / (PI * scale)).ln() - ((z - marginal.mean) / scale).powi(2).ln_1p();
            log = tame.max(wild) + (-(tame - wild).abs()).exp().ln_1p();
        }
        log + self
            .warping
            .as_ref()
            .map_or(0.0, |own| own.derivative(y).ln())
    }

    pub fn check(&self, y: &[f64]) -> Result<()> {
        check_equal("values, one for each point", self.mean.len(), y.len())?;
        self.support().check("y", y)?;
        self.transform.check("y", y)?;
        check_rows(
            "y",
            y.iter().copied(),
            |y| self.allows(y),
            "must lie within its bounds",
        )?;
        if self.support() == Support::Real {
            for (variance, noise) in self.variance.iter().zip(&self.noise) {
                positive("a predictive variance", variance + noise)?;
            }
        }
        Ok(())
    }
}
