//! Intervals for parameters, from their profile likelihood.

use faer::Mat;
use rayon::prelude::*;
use spectral_core::linalg::{Cholesky, Eigen, add_scaled, column, dot, eigen, max_abs, product};
use spectral_core::{Parameter, Result, Unit};

use crate::gp::Gp;
use crate::likelihood::Likelihood;
use crate::observations::Data;

/// An end of a 95% interval lies where the root of twice the fall is this.
const Z: f64 = 1.959_963_984_540_054;
/// An end is found to this share of that, and the other parameters follow until they could gain no more than so many nats.
const END_TOLERANCE: f64 = 0.01;
const LEAST_GAIN: f64 = 0.01;
/// A parameter that can go so many of its units without that fall has no end there. For a scale it is a factor of 3,000.
const REACH: f64 = 8.0;
/// A trial lies at most this many times as far out as the last, and the others move by at most so many units at a time.
const LONGEST_LEAP: f64 = 3.0;
const LONGEST_STEP: f64 = 1.0;
/// No trial takes more than one in so many of an end's evaluations.
const FEWEST_TRIALS: usize = 4;
/// Curvature says little of an end that it puts over so many units away, as for a noise too faint to see. That end is
/// looked for in the second number of evaluations, even where the others get none.
const TRUSTED_DISTANCE: f64 = 2.0;
const FAR_END_EVALUATIONS: usize = 4;
/// Curvature is measured over these multiples of the usual distance: in closed form, and under a family, whose likelihood
/// is found to so many nats for that, and to the last number along the profile.
const CURVATURE_REACH: [f64; 2] = [10.0, 100.0];
const CURVATURE_MISMATCH: f64 = 1e-6;
const PROFILE_MISMATCH: f64 = 5e-3;

/// The values of a parameter that the rows allow, at 95%.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Interval {
    /// The parameter's name.
    pub name: String,
    /// The low end. If the rows set none, it is the least value that the parameter can have.
    pub low: f64,
    /// The high end. If the rows set none, it is the greatest, which may be [`f64::MAX`].
    pub high: f64,
}

impl Interval {
    /// Between two raw values.
    fn between(parameter: &Parameter, raw: [f64; 2]) -> Self {
        let (least, most) = parameter.raw_bounds().into_inner();
        let [low, high] = [
            raw[0].max(least).min(parameter.raw()),
            raw[1].min(most).max(parameter.raw()),
        ]
        .map(|raw| {
            if parameter.is_positive() {
                raw.exp()
            } else {
                raw
            }
            .clamp(f64::MIN, f64::MAX)
        });
        Self {
            name: parameter.name().into(),
            low,
            high,
        }
    }

    /// That of a parameter whose raw value has a Gaussian error.
    pub fn of_deviation(parameter: &Parameter, sd: f64) -> Self {
        Self::between(parameter, [-Z, Z].map(|z| parameter.raw() + z * sd))
    }
}

/// The free parameters' offsets from their values, in their units, with the log likelihood and its gradient there.
#[derive(Clone)]
struct Point {
    at: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
}

struct Profile {
    likelihood: Likelihood,
    raw: Vec<f64>,
    /// Each free parameter, with its index and its unit.
    free: Vec<(Parameter, usize, f64)>,
    /// Their covariance by the curvature, in those units.
    covariance: Mat<f64>,
}

impl Profile {
    fn range(&self, index: usize) -> (f64, f64) {
        let (own, _, unit) = &self.free[index];
        let (low, high) = own.raw_bounds().into_inner();
        (
            ((low - own.raw()) / unit).clamp(-REACH, 0.0),
            ((high - own.raw()) / unit).clamp(0.0, REACH),
        )
    }

    fn point(&self, mut at: Vec<f64>) -> Result<Point> {
        let mut raw = self.raw.clone();
        for (own, (_, index, unit)) in self.free.iter().enumerate() {
            let (low, high) = self.range(own);
            at[own] = at[own].clamp(low, high);
            raw[*index] += unit * at[own];
        }
        let (value, gradient) = self.likelihood.value_and_gradient(&raw)?;
        Ok(Point {
            at,
            value,
            gradient: self
                .free
                .iter()
                .map(|own| gradient[own.1] * own.2)
                .collect(),
        })
    }

    /// How the others follow one parameter, for each unit of it.
    fn ridge(&self, index: usize) -> Vec<f64> {
        self.covariance
            .col_as_slice(index)
            .iter()
            .map(|own| own / self.covariance[(index, index)])
            .collect()
    }

    /// Newton's step with one parameter held, or none.
    fn step(&self, from: &Point, held: Option<usize>) -> Vec<f64> {
        let mut step = product(self.covariance.as_ref(), column(&from.gradient))
            .col_as_slice(0)
            .to_vec();
        if let Some(held) = held {
            let own = step[held];
            add_scaled(&mut step, -own, &self.ridge(held));
        }
        let excess = (max_abs(step.iter().copied()) / LONGEST_STEP).max(1.0);
        step.iter().map(|own| own / excess).collect()
    }

    /// The top, in so many more evaluations, which are counted off. A last step is taken unseen.
    fn climbed(&self, mut best: Point, held: Option<usize>, evaluations: &mut usize) -> Point {
        let mut share = 1.0;
        loop {
            let (step, mut at) = (self.step(&best, held), best.at.clone());
            let gain = 0.5 * share * dot(&step, &best.gradient);
            add_scaled(&mut at, share, &step);
            if gain < LEAST_GAIN || *evaluations == 0 {
                return Point {
                    at,
                    value: best.value + gain,
                    ..best
                };
            }
            *evaluations -= 1;
            match self.point(at) {
                Ok(next) if next.value > best.value => {
                    (best, share) = (next, f64::min(1.0, 2.0 * share))
                }
                _ => share *= 0.3,
            }
        }
    }

    /// The offset of one end. The root of the fall is nearly straight, so secants find it quickly.
    fn end(&self, top: &Point, index: usize, sign: f64, evaluations: usize) -> f64 {
        let (low, high) = self.range(index);
        let room = sign * (if sign < 0.0 { low } else { high } - top.at[index]);
        let mut direction: Vec<f64> = self.ridge(index).iter().map(|own| sign * own).collect();
        let mut distance = Z * self.covariance[(index, index)].sqrt();
        let (mut inside, mut outside, mut left) = ((0.0, 0.0), None, evaluations);
        while left > 0 && room > 0.0 {
            distance = distance.min(room);
            let mut at = top.at.clone();
            add_scaled(&mut at, distance, &direction);
            let mut allowed = (left - 1).min((evaluations / FEWEST_TRIALS).saturating_sub(1));
            left -= 1 + allowed;
            let found = self
                .point(at)
                .map(|own| self.climbed(own, Some(index), &mut allowed));
            left += allowed;
            // What cannot be solved lies far outside.
            let z = found.as_ref().map_or(LONGEST_LEAP * Z, |own| {
                (2.0 * (top.value - own.value)).max(0.0).sqrt()
            });
            if z < Z && distance >= room {
                return sign * f64::INFINITY;
            }
            if let Some(own) = found.ok().filter(|_| z < LONGEST_LEAP * Z) {
                direction = own
                    .at
                    .iter()
                    .zip(&top.at)
                    .map(|(own, top)| (own - top) / distance)
                    .collect();
                direction[index] = sign;
            }
            let before = inside;
            if z < Z {
                inside = (distance, z)
            } else {
                outside = Some((distance, z.min(LONGEST_LEAP * Z)))
            }
            let (first, second) = outside.map_or((before, inside), |own| (inside, own));
            let slope = ((second.1 - first.1) / (second.0 - first.0)).max(f64::MIN_POSITIVE);
            distance = (first.0 + (Z - first.1) / slope).min(LONGEST_LEAP * distance);
            if (z - Z).abs() < END_TOLERANCE * Z {
                break;
            }
        }
        if distance < room {
            top.at[index] + sign * distance
        } else {
            sign * f64::INFINITY
        }
    }
}

impl Gp {
    /// A 95% interval for each parameter that is not held, from the profile likelihood about their present values. So it is
    /// skewed where the likelihood is. Curves and networks' weights are taken as known.
    ///
    /// Each end may take so many `evaluations` of the likelihood. Forty are ample, three give most of the skew, and with
    /// none the intervals come from the curvature, but for those of parameters that it hardly bounds.
    ///
    /// ```
    /// use spectral_gp::{Data, Gp};
    /// use spectral_kernels::Rbf;
    ///
    /// let x: Vec<f64> = (0..40).map(f64::from).collect();
    /// let rows = Data::new(&x, &x.iter().map(|x| (x / 4.0).sin() + 0.1 * (7.7 * x * x).sin()).collect::<Vec<_>>())?;
    /// let learned = Gp::new(Rbf::new(1.0, 5.0)?).train(&rows, None)?.gp;
    /// let (variance, value) = (&learned.intervals(&rows, 40)?[0], learned.value("variance")?);
    /// assert!(variance.high / value > value / variance.low);
    /// # Ok::<(), spectral_core::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`condition`](Self::condition).
    pub fn intervals(&self, data: &Data, evaluations: usize) -> Result<Vec<Interval>> {
        self.intervals_by(self.likelihood(data)?, evaluations)
    }

    /// The same from a summary alone.
    ///
    /// # Errors
    /// As [`condition_summary`](Self::condition_summary).
    pub fn summary_intervals(
        &self,
        summary: &spectral_features::Summary,
        evaluations: usize,
    ) -> Result<Vec<Interval>> {
        self.intervals_by(self.summary_likelihood(summary)?, evaluations)
    }

    fn intervals_by(&self, likelihood: Likelihood, evaluations: usize) -> Result<Vec<Interval>> {
        let is_free = |own: &Parameter| {
            own.unit() != Unit::Coefficient
                && own.raw().is_finite()
                && own.raw_bounds().start() < own.raw_bounds().end()
                && !self.holds(own.name())
        };
        let unit = |own: &Parameter| {
            if own.is_positive() {
                own.step().max(1.0)
            } else {
                own.step()
            }
        };
        let free = self
            .parameters()
            .into_iter()
            .enumerate()
            .filter(|own| is_free(&own.1));
        let free: Vec<_> = free
            .map(|(index, own)| (own.clone(), index, unit(&own)))
            .collect();
        if free.is_empty() {
            return Ok(Vec::new());
        }
        let (raw, count, reach) = (
            self.raw_values(),
            free.len(),
            CURVATURE_REACH[usize::from(likelihood.has_family())],
        );
        let scales: Vec<(usize, f64)> = free
            .iter()
            .map(|own| (own.1, reach * own.0.step()))
            .collect();
        let likelihood = likelihood.to_within(CURVATURE_MISMATCH);
        let curvature = likelihood.curvature(&raw, &scales)?;
        let in_units = Mat::from_fn(count, count, |i, j| {
            curvature[(i, j)] * free[i].2 * free[j].2 / (scales[i].1 * scales[j].1)
        });
        // A direction in which the likelihood is flat is as wide as the reach.
        let Eigen { values, vectors } = eigen(in_units.as_ref())?;
        let floored = Mat::from_fn(count, count, |i, k| {
            vectors[(i, k)] * values[k].max((Z / REACH).powi(2))
        });
        let covariance = Cholesky::new(product(floored.as_ref(), vectors.transpose()))?.inverse();
        let profile = Profile {
            likelihood: likelihood.to_within(PROFILE_MISMATCH),
            raw,
            free,
            covariance,
        };
        let mut top = Point {
            at: vec![0.0; count],
            value: 0.0,
            gradient: Vec::new(),
        };
        let allowed = |index: usize| match evaluations {
            0 if Z * profile.covariance[(index, index)].sqrt() > TRUSTED_DISTANCE => {
                FAR_END_EVALUATIONS
            }
            given => given,
        };
        if (0..count).any(|index| allowed(index) > 0) {
            top = profile.climbed(profile.point(top.at)?, None, &mut evaluations.clone());
        }
        let end = |own: usize| profile.end(&top, own / 2, [-1.0, 1.0][own % 2], allowed(own / 2));
        let ends: Vec<f64> = (0..2 * count).into_par_iter().map(end).collect();
        let interval = |((own, _, unit), ends): (&(Parameter, usize, f64), &[f64])| {
            Interval::between(own, [ends[0], ends[1]].map(|end| own.raw() + unit * end))
        };
        Ok(profile
            .free
            .iter()
            .zip(ends.chunks(2))
            .map(interval)
            .collect())
    }
}
