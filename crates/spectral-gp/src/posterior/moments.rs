//! The mean and the deviations of observations, in y's units.

use super::marginal::Marginal;
use crate::observations::family::{Family, Support, normal_log_density};
use crate::observations::{Transform, Warping};

/// Noise whose moments do not exist has its tails cut at this quantile, and at its opposite.
const TAIL: f64 = 0.001;
/// The cut noise is summed over this many nodes on each side.
const NOISE_NODES: u32 = 24;
/// The function is summed over this many standard deviations, in steps of these shares of one: where the summand is
/// smooth, and where it bends.
const REACH: f64 = 6.5;
const WIDE_STEP: f64 = 0.8;
const FINE_STEP: f64 = 0.2;
/// Under a logarithm, an uncertain function's moments come from values that no row ever had. So it is cut at the ceiling,
/// if there is one, but no nearer than this above its own median.
const LEAST_HEADROOM: f64 = 3.0;
/// Moments stay finite for a logarithm up to this.
const LARGEST_LOG: f64 = 170.0;

/// The mean and variance of y, given the function.
pub(super) struct Conditional<'a> {
    family: Option<&'a dyn Family>,
    /// Any map from y, and which of the built-in ones it is.
    warping: Option<&'a dyn Warping>,
    transform: Transform,
    /// Values of noise of unit scale, with their probabilities.
    noise: Vec<(f64, f64)>,
    /// The variance of that noise.
    variance: f64,
}

fn normal_nodes(reach: f64, step: f64) -> impl Iterator<Item = (f64, f64)> {
    let count = (reach / step) as i32;
    (-count..=count)
        .map(move |node| step * f64::from(node))
        .map(move |z| (z, step * normal_log_density(z).exp()))
}

/// Symmetric noise, with all beyond each cut moved onto it.
fn cut_noise(family: &dyn Family) -> Vec<(f64, f64)> {
    let cut = Marginal {
        family: Some(family),
        mean: 0.0,
        sd: 0.0,
        noise: 1.0,
    }
    .quantile(1.0 - TAIL);
    let step = cut.asinh() / f64::from(NOISE_NODES);
    let mut nodes = vec![(cut, TAIL), (-cut, TAIL)];
    for node in 0..NOISE_NODES {
        let at = |share: f64| (step * (f64::from(node) + share)).sinh();
        let weight = family.cumulative(at(1.0), 0.0) - family.cumulative(at(0.0), 0.0);
        nodes.extend([(at(0.5), weight), (-at(0.5), weight)]);
    }
    nodes
}

/// The mean and variance of weighted values.
fn weighted_moments(values: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    let mut total = 0.0;
    let mut mean = 0.0;
    let mut squares = 0.0;
    for (value, weight) in values.filter(|node| node.1 > 0.0) {
        total += weight;
        let change = value - mean;
        mean += change * (weight / total);
        squares += weight * change * (value - mean);
    }
    (mean, squares / total)
}

impl<'a> Conditional<'a> {
    pub fn new(
        family: Option<&'a dyn Family>,
        warping: Option<&'a dyn Warping>,
        transform: Transform,
    ) -> Self {
        let real = family.filter(|family| family.support() == Support::Real);
        let noise = real.map_or_else(|| normal_nodes(REACH, 0.5 * WIDE_STEP).collect(), cut_noise);
        let exact = real.map_or(1.0, |family| family.variance(0.0));
        let variance = if exact.is_finite() {
            exact
        } else {
            weighted_moments(noise.iter().copied()).1
        };
        Self {
            family,
            warping,
            transform,
            noise,
            variance,
        }
    }

    fn is_logarithmic(&self) -> bool {
        self.transform == Transform::Log
            || self
                .family
                .is_some_and(|family| family.support().has_log_link())
    }

    /// The moments of y at any f, for noise of one scale.
    pub fn given(&self, scale: f64) -> impl Fn(f64) -> (f64, f64) {
        let through = move |f: f64| {
            weighted_moments(self.noise.iter().map(|&(noise, weight)| {
                (
                    self.warping.map_or(f, |own| own.invert(f + scale * noise)),
                    weight,
                )
            }))
        };
        // Under a logarithm the noise is a factor, whose moments serve every f.
        let factor = match (self.transform, self.family) {
            (Transform::Log, None) => {
                let variance = (scale * scale).min(0.5 * LARGEST_LOG);
                ((0.5 * variance).exp(), variance.exp() * variance.exp_m1())
            }
            (Transform::Log, _) => through(0.0),
            _ => (1.0, 0.0),
        };
        move |f: f64| {
            let f = if self.is_logarithmic() {
                f.min(LARGEST_LOG)
            } else {
                f
            };
            match (self.family, self.transform) {
                (Some(family), _) if family.support() != Support::Real => {
                    (family.mean(f), family.variance(f))
                }
                _ if self.warping.is_none() => (f, scale * scale * self.variance),
                (_, Transform::Log) => {
                    (f.exp() * factor.0, ((2.0 * f).exp() * factor.1).min(1e300))
                }
                _ => through(f),
            }
        }
    }

    /// The highest f that counts. `ceiling` is in y's units.
    pub fn cut(&self, marginal: Marginal, ceiling: Option<f64>) -> f64 {
        let ceiling = ceiling.filter(|_| self.is_logarithmic());
        ceiling.map_or(f64::INFINITY, |ceiling| {
            ceiling.ln().max(marginal.mean + LEAST_HEADROOM)
        })
    }

    /// The mean of y, the variance of its expected value, and its own variance.
    pub fn moments(&self, marginal: Marginal, ceiling: Option<f64>) -> [f64; 3] {
        let Marginal {
            mean, sd, noise, ..
        } = marginal;
        let given = self.given(noise);
        if marginal.support() == Support::Real && self.warping.is_none() {
            return [mean, sd * sd, sd * sd + given(mean).1];
        }
        let cut = self.cut(marginal, ceiling);
        // A square's peak under a logarithm lies twice the variance above the mean.
        let reach = if self.is_logarithmic() {
            REACH + 2.0 * sd.min(10.0)
        } else {
            REACH
        };
        let is_smooth = match self.transform {
            Transform::Sqrt => sd < noise || mean > reach * sd,
            _ if self.is_logarithmic() => mean + reach * sd < cut,
            _ => sd < 1.0,
        };
        let mut within = 0.0;
        let values = normal_nodes(reach, if is_smooth { WIDE_STEP } else { FINE_STEP }).map(
            |(z, weight)| {
                let (mean, variance) = given((mean + sd * z).min(cut));
                within += weight * variance;
                (mean, weight)
            },
        );
        let (mean, between) = weighted_moments(values);
        [mean, between.min(1e300), (between + within).min(1e300)]
    }
}
