//! Predictions, averaged over the draws of the parameters.

use spectral_gp::{Posterior, Predictive, Queries, Transform};

use super::member::Member;
use crate::error::Result;
use crate::family::FamilyKind;
use crate::specification::Scaled;

/// Under a logarithm, expected values are cut at this many times the largest value seen, where they are very uncertain.
pub(crate) const CEILING: f64 = 2.0;

/// Means and standard deviations in the data's units, one for each query.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Prediction {
    /// The mean of an observation. For two classes it is the probability of 1.
    pub mean: Vec<f64>,
    /// The standard deviation of the function, which is the expected value of an observation.
    pub sd: Vec<f64>,
    /// The standard deviation of a new observation. For a component or a slope it is `sd`.
    pub sd_obs: Vec<f64>,
}

impl Prediction {
    /// From means and variances, in units of `unit` about `offset`.
    pub(crate) fn new(mut moments: spectral_gp::Prediction, offset: f64, unit: f64) -> Self {
        moments
            .mean
            .iter_mut()
            .for_each(|mean| *mean = offset + unit * *mean);
        let variances = moments.variance.iter_mut().chain(&mut moments.variance_obs);
        variances.for_each(|variance| *variance = unit * variance.sqrt());
        Self {
            mean: moments.mean,
            sd: moments.variance,
            sd_obs: moments.variance_obs,
        }
    }

    pub(crate) fn into_moments(self) -> spectral_gp::Prediction {
        let squares = |sds: Vec<f64>| sds.into_iter().map(|sd| sd * sd).collect();
        let mut own = spectral_gp::Prediction::default();
        (own.mean, own.variance, own.variance_obs) =
            (self.mean, squares(self.sd), squares(self.sd_obs));
        own
    }
}

impl Member {
    /// The mean and variances over the parameters' draws, in the model's units.
    pub(super) fn averaged(
        &self,
        ask: impl Fn(&Posterior) -> spectral_core::Result<spectral_gp::Prediction>,
    ) -> Result<spectral_gp::Prediction> {
        let posteriors = self.posteriors()?;
        let ask =
            |posterior| ask(posterior).map_err(|error| self.specification.in_data_units(error));
        let add = |(count, all): (f64, _), posterior| {
            Ok((
                count + 1.0,
                spectral_gp::Prediction::mixture([(count, all), (1.0, ask(posterior)?)]),
            ))
        };
        let total: Result<_> = posteriors[1..]
            .iter()
            .try_fold((1.0, ask(&posteriors[0])?), add);
        Ok(total?.1)
    }

    /// The function, in the model's units.
    pub(super) fn function(&self, queries: &Queries) -> Result<spectral_gp::Prediction> {
        let scaled = self.specification.scaled(queries)?;
        let function = self.averaged(|posterior| posterior.predict(scaled.queries()?))?;
        Ok(self.with_doubtful_steps(function, &scaled))
    }

    pub(super) fn with_doubtful_steps(
        &self,
        mut function: spectral_gp::Prediction,
        scaled: &Scaled,
    ) -> spectral_gp::Prediction {
        for (size, shifted) in self.doubtful_steps(scaled) {
            for (point, share) in shifted.iter().enumerate() {
                let doubt = size * size * share * (1.0 - share);
                function.variance[point] += doubt;
                function.variance_obs[point] += doubt;
            }
        }
        function
    }

    /// For each step in a gap, its size in the model's units and the probability that each query lies after it.
    pub(super) fn doubtful_steps<'a>(
        &'a self,
        scaled: &'a Scaled,
    ) -> impl Iterator<Item = (f64, &'a [f64])> {
        let design = &self.specification.design;
        let first = design.width() - design.steps.len();
        design.gaps.iter().filter_map(move |gap| {
            Some((
                self.record.steps.get(gap.step)?.value / self.scaling().y_scale,
                &scaled.columns[first + gap.step][..],
            ))
        })
    }

    /// The observations that a prediction of the function gives.
    pub(super) fn observed(
        &self,
        function: spectral_gp::Prediction,
        exposure: Option<&[f64]>,
    ) -> Result<Predictive> {
        let scaling = self.scaling();
        let mut predictive = self
            .gp
            .predictive(scaling.in_warped_units(function), exposure)?;
        if scaling.warp.transform != Transform::None {
            predictive = predictive.transformed(scaling.warp.transform, scaling.warp.resolution)?;
        }
        if !self.is_linear() {
            let largest = self
                .rows
                .held()?
                .y()
                .iter()
                .copied()
                .fold(f64::NEG_INFINITY, f64::max);
            let least = if self.family().lacks_noise() {
                1.0
            } else {
                0.0
            };
            predictive = predictive.with_ceiling(CEILING * scaling.value(largest).max(least));
        }
        if !self.wild.is_empty() {
            predictive = predictive.with_wild(
                self.wild.len() as f64 / self.rows.count() as f64,
                self.record.wild_scale,
            )?;
        }
        Ok(predictive)
    }

    /// The distribution of new observations, but for the doubt about their scale.
    pub(super) fn plain_predictive(&self, queries: &Queries) -> Result<Predictive> {
        self.observed(self.function(queries)?, queries.exposure())
    }

    /// The function's mean at the best parameters alone, in y's units. It needs no variances, so it is quick.
    pub fn central(&self, queries: &Queries) -> Result<Vec<f64>> {
        let scaled = self.specification.scaled(queries)?;
        let mean = self.posteriors()?[0]
            .predict_mean(scaled.queries()?)
            .map_err(|error| self.specification.in_data_units(error))?;
        Ok(match self.family().lacks_noise() {
            true => {
                let zeros = vec![0.0; mean.len()];
                self.observed(
                    Prediction {
                        mean,
                        sd: zeros.clone(),
                        sd_obs: zeros,
                    }
                    .into_moments(),
                    None,
                )?
                .moments()
                .mean
            }
            false => mean
                .into_iter()
                .map(|own| self.scaling().value(own))
                .collect(),
        })
    }

    pub fn predictive(&self, queries: &Queries) -> Result<Predictive> {
        Ok(self
            .plain_predictive(queries)?
            .with_uncertain_scale(self.estimate.scale_doubt)?)
    }

    pub fn predict<'a>(&self, x: impl Into<Queries<'a>>) -> Result<Prediction> {
        let queries = x.into();
        self.in_own_units(self.function(&queries)?, queries.exposure())
    }

    /// From a prediction of the function to one in y's units.
    pub(super) fn in_own_units(
        &self,
        function: spectral_gp::Prediction,
        exposure: Option<&[f64]>,
    ) -> Result<Prediction> {
        if self.is_linear() && self.family() == FamilyKind::Gaussian && exposure.is_none() {
            let scaling = self.scaling();
            return Ok(Prediction::new(function, scaling.y_center, scaling.y_scale));
        }
        Ok(Prediction::new(
            self.observed(function, exposure)?.moments(),
            0.0,
            1.0,
        ))
    }
}
