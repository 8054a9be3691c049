//! The distribution of new observations.

use std::sync::Arc;

use faer::Mat;
use rayon::prelude::*;
use spectral_core::checks::{check_equal, check_finite, positive, require};
use spectral_core::internal::log_sum_exp;
use spectral_core::linalg::add_scaled;
use spectral_core::{Error, Result};

use super::marginal::Marginal;
use super::observed::Observed;
use super::predict::Prediction;
use super::scores::Scores;
use crate::observations::Transform;
use crate::observations::family::{Family, normal_cumulative, normal_quantile};

/// The continuous ranked probability score is summed between this quantile and its opposite: over each count if there
/// are no more than the second number, and otherwise over the third number of cells.
const CRPS_TAIL: f64 = 5e-4;
const CRPS_COUNTS: f64 = 100.0;
const CRPS_CELLS: u32 = 48;
/// How a row's density changes with the function's mean is measured over this share of its deviation.
const TILT_STEP: f64 = 0.3;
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
    members: Vec<(f64, Observed)>,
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
        })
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
        let mut members: Vec<(f64, Observed)> = Vec::new();
        for (weight, part) in parts {
            let weight = positive("a weight", weight)? / total;
            members.extend(
                part.members
                    .into_iter()
                    .map(|(own, member)| (weight * own, member)),
            );
        }
        let mixture = Self { members };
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

    fn points(&self) -> usize {
        self.members[0].1.mean.len()
    }

    fn is_discrete(&self) -> bool {
        self.members[0].1.support().is_discrete()
    }

    fn only(&self) -> Result<&Observed> {
        match &self.members[..] {
            [(_, only)] => Ok(only),
            _ => Err(Error::Unsupported("a mixture has no one function")),
        }
    }

    fn changed(self, change: impl Fn(Observed) -> Result<Observed>) -> Result<Self> {
        let members = self
            .members
            .into_iter()
            .map(|(weight, member)| Ok((weight, change(member)?)));
        Ok(Self {
            members: members.collect::<Result<_>>()?,
        })
    }

    fn each<T: Send>(&self, job: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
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
        }
    }

    /// In y's units: the mean of an observation, the variance of its expected value, and its own variance.
    ///
    /// Where heavy tails leave a moment without a value, the noise is cut at its 0.1% and 99.9% quantiles.
    pub fn moments(&self) -> Prediction {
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
        self.only()?.expected_at(deviations)
    }

    fn cumulative_at(&self, point: usize, y: f64) -> f64 {
        self.members
            .iter()
            .map(|(weight, member)| weight * member.cumulative(point, y))
            .sum()
    }

    fn quantile_at(&self, point: usize, probability: f64) -> f64 {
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
        Ok(self.each(|point| self.quantile_at(point, probability)))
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
                .copied()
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
            solve(cumulative, probability, low, high)
        }))
    }

    fn log_density_at(&self, point: usize, y: f64) -> f64 {
        let able = self.members.iter().filter(|member| member.1.allows(y));
        log_sum_exp(
            &able
                .map(|(weight, member)| {
                    weight.ln() + member.log_density_at(member.marginal(point), y)
                })
                .collect::<Vec<_>>(),
        )
    }

    /// The values must suit one of the members. The others give them no density.
    fn check(&self, y: &[f64]) -> Result<()> {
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
        Ok(self.each(|point| self.cumulative_at(point, y[point])))
    }

    /// ∫ (F(t) − [y ≤ t])² dt.
    fn crps(&self, point: usize, y: f64) -> f64 {
        let [low, high] =
            [CRPS_TAIL, 1.0 - CRPS_TAIL].map(|probability| self.quantile_at(point, probability));
        let edges: Vec<f64> = if self.is_discrete() && high - low <= CRPS_COUNTS {
            (0..=(high - low) as u32)
                .map(|count| low + f64::from(count))
                .collect()
        } else {
            // The cells are narrowest about the median.
            let [lower, middle, upper] =
                [0.25, 0.5, 0.75].map(|probability| self.quantile_at(point, probability));
            let unit = (0.25 * (upper - lower))
                .max(1e-6 * (high - low))
                .max(f64::MIN_POSITIVE);
            let [from, to] = [low, high].map(|end| ((end - middle) / unit).asinh());
            let edge = |cell: u32| {
                middle
                    + unit * (from + (to - from) * f64::from(cell) / f64::from(CRPS_CELLS)).sinh()
            };
            (0..=CRPS_CELLS).map(edge).collect()
        };
        let cell = |pair: &[f64]| {
            let below = self.cumulative_at(point, 0.5 * (pair[0] + pair[1]));
            let split = y.max(pair[0]).min(pair[1]);
            below * below * (split - pair[0]) + (1.0 - below).powi(2) * (pair[1] - split)
        };
        (low - y).max(y - high).max(0.0) + edges.windows(2).map(cell).sum::<f64>()
    }

    /// Scores one value at each point. The errors are those of the mean, and the interval is between two quantiles.
    ///
    /// # Errors
    /// If there are no points, and as [`log_densities`](Self::log_densities).
    pub fn scores(&self, y: &[f64]) -> Result<Scores> {
        let moments = self.moments();
        if self.only().is_ok_and(Observed::is_gaussian) {
            return Scores::new(y, &moments.mean, &moments.variance_obs);
        }
        self.check(y)?;
        let errors = Scores::new(y, &moments.mean, &vec![1.0; y.len()])?;
        let tame = self.clone().changed(|member| Ok(member.without_wild()))?;
        let terms = self.each(|point| {
            let y = y[point];
            let interval = self.quantile_at(point, 0.025)..=self.quantile_at(point, 0.975);
            [
                -self.log_density_at(point, y),
                tame.crps(point, y),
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
    /// If the covariance has another size or is singular, if this is a mixture, and as [`log_densities`](Self::log_densities).
    pub fn joint_nlpd(&self, y: &[f64], mut covariance: Mat<f64>) -> Result<f64> {
        let only = self.only()?;
        only.check(y)?;
        check_equal("rows of the covariance", y.len(), covariance.nrows())?;
        check_equal("columns of the covariance", y.len(), covariance.ncols())?;
        let mut mean = only.mean.clone();
        let mut total = 0.0;
        for point in 0..y.len() {
            let variance = covariance[(point, point)].max(0.0);
            let marginal = Marginal {
                mean: mean[point],
                sd: variance.sqrt(),
                ..only.marginal(point)
            };
            let step = TILT_STEP * marginal.sd;
            let at = |shift: f64| {
                only.log_density_at(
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

spectral_core::debug_with!(Predictive, |predictive| { points: predictive.points(), members: predictive.members.len() });
