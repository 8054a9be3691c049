//! The distribution of new observations.

use std::f64::consts::PI;
use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::internal::{
    add_scaled, check_equal, check_finite, check_non_negative, positive, require,
};
use spectral_core::{Error, Result};

use super::marginal::Marginal;
use super::moments::Conditional;
use super::predict::Prediction;
use super::scores::Scores;
use crate::observations::Transform;
use crate::observations::family::{Family, Support, normal_quantile};

/// The continuous ranked probability score is summed between this quantile and its opposite: over each count if there
/// are no more than the second number, and otherwise over the third number of cells.
const CRPS_TAIL: f64 = 5e-4;
const CRPS_COUNTS: f64 = 100.0;
const CRPS_CELLS: u32 = 48;
/// How a row's density changes with the function's mean is measured over this share of its deviation.
const TILT_STEP: f64 = 0.3;
/// Bisections of the range in which a quantile with wild rows lies.
const BISECTIONS: usize = 50;

/// The share of observations that are wild, and the scale of their errors.
#[derive(Clone, Copy, Debug)]
struct Wild {
    share: f64,
    scale: f64,
}

/// The distribution of a new observation at each of some points: a Gaussian function, seen through a family and a transform.
///
/// Densities and quantiles are integrated over the function, to about five digits.
#[derive(Clone)]
pub struct Predictive {
    family: Option<Arc<dyn Family>>,
    /// Of the function, with any log exposure.
    mean: Vec<f64>,
    variance: Vec<f64>,
    /// The square of the noise's scale.
    noise: Vec<f64>,
    transform: Transform,
    resolution: f64,
    ceiling: Option<f64>,
    wild: Option<Wild>,
}

fn check_level(probability: f64) -> Result<()> {
    require(
        "a quantile's level",
        probability,
        probability > 0.0 && probability < 1.0,
        "must lie between 0 and 1",
    )
}

impl Predictive {
    pub(super) fn new(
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

    fn support(&self) -> Support {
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

    /// Widens each point's noise by a known error, on the function's scale.
    ///
    /// # Errors
    /// Unless the values are real, and each point has an error that is finite and not negative.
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

    /// The distribution of y, for a model that was fitted to its transform.
    ///
    /// Under a square root zero has a probability, which is spread over the `resolution` to which y is recorded.
    ///
    /// # Errors
    /// Unless the values are real and the resolution is positive.
    pub fn transformed(self, transform: Transform, resolution: f64) -> Result<Self> {
        self.require_real()?;
        Ok(Self {
            transform,
            resolution: positive("the resolution", resolution)?,
            ..self
        })
    }

    /// Lets a share of the observations be wild, with Cauchy errors of this scale on the function's. They enter the
    /// densities and quantiles. The moments and the ranked probability score remain those of the rest.
    ///
    /// # Errors
    /// Unless the values are real, the share is below 1 and the scale is positive.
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

    /// Under a logarithm, cuts the expected value at this size in y's units, or at 20 times its median if that is more.
    /// That keeps the moments of a very uncertain function to the size of the data. Densities and quantiles are unchanged.
    #[must_use]
    pub fn with_ceiling(self, ceiling: f64) -> Self {
        Self {
            ceiling: Some(ceiling),
            ..self
        }
    }

    fn marginal(&self, point: usize) -> Marginal<'_> {
        Marginal {
            family: self.family.as_deref(),
            mean: self.mean[point],
            sd: self.variance[point].sqrt(),
            noise: self.noise[point].sqrt(),
        }
    }

    fn each<T: Send>(&self, job: impl Fn(usize, Marginal) -> T + Sync) -> Vec<T> {
        (0..self.mean.len())
            .into_par_iter()
            .map(|point| job(point, self.marginal(point)))
            .collect()
    }

    /// In y's units: the mean of an observation, the variance of its expected value, and its own variance.
    ///
    /// Where heavy tails leave a moment without a value, the noise is cut at its 0.1% and 99.9% quantiles.
    pub fn moments(&self) -> Prediction {
        let conditional = Conditional::new(self.family.as_deref(), self.transform);
        let all = self.each(|_, marginal| conditional.moments(marginal, self.ceiling));
        let [mean, variance, variance_obs] =
            [0, 1, 2].map(|index| all.iter().map(|moments| moments[index]).collect());
        Prediction {
            mean,
            variance,
            variance_obs,
        }
    }

    /// The expected observation, if the function lay this far from its mean. There is a row for each point.
    ///
    /// # Errors
    /// If the number of rows differs.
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

    fn quantile_at(&self, marginal: Marginal, probability: f64) -> f64 {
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

    /// The value that an observation stays at or below with this probability, at each point.
    ///
    /// # Errors
    /// Unless the probability lies strictly between 0 and 1.
    pub fn quantiles(&self, probability: f64) -> Result<Vec<f64>> {
        check_level(probability)?;
        Ok(self.each(|_, marginal| self.quantile_at(marginal, probability)))
    }

    /// The same for the expected value of an observation, which the function's uncertainty alone spreads.
    ///
    /// # Errors
    /// As [`quantiles`](Self::quantiles).
    pub fn quantiles_of_expected(&self, probability: f64) -> Result<Vec<f64>> {
        check_level(probability)?;
        let z = normal_quantile(probability);
        let deviations = Mat::from_fn(self.mean.len(), 1, |point, _| {
            z * self.variance[point].sqrt()
        });
        Ok(self.expected_at(deviations)?.col_as_slice(0).to_vec())
    }

    fn log_density_at(&self, marginal: Marginal, y: f64) -> f64 {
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

    fn check(&self, y: &[f64]) -> Result<()> {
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

    /// The log density of one value at each point. For counts and classes it is the log probability.
    ///
    /// # Errors
    /// If a value is one that the model cannot give, or a variance is zero.
    pub fn log_densities(&self, y: &[f64]) -> Result<Vec<f64>> {
        self.check(y)?;
        Ok(self.each(|point, marginal| self.log_density_at(marginal, y[point])))
    }

    /// The probability of at most one value at each point.
    ///
    /// # Errors
    /// If a value is not finite, or their number differs.
    pub fn cumulative(&self, y: &[f64]) -> Result<Vec<f64>> {
        check_equal("values, one for each point", self.mean.len(), y.len())?;
        check_finite("y", y, 1)?;
        Ok(
            self.each(|point, marginal| match self.transform.apply(y[point]) {
                z if z.is_finite() => self.cumulative_at(marginal, z),
                _ => 0.0,
            }),
        )
    }

    /// ∫ (F(t) − [y ≤ t])² dt.
    fn crps(&self, marginal: Marginal, y: f64) -> f64 {
        let [low, high] =
            [CRPS_TAIL, 1.0 - CRPS_TAIL].map(|probability| marginal.quantile(probability));
        let edges: Vec<f64> = if marginal.support().is_discrete() && high - low <= CRPS_COUNTS {
            (0..=(high - low) as u32)
                .map(|count| low + f64::from(count))
                .collect()
        } else {
            // The cells are narrowest about the median.
            let middle = marginal.quantile(0.5);
            let unit = ((high - low) / 20.0).max(f64::MIN_POSITIVE);
            let [from, to] = [low, high].map(|end| ((end - middle) / unit).asinh());
            let edge = |cell: u32| {
                middle
                    + unit * (from + (to - from) * f64::from(cell) / f64::from(CRPS_CELLS)).sinh()
            };
            (0..=CRPS_CELLS).map(edge).collect()
        };
        let cell = |pair: &[f64]| {
            let below = marginal.cumulative(0.5 * (pair[0] + pair[1]));
            let [start, end] = [pair[0], pair[1]].map(|z| self.transform.invert(z));
            let split = y.max(start).min(end);
            below * below * (split - start) + (1.0 - below).powi(2) * (end - split)
        };
        let outside = (self.transform.invert(low) - y)
            .max(y - self.transform.invert(high))
            .max(0.0);
        outside + edges.windows(2).map(cell).sum::<f64>()
    }

    /// Scores one value at each point. The errors are those of the mean, and the interval is between two quantiles.
    ///
    /// # Errors
    /// If there are no points, and as [`log_densities`](Self::log_densities).
    pub fn scores(&self, y: &[f64]) -> Result<Scores> {
        let moments = self.moments();
        if self.family.is_none() && self.transform == Transform::None && self.wild.is_none() {
            return Scores::new(y, &moments.mean, &moments.variance_obs);
        }
        self.check(y)?;
        let errors = Scores::new(y, &moments.mean, &vec![1.0; y.len()])?;
        let terms = self.each(|point, marginal| {
            let y = y[point];
            let interval = self.quantile_at(marginal, 0.025)..=self.quantile_at(marginal, 0.975);
            [
                -self.log_density_at(marginal, y),
                self.crps(marginal, y),
                f64::from(interval.contains(&y)),
            ]
        });
        let [nlpd, crps, coverage95] = [0, 1, 2]
            .map(|index| terms.iter().map(|terms| terms[index]).sum::<f64>() / y.len() as f64);
        Ok(Scores {
            nlpd,
            crps,
            coverage95,
            ..errors
        })
    }

    /// The negative log density of all of `y` together, divided by their number, given the function's `covariance`.
    ///
    /// Each value is scored given those before it, with the function kept Gaussian by matching its moments. For Gaussian
    /// noise that is exact.
    ///
    /// # Errors
    /// If the covariance has another size or is singular, and as [`log_densities`](Self::log_densities).
    pub fn joint_nlpd(&self, y: &[f64], mut covariance: Mat<f64>) -> Result<f64> {
        self.check(y)?;
        check_equal("rows of the covariance", y.len(), covariance.nrows())?;
        check_equal("columns of the covariance", y.len(), covariance.ncols())?;
        let mut mean = self.mean.clone();
        let mut total = 0.0;
        for point in 0..y.len() {
            let variance = covariance[(point, point)].max(0.0);
            let marginal = Marginal {
                mean: mean[point],
                sd: variance.sqrt(),
                ..self.marginal(point)
            };
            let step = TILT_STEP * marginal.sd;
            let at = |shift: f64| {
                self.log_density_at(
                    Marginal {
                        mean: marginal.mean + shift,
                        ..marginal
                    },
                    y[point],
                )
            };
            let center = at(0.0);
            total -= center;
            if step > 0.0 {
                let [below, above] = [-step, step].map(at);
                let curvature =
                    ((2.0 * center - below - above) / (step * step)).min(variance.recip());
                let shared = covariance.col_as_slice(point).to_vec();
                add_scaled(
                    &mut mean[point..],
                    (above - below) / (2.0 * step),
                    &shared[point..],
                );
                for later in point + 1..y.len() {
                    add_scaled(
                        &mut covariance.col_as_slice_mut(later)[later..],
                        -curvature * shared[later],
                        &shared[later..],
                    );
                }
            }
        }
        Some(total / y.len() as f64)
            .filter(|nlpd| nlpd.is_finite())
            .ok_or(Error::NotPositiveDefinite)
    }
}

spectral_core::debug_with!(Predictive, |predictive| { points: predictive.mean.len(), transform: predictive.transform });
