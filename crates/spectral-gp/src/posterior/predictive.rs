//! The distribution of new observations.

use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{check_equal, check_finite, positive, require};
use spectral_core::internal::log_sum_exp;

use spectral_core::{Error, Generator, Result};

use super::circle::{turns, wrapped, wrapped_variance};
use super::observed::Observed;
use super::predict::Prediction;

use crate::observations::family::{Family, normal_cumulative, normal_quantile};
use crate::observations::{Side, Transform, Warping};

/// A mixture's quantile is found to this in its standard score, in at most so many steps.
const QUANTILE_TOLERANCE: f64 = 1e-7;
const QUANTILE_STEPS: usize = 100;
/// A mixture's expected values are tabulated at this many standard scores on each side of zero, so far apart.
const EXPECTED_NODES: usize = 50;
const EXPECTED_STEP: f64 = 0.1;
/// The three-point Gauss-Hermite rule.
const SCALE_NODES: [(f64, f64); 3] = [
    (-1.732_050_807_568_877, 1.0 / 6.0),
    (0.0, 2.0 / 3.0),
    (1.732_050_807_568_877, 1.0 / 6.0),
];

/// The distribution of a new observation at each of some points: a Gaussian function, seen through a family and a
/// transform, or a [mixture](Self::mixture) of such.
///
/// Densities and quantiles are integrated over the function, to about five digits.
#[derive(Clone)]
pub struct Predictive {
    /// With weights that sum to 1.
    pub(super) members: Vec<(f64, Observed)>,
    /// For angles, the period that the members are wound round.
    pub(super) period: Option<f64>,
}

fn check_level(probability: f64) -> Result<()> {
    require(
        "a quantile's level",
        probability,
        probability > 0.0 && probability < 1.0,
        "must lie between 0 and 1",
    )
}

/// Where a distribution function reaches a probability, between two values that enclose it, by the Illinois method.
fn solve(cumulative: impl Fn(f64) -> f64, probability: f64, low: f64, high: f64) -> f64 {
    let target = normal_quantile(probability);
    let at = |y: f64| {
        (
            y,
            normal_quantile(cumulative(y).clamp(1e-300, 1.0 - f64::EPSILON)) - target,
        )
    };
    let mut other = at(low);
    let mut last = at(high);
    if other.1 >= 0.0 {
        return low;
    }
    for _ in 0..QUANTILE_STEPS {
        if last.1.abs() < QUANTILE_TOLERANCE || last.1 * other.1 >= 0.0 {
            break;
        }
        let next = at(last.0 - last.1 * (last.0 - other.0) / (last.1 - other.1));
        if next.1 * last.1 > 0.0 {
            other.1 *= 0.5
        } else {
            other = last
        }
        last = next;
    }
    last.0
}

fn ends(values: impl Iterator<Item = f64>) -> (f64, f64) {
    values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), value| {
        (low.min(value), high.max(value))
    })
}

impl Predictive {
    pub(super) fn new(
        family: Option<Arc<dyn Family>>,
        function: Prediction,
        exposure: Option<&[f64]>,
    ) -> Result<Self> {
        Ok(Self {
            members: vec![(1.0, Observed::new(family, function, exposure)?)],
            period: None,
        })
    }

    /// Gaussian observations with these moments.
    ///
    /// # Errors
    /// If the lengths differ, or a value is not finite.
    pub fn gaussian(moments: Prediction) -> Result<Self> {
        Self::new(None, moments, None)
    }

    /// The average of distributions for the same points, with weights in proportion to those given.
    ///
    /// # Errors
    /// If there are none, a weight is not positive, their points differ in number, or only some are of real values.
    pub fn mixture(parts: Vec<(f64, Self)>) -> Result<Self> {
        let total = positive(
            "the sum of the weights",
            parts.iter().map(|part| part.0).sum(),
        )?;
        let period = parts[0].1.period;
        if parts.iter().any(|own| own.1.period != period) {
            return Err(Error::Unsupported(
                "angles mix only with angles of their period",
            ));
        }
        let mut members: Vec<(f64, Observed)> = Vec::new();
        for (weight, part) in parts {
            let weight = positive("a weight", weight)? / total;
            members.extend(
                part.members
                    .into_iter()
                    .map(|(own, member)| (weight * own, member)),
            );
        }
        let mixture = Self { members, period };
        for (_, member) in &mixture.members {
            check_equal("points in each part", mixture.points(), member.mean.len())?;
            if member.support().is_discrete() != mixture.is_discrete() {
                return Err(Error::Unsupported(
                    "counts or classes cannot be mixed with real values",
                ));
            }
        }
        Ok(mixture)
    }

    pub(super) fn points(&self) -> usize {
        self.members[0].1.mean.len()
    }

    /// Whether its values are counts or classes.
    pub fn is_discrete(&self) -> bool {
        self.members[0].1.support().is_discrete()
    }

    /// Whether it is made of Gaussians, but for any wild rows.
    pub fn is_gaussian(&self) -> bool {
        self.period.is_none() && self.members.iter().all(|own| own.1.is_gaussian_if_tame())
    }

    /// The ends of the range that its values lie in. They may be infinite.
    pub fn range(&self) -> [f64; 2] {
        self.period.map_or_else(
            || ends(self.members.iter().flat_map(|own| own.1.range())).into(),
            |period| [0.0, period],
        )
    }

    pub(super) fn only(&self) -> Result<&Observed> {
        match &self.members[..] {
            [(_, only)] => Ok(only),
            _ => Err(Error::Unsupported("a mixture has no one function")),
        }
    }

    pub(super) fn changed(self, change: impl Fn(Observed) -> Result<Observed>) -> Result<Self> {
        let members = self
            .members
            .into_iter()
            .map(|(weight, member)| Ok((weight, change(member)?)));
        Ok(Self {
            members: members.collect::<Result<_>>()?,
            period: self.period,
        })
    }

    pub(super) fn each<T: Send>(&self, job: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
        (0..self.points()).into_par_iter().map(job).collect()
    }

    /// Widens each point's noise by a known error, on the function's scale.
    ///
    /// # Errors
    /// Unless the values are real, and each point has an error that is finite and not negative.
    pub fn with_sigma(self, sigma: &[f64]) -> Result<Self> {
        self.changed(|member| member.with_sigma(sigma))
    }

    /// The distribution of y, for a model that was fitted to its transform.
    ///
    /// Under a square root zero has a probability, which is spread over the `resolution` to which y is recorded.
    ///
    /// # Errors
    /// Unless the values are real and the resolution is positive.
    pub fn transformed(self, transform: Transform, resolution: f64) -> Result<Self> {
        self.changed(|member| member.transformed(transform, resolution))
    }

    /// The same for any map from y, such as [`Bounds`](crate::Bounds) or one of your own.
    ///
    /// # Errors
    /// Unless the values are real, and have no transform yet.
    pub fn warped(self, warping: impl Warping + 'static) -> Result<Self> {
        let warping: Arc<dyn Warping> = Arc::new(warping);
        self.changed(|member| member.warped(warping.clone()))
    }

    /// The distribution of the angles that its values stand for.
    ///
    /// Means and quantiles lie from 0 up to the period, and errors go the short way round. Probabilities count from the
    /// angle opposite the mean, so a low quantile may be the larger number.
    ///
    /// # Errors
    /// Unless the period is positive, and the values are real and have no transform.
    pub fn wrapped(self, period: f64) -> Result<Self> {
        if self.range() != [f64::NEG_INFINITY, f64::INFINITY] {
            return Err(Error::Unsupported("only plain real values can be angles"));
        }
        Ok(Self {
            period: Some(positive("the period", period)?),
            ..self
        })
    }

    /// The function's mean, and about the variance of an observation on its scale.
    fn center(&self, point: usize) -> (f64, f64) {
        let mean: f64 = self
            .members
            .iter()
            .map(|own| own.0 * own.1.mean[point])
            .sum();
        let square = |own: &Observed| {
            let own = own.marginal(point);
            (own.mean - mean).powi(2) + own.sd * own.sd + own.noise * own.noise
        };
        (
            mean,
            self.members
                .iter()
                .map(|own| square(&own.1))
                .fold(0.0, f64::max),
        )
    }

    /// For angles, the one like y on the turn about the mean.
    pub(super) fn nearest(&self, point: usize, y: f64) -> f64 {
        self.period.map_or(y, |period| {
            y - period * ((y - self.center(point).0) / period).round()
        })
    }

    fn on_the_circle(&self, y: f64) -> f64 {
        self.period.map_or(y, |period| wrapped(y, period))
    }

    /// Lets a share of the observations be wild, with Cauchy errors of this scale on the function's. They enter the
    /// densities and quantiles. The moments and the ranked probability score remain those of the rest.
    ///
    /// # Errors
    /// Unless the values are real, the share is below 1 and the scale is positive.
    pub fn with_wild(self, share: f64, scale: f64) -> Result<Self> {
        self.changed(|member| member.with_wild(share, scale))
    }

    /// Under a logarithm, cuts the expected value at this size in y's units, or at 20 times its median if that is more.
    /// That keeps the moments of a very uncertain function to the size of the data. Densities and quantiles are unchanged.
    #[must_use]
    pub fn with_ceiling(self, ceiling: f64) -> Self {
        let members = self
            .members
            .into_iter()
            .map(|(weight, member)| (weight, member.with_ceiling(ceiling)));
        Self {
            members: members.collect(),
            period: self.period,
        }
    }

    /// Multiplies all its variances by one uncertain factor, of mean 1, whose logarithm has this standard deviation.
    /// The tails are then about those of a Student-t with 2 / `log_sd`² degrees of freedom.
    ///
    /// # Errors
    /// Unless `log_sd` is from 0 to 3.
    pub fn with_uncertain_scale(self, log_sd: f64) -> Result<Self> {
        require(
            "the deviation of the log variance",
            log_sd,
            (0.0..=3.0).contains(&log_sd),
            "must be from 0 to 3",
        )?;
        if log_sd == 0.0 {
            return Ok(self);
        }
        Self::mixture(
            Self::scale_factors(log_sd)
                .map(|(weight, factor)| (weight, self.widened(factor)))
                .into(),
        )
    }

    /// The weights and the factors that stand for such an uncertain one.
    #[doc(hidden)]
    pub fn scale_factors(log_sd: f64) -> [(f64, f64); 3] {
        let mean: f64 = SCALE_NODES
            .iter()
            .map(|(z, share)| share * (log_sd * z).exp())
            .sum();
        SCALE_NODES.map(|(z, share)| (share, (log_sd * z).exp() / mean))
    }

    /// The same with all its variances multiplied by a positive factor.
    #[doc(hidden)]
    pub fn widened(&self, factor: f64) -> Self {
        Self {
            members: self
                .members
                .iter()
                .map(|(weight, member)| (*weight, member.widened(factor)))
                .collect(),
            period: self.period,
        }
    }

    /// In y's units: the mean of an observation, the variance of its expected value, and its own variance.
    ///
    /// Where heavy tails leave a moment without a value, the noise is cut at its 0.1% and 99.9% quantiles.
    pub fn moments(&self) -> Prediction {
        let mut own = self.unwrapped_moments();
        if let Some(period) = self.period {
            own.mean
                .iter_mut()
                .for_each(|own| *own = wrapped(*own, period));
            own.variance
                .iter_mut()
                .chain(&mut own.variance_obs)
                .for_each(|own| *own = wrapped_variance(*own, period));
        }
        own
    }

    pub(super) fn unwrapped_moments(&self) -> Prediction {
        Prediction::mixture(
            self.members
                .iter()
                .map(|(weight, member)| (*weight, member.moments())),
        )
    }

    /// The expected observation, if the function lay this far from its mean. There is a row for each point.
    ///
    /// # Errors
    /// If the number of rows differs, or this is a mixture.
    pub fn expected_at(&self, deviations: Mat<f64>) -> Result<Mat<f64>> {
        Ok(self
            .only()?
            .expected_at(deviations)?
            .map(|&own| self.on_the_circle(own)))
    }

    /// Draws of observations, if the function lay this far from its mean: a row for each point, and a column for each draw.
    /// Each column's variances take one factor, as under [`with_uncertain_scale`](Self::with_uncertain_scale). None is wild.
    ///
    /// # Errors
    /// As [`expected_at`](Self::expected_at).
    pub fn observations_at(
        &self,
        mut deviations: Mat<f64>,
        log_sd: f64,
        seed: u64,
    ) -> Result<Mat<f64>> {
        let (only, factors, mut rng) = (
            self.only()?,
            Self::scale_factors(log_sd),
            Generator::new(seed),
        );
        check_equal(
            "rows, one for each point",
            self.points(),
            deviations.nrows(),
        )?;
        for draw in 0..deviations.ncols() {
            let level = rng.uniform();
            let factor = factors
                [usize::from(level > factors[0].0) + usize::from(level > 1.0 - factors[2].0)]
            .1;
            let values = deviations.col_as_slice_mut(draw);
            only.observe(values, factor, &mut rng);
            values
                .iter_mut()
                .for_each(|own| *own = self.on_the_circle(*own));
        }
        Ok(deviations)
    }

    pub(super) fn cumulative_at(&self, point: usize, y: f64) -> f64 {
        let plain = |y: f64| {
            self.members
                .iter()
                .map(|(weight, member)| weight * member.cumulative(point, y))
                .sum::<f64>()
        };
        let Some(period) = self.period else {
            return plain(y);
        };
        let (mean, variance) = self.center(point);
        let up_to = |y: f64| {
            turns(variance, period)
                .map(|turn| plain(y + turn))
                .sum::<f64>()
        };
        let [first, last] = [-0.5, 0.5].map(|share| up_to(mean + share * period));
        ((up_to(y) - first) / (last - first)).clamp(0.0, 1.0)
    }

    /// The probability of a value on one side of y.
    pub(super) fn beyond(&self, point: usize, y: f64, side: Side) -> f64 {
        match (self.period, side) {
            (None, _) => self
                .members
                .iter()
                .map(|own| own.0 * own.1.beyond(point, y, side))
                .sum(),
            (_, Side::Below) => self.cumulative_at(point, y),
            _ => 1.0 - self.cumulative_at(point, y),
        }
    }

    pub(super) fn quantile_at(&self, point: usize, probability: f64) -> f64 {
        if let Some(period) = self.period {
            let [low, high] = [-0.5, 0.5].map(|share| self.center(point).0 + share * period);
            return solve(|y| self.cumulative_at(point, y), probability, low, high);
        }
        // A mixture's quantile lies between those of its members.
        let own = self
            .members
            .iter()
            .map(|(_, member)| member.quantile_at(member.marginal(point), probability));
        let (mut low, mut high) = ends(own);
        if low < high && !self.is_discrete() {
            return solve(|y| self.cumulative_at(point, y), probability, low, high);
        }
        while low < high {
            let middle = (0.5 * (low + high)).floor();
            if self.cumulative_at(point, middle) < probability {
                low = middle + 1.0
            } else {
                high = middle
            }
        }
        high
    }

    /// The value that an observation stays at or below with this probability, at each point.
    ///
    /// # Errors
    /// Unless the probability lies strictly between 0 and 1.
    pub fn quantiles(&self, probability: f64) -> Result<Vec<f64>> {
        check_level(probability)?;
        Ok(self.each(|point| self.on_the_circle(self.quantile_at(point, probability))))
    }

    /// The same for the expected value of an observation, which the function's uncertainty alone spreads.
    ///
    /// # Errors
    /// As [`quantiles`](Self::quantiles).
    pub fn quantiles_of_expected(&self, probability: f64) -> Result<Vec<f64>> {
        check_level(probability)?;
        let table = |member: &Observed, scores: &[f64]| {
            let deviations = Mat::from_fn(self.points(), scores.len(), |point, j| {
                scores[j] * member.variance[point].sqrt()
            });
            Ok::<_, Error>(member.expected_at(deviations)?.transpose().to_owned())
        };
        if let Ok(only) = self.only() {
            return Ok(table(only, &[normal_quantile(probability)])?
                .row(0)
                .iter()
                .map(|&own| self.on_the_circle(own))
                .collect());
        }
        let scores: Vec<f64> = (0..=2 * EXPECTED_NODES)
            .map(|node| EXPECTED_STEP * (node as f64 - EXPECTED_NODES as f64))
            .collect();
        let tables = self
            .members
            .iter()
            .map(|member| table(&member.1, &scores))
            .collect::<Result<Vec<_>>>()?;
        let below = |values: &[f64], y: f64| match values.partition_point(|&value| value <= y) {
            0 => 0.0,
            next if next == values.len() => 1.0,
            next => normal_cumulative(
                scores[next]
                    - EXPECTED_STEP * (values[next] - y) / (values[next] - values[next - 1]),
            ),
        };
        Ok(self.each(|point| {
            let (low, high) = ends(
                tables
                    .iter()
                    .flat_map(|table| table.col_as_slice(point))
                    .copied(),
            );
            let cumulative = |y: f64| {
                self.members
                    .iter()
                    .zip(&tables)
                    .map(|(member, table)| member.0 * below(table.col_as_slice(point), y))
                    .sum()
            };
            self.on_the_circle(solve(cumulative, probability, low, high))
        }))
    }

    pub(super) fn log_density_at(&self, point: usize, y: f64) -> f64 {
        let able = || self.members.iter().filter(|member| member.1.allows(y));
        let at = |y: f64| {
            able().map(move |(weight, member)| {
                weight.ln() + member.log_density_at(member.marginal(point), y)
            })
        };
        log_sum_exp(&match self.period {
            Some(period) => turns(self.center(point).1, period)
                .flat_map(|turn| at(self.nearest(point, y) + turn))
                .collect(),
            None => at(y).collect::<Vec<_>>(),
        })
    }

    /// The values must suit one of the members. The others give them no density.
    pub(super) fn check(&self, y: &[f64]) -> Result<()> {
        let is_suited = self.members[1..]
            .iter()
            .any(|member| member.1.check(y).is_ok());
        if is_suited {
            Ok(())
        } else {
            self.members[0].1.check(y)
        }
    }

    /// The log density of one value at each point. For counts and classes it is the log probability.
    ///
    /// # Errors
    /// If a value is one that the model cannot give, or a variance is zero.
    pub fn log_densities(&self, y: &[f64]) -> Result<Vec<f64>> {
        self.check(y)?;
        Ok(self.each(|point| self.log_density_at(point, y[point])))
    }

    /// The probability of at most one value at each point.
    ///
    /// # Errors
    /// If a value is not finite, or their number differs.
    pub fn cumulative(&self, y: &[f64]) -> Result<Vec<f64>> {
        check_equal("values, one for each point", self.points(), y.len())?;
        check_finite("y", y, 1)?;
        Ok(self.each(|point| self.cumulative_at(point, self.nearest(point, y[point]))))
    }

    /// The probability at each point that an observation is greater than a value.
    ///
    /// # Errors
    /// If the value is not finite, or the observations are angles.
    pub fn above(&self, y: f64) -> Result<Vec<f64>> {
        check_finite("the value", &[y], 1)?;
        if self.period.is_some() {
            return Err(Error::Unsupported(
                "no angle is above another: count draws of observations in the sector",
            ));
        }
        Ok(self.each(|point| self.beyond(point, y, Side::Above).clamp(0.0, 1.0)))
    }
}

spectral_core::debug_with!(Predictive, |predictive| { points: predictive.points(), members: predictive.members.len() });
