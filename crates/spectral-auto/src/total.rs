//! The distribution of a sum of observations.

use spectral_core::Generator;
use spectral_core::checks::{check_finite, require};
use spectral_core::internal::{mean_and_variance, quantile};
use spectral_gp::Predictive;
use spectral_gp::family::{Family, Gaussian};

use crate::error::Result;

/// A total that is no mixture of Gaussians is known from so many draws. Its outer 2.5% quantiles are then right to about 0.03 of
/// its deviation.
pub(crate) const DRAWS: usize = 10_000;
/// A sum of mixtures stays one while it has no more Gaussians than this.
const MOST_NORMALS: usize = 256;
/// A quantile lies within so many deviations of some Gaussian's mean, and is found by so many halvings.
const REACH: f64 = 40.0;
const HALVINGS: usize = 64;

#[derive(Clone, Copy, Debug)]
struct Normal {
    weight: f64,
    mean: f64,
    variance: f64,
}

#[derive(Clone, Debug)]
enum Shape {
    Normals(Vec<Normal>),
    Draws(Vec<f64>),
}

/// A total's moments under one model, with that model's weight.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    pub weight: f64,
    pub mean: f64,
    /// That of the sum of the expected values, and what the observations' own scatter adds.
    pub variance: f64,
    pub noise: f64,
    pub scale_doubt: f64,
}

/// The sum of new observations at some points, or their [average](Self::average).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Total {
    /// The number of observations in it.
    pub count: usize,
    /// Its mean.
    pub mean: f64,
    /// The standard deviation of the sum of their expected values.
    pub sd: f64,
    /// Its own standard deviation.
    pub sd_obs: f64,
    shape: Shape,
}

impl Total {
    /// A mixture of Gaussians, from parts whose weights sum to 1.
    pub(crate) fn gaussian(count: usize, parts: &[Part]) -> Self {
        let sum =
            |of: &dyn Fn(&Part) -> f64| parts.iter().map(|own| own.weight * of(own)).sum::<f64>();
        let mean = sum(&|own| own.mean);
        let variance = sum(&|own| own.variance + (own.mean - mean).powi(2));
        let normals = |own: &Part| {
            let factors = if own.scale_doubt > 0.0 {
                Predictive::scale_factors(own.scale_doubt).into()
            } else {
                vec![(1.0, 1.0)]
            };
            let normal = |(share, factor)| Normal {
                weight: share * own.weight,
                mean: own.mean,
                variance: factor * (own.variance + own.noise),
            };
            factors.into_iter().map(normal).collect::<Vec<_>>()
        };
        Self {
            count,
            mean,
            sd: variance.sqrt(),
            sd_obs: (variance + sum(&|own| own.noise)).sqrt(),
            shape: Shape::Normals(parts.iter().flat_map(normals).collect()),
        }
    }

    /// The same with the shape of some draws.
    pub(crate) fn drawn(self, draws: Vec<f64>) -> Self {
        Self {
            shape: Shape::Draws(draws),
            ..self
        }
    }

    /// The same with another deviation of the expected values, and the same scatter about them.
    pub(crate) fn with_sd(self, sd: f64) -> Self {
        Self {
            sd,
            sd_obs: (self.sd_obs.powi(2) - self.sd.powi(2))
                .max(0.0)
                .sqrt()
                .hypot(sd),
            ..self
        }
    }

    /// The same moments for a long sum whose terms keep to a range. The expected values sum to a lognormal where they have
    /// only a lower end (Fenton, 1960), and counts scatter about that as a negative binomial.
    pub(crate) fn within(self, range: [f64; 2], are_whole: bool, seed: u64) -> Self {
        let ([low, high], mut rng) = (
            range.map(|own| own * self.count as f64),
            Generator::new(seed),
        );
        let (excess, noise) = (
            self.mean - low,
            (self.sd_obs.powi(2) - self.sd.powi(2)).max(0.0),
        );
        let is_open = excess.is_normal() && high.is_infinite();
        let spread = (self.sd / excess).powi(2).ln_1p().sqrt();
        let mut draw = |_| {
            if !is_open {
                return self.mean + self.sd_obs * rng.normal();
            }
            let expected = excess * (spread * (rng.normal() - 0.5 * spread)).exp();
            let ratio = noise / excess - f64::from(are_whole);
            let rate = rng.gamma(expected / ratio, ratio).unwrap_or(expected);
            low + if are_whole { rng.poisson(rate) } else { rate }
        };
        let draws = (0..DRAWS)
            .map(&mut draw)
            .map(|own| if are_whole { own.round() } else { own }.clamp(low, high))
            .collect();
        self.drawn(draws)
    }

    fn draws(&self, rng: &mut Generator) -> Vec<f64> {
        let normals = match &self.shape {
            Shape::Draws(own) => return own.clone(),
            Shape::Normals(own) => own,
        };
        let draw = |_| {
            let mut left = rng.uniform();
            let own = normals
                .iter()
                .find(|own| {
                    left -= own.weight;
                    left < 0.0
                })
                .unwrap_or(&normals[0]);
            own.mean + own.variance.sqrt() * rng.normal()
        };
        let all: Vec<f64> = (0..DRAWS).map(draw).collect();
        let (mean, variance) = mean_and_variance(&all);
        let factor = if variance > 0.0 {
            self.sd_obs / variance.sqrt()
        } else {
            0.0
        };
        all.iter()
            .map(|own| self.mean + factor * (own - mean))
            .collect()
    }

    /// Its sum with one that is independent of it, as another group's is. Give every total and every sum a seed of its own.
    #[must_use]
    pub fn plus(&self, other: &Self, seed: u64) -> Self {
        let shape = match (&self.shape, &other.shape) {
            (Shape::Normals(first), Shape::Normals(second))
                if first.len() * second.len() <= MOST_NORMALS =>
            {
                let sum = |a: &Normal, b: &Normal| Normal {
                    weight: a.weight * b.weight,
                    mean: a.mean + b.mean,
                    variance: a.variance + b.variance,
                };
                Shape::Normals(
                    first
                        .iter()
                        .flat_map(|a| second.iter().map(move |b| sum(a, b)))
                        .collect(),
                )
            }
            _ => {
                let mut rng = Generator::new(seed);
                Shape::Draws(
                    self.draws(&mut rng)
                        .iter()
                        .zip(other.draws(&mut rng))
                        .map(|(a, b)| a + b)
                        .collect(),
                )
            }
        };
        Self {
            count: self.count + other.count,
            mean: self.mean + other.mean,
            sd: self.sd.hypot(other.sd),
            sd_obs: self.sd_obs.hypot(other.sd_obs),
            shape,
        }
    }

    /// The same for observations that will have these known errors.
    ///
    /// # Errors
    /// If one is not finite.
    pub fn with_errors(&self, sigma: &[f64], seed: u64) -> Result<Self> {
        check_finite("sigma", sigma, 1)?;
        Ok(self.widened(0.0, sigma.iter().map(|own| own * own).sum(), seed))
    }

    /// The same with more variance in its expected values, and more in the scatter about them.
    pub(crate) fn widened(&self, variance: f64, noise: f64, seed: u64) -> Self {
        let more = Part {
            weight: 1.0,
            mean: 0.0,
            variance,
            noise,
            scale_doubt: 0.0,
        };
        self.plus(&Self::gaussian(0, &[more]), seed)
    }

    /// The average of the observations, in place of their sum.
    #[must_use]
    pub fn average(mut self) -> Self {
        let count = self.count as f64;
        match &mut self.shape {
            Shape::Normals(all) => all.iter_mut().for_each(|own| {
                (own.mean, own.variance) = (own.mean / count, own.variance / count / count)
            }),
            Shape::Draws(all) => all.iter_mut().for_each(|own| *own /= count),
        }
        Self {
            mean: self.mean / count,
            sd: self.sd / count,
            sd_obs: self.sd_obs / count,
            ..self
        }
    }

    /// The probability that it is greater than a value.
    pub fn above(&self, value: f64) -> f64 {
        match &self.shape {
            Shape::Normals(all) => all
                .iter()
                .map(|own| {
                    own.weight
                        * Gaussian.cumulative(
                            (own.mean - value) / own.variance.sqrt().max(f64::MIN_POSITIVE),
                            0.0,
                        )
                })
                .sum::<f64>()
                .min(1.0),
            Shape::Draws(all) => {
                all.iter().filter(|&&own| own > value).count() as f64 / all.len() as f64
            }
        }
    }

    /// The value that it stays at or below with this probability.
    ///
    /// # Errors
    /// Unless the probability lies strictly between 0 and 1.
    pub fn quantile(&self, probability: f64) -> Result<f64> {
        require(
            "a quantile's level",
            probability,
            probability > 0.0 && probability < 1.0,
            "must lie between 0 and 1",
        )?;
        let all = match &self.shape {
            Shape::Draws(all) => return Ok(quantile(all.iter().copied(), probability)),
            Shape::Normals(all) => all,
        };
        let reach = all
            .iter()
            .map(|own| (own.mean - self.mean).abs() + REACH * own.variance.sqrt())
            .fold(0.0, f64::max);
        let (mut low, mut high) = (self.mean - reach, self.mean + reach);
        for _ in 0..HALVINGS {
            let middle = 0.5 * (low + high);
            if self.above(middle) > 1.0 - probability {
                low = middle
            } else {
                high = middle
            }
        }
        Ok(high)
    }
}
