use std::ops::RangeInclusive;

use faer::Mat;

use crate::numeric::elementary::exp;
use crate::numeric::{
    Cholesky, add_scaled, check_equal, check_finite, check_size, dot, positive, product, vectorized,
};
use crate::{Parameter, Result, Trainable, Unit};

/// The distance between bumps, in lengthscales.
const SPACING: f64 = 0.8;
/// Bumps further than this many spacings away are below 1e-17.
const WINDOW: f64 = 8.0;
/// At many points, each bump follows from the one before in runs of so many, for batches of the second number of points.
const RUN: usize = 12;
const BATCH: usize = 128;
/// That visits every bump, so with more than so many it is quicker to take each point's own window.
const MOST_IN_RUNS: usize = 100;

/// A smooth function on a line with a whitened Gaussian-process prior: each coefficient is standard normal.
///
/// It is a sum of evenly spaced Gaussian bumps, whose prior is close to an RBF kernel's, and optionally a ramp. Beyond
/// its domain the bumps fade to zero and the ramp levels off.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Curve {
    center: f64,
    half_width: f64,
    spacing: f64,
    height: f64,
    ramp_sd: f64,
    /// The ramp's coefficient, then the bumps'.
    coefficients: Vec<f64>,
}

impl Curve {
    /// The zero function, under a prior with the given lengthscale and standard deviation.
    ///
    /// # Errors
    /// If the domain has no width, or the lengthscale or deviation is not positive and finite.
    pub fn new(domain: RangeInclusive<f64>, lengthscale: f64, sd: f64) -> Result<Self> {
        let half_width = 0.5 * positive("a curve's domain width", domain.end() - domain.start())?;
        let spacing = SPACING * positive("a curve's lengthscale", lengthscale)?;
        let bumps = 2.0 * (half_width / spacing + 0.99).floor() + 3.0;
        check_size(
            "a curve's coefficients",
            bumps,
            4096,
            "use a longer lengthscale",
        )?;
        let height =
            positive("a curve's sd", sd)? * (SPACING * std::f64::consts::FRAC_2_PI.sqrt()).sqrt();
        let center = domain.start() + half_width;
        let coefficients = vec![0.0; bumps as usize + 1];
        Ok(Self {
            center,
            half_width,
            spacing,
            height,
            ramp_sd: 0.0,
            coefficients,
        })
    }

    /// A value that it exceeds nowhere.
    pub fn upper_bound(&self) -> f64 {
        let highest = self.coefficients[1..].iter().copied().fold(0.0, f64::max);
        // Evenly spaced bumps sum to no more than one's height and its area over the spacing.
        let overlap = 1.0 + std::f64::consts::PI.sqrt() / SPACING;
        2.0 * self.ramp_sd * self.coefficients[0].abs() + self.height * highest * overlap
    }

    /// Adds a ramp, which a priori rises by about `sd` from the middle of the domain to its end.
    ///
    /// # Errors
    /// If `sd` is not positive and finite.
    pub fn with_ramp(self, sd: f64) -> Result<Self> {
        Ok(Self {
            ramp_sd: positive("a ramp's sd", sd)?,
            ..self
        })
    }

    /// The most probable curve, given `values` at `x` with errors of standard deviation `error_sd`.
    ///
    /// # Errors
    /// If `x` and `values` differ in length or are not finite, or `error_sd` is not positive.
    pub fn through(mut self, x: &[f64], values: &[f64], error_sd: f64) -> Result<Self> {
        check_equal("values, one for each point", x.len(), values.len())?;
        check_finite("x", x, 1)?;
        check_finite("a curve's value", values, 1)?;
        let mut design = Mat::zeros(self.coefficients.len(), x.len());
        for (column, &x) in x.iter().enumerate() {
            self.add_gradient(x, 1.0, design.col_as_slice_mut(column));
        }
        let mut normal = product(design.as_ref(), design.transpose());
        let ridge = positive("error_sd", error_sd)?.powi(2);
        (0..normal.nrows()).for_each(|i| normal[(i, i)] += ridge);
        let right = product(design.as_ref(), crate::numeric::column(values));
        self.coefficients = Cholesky::new(normal)?
            .solve(right.as_ref())
            .col_as_slice(0)
            .to_vec();
        Ok(self)
    }

    /// Its value at `x`.
    pub fn eval(&self, x: f64) -> f64 {
        let mut sum = 0.0;
        self.visit(x, |index, basis| sum += self.coefficients[index] * basis);
        sum
    }

    /// Adds `weight` times the derivative of its value at `x` to `gradient`, which has an entry for each coefficient.
    pub fn add_gradient(&self, x: f64, weight: f64, gradient: &mut [f64]) {
        self.visit(x, |index, basis| gradient[index] += weight * basis);
    }

    /// Its values at many points, which is several times quicker than one at a time.
    pub fn values(&self, x: &[f64]) -> Vec<f64> {
        if self.coefficients.len() > MOST_IN_RUNS {
            return x.iter().map(|&x| self.eval(x)).collect();
        }
        let mut values = vec![0.0; x.len()];
        self.visit_all(
            x,
            #[inline(always)]
            |index, first, basis| add_scaled(&mut values[first..], self.coefficients[index], basis),
        );
        values
    }

    /// [`add_gradient`](Self::add_gradient) for each of many points, with a weight for each.
    ///
    /// # Panics
    /// If there are fewer weights than points.
    pub fn add_gradients(&self, x: &[f64], weights: &[f64], gradient: &mut [f64]) {
        if self.coefficients.len() > MOST_IN_RUNS {
            return (0..x.len()).for_each(|i| self.add_gradient(x[i], weights[i], gradient));
        }
        self.visit_all(
            x,
            #[inline(always)]
            |index, first, basis| gradient[index] += dot(basis, &weights[first..]),
        );
    }

    /// Visits each coefficient's function at batches of the points, each given with the index of its first.
    #[inline(always)]
    fn visit_all(&self, x: &[f64], mut each: impl FnMut(usize, usize, &[f64])) {
        let (bumps, decay) = (self.coefficients.len() - 1, SPACING * SPACING);
        let shrink = (-2.0 * decay).exp();
        vectorized(
            #[inline(always)]
            || {
                let (mut bump, mut ratio) = ([0.0; BATCH], [0.0; BATCH]);
                for (batch, x) in x.chunks(BATCH).enumerate() {
                    let (bump, ratio) = (&mut bump[..x.len()], &mut ratio[..x.len()]);
                    if self.ramp_sd > 0.0 {
                        for i in 0..x.len() {
                            bump[i] = self.ramp(x[i]);
                        }
                        each(0, batch * BATCH, bump);
                    }
                    for from in (0..bumps).step_by(RUN) {
                        let origin = 0.5 * (bumps - 1) as f64 - from as f64;
                        for i in 0..x.len() {
                            let offset = (x[i] - self.center) * self.spacing.recip() + origin;
                            let is_near = (-WINDOW..=RUN as f64 + WINDOW).contains(&offset);
                            bump[i] = if is_near {
                                self.height * exp(-decay * offset * offset)
                            } else {
                                0.0
                            };
                            ratio[i] = if is_near {
                                exp(decay * (2.0 * offset - 1.0))
                            } else {
                                0.0
                            };
                        }
                        for index in from..bumps.min(from + RUN) {
                            each(index + 1, batch * BATCH, bump);
                            for i in 0..x.len() {
                                bump[i] *= ratio[i];
                                ratio[i] *= shrink;
                            }
                        }
                    }
                }
            },
        );
    }

    /// Nearly straight inside the domain; it tends to ±2 outside.
    #[inline(always)]
    fn ramp(&self, x: f64) -> f64 {
        let t = (0.5 * (x - self.center) / self.half_width).clamp(-1e30, 1e30);
        self.ramp_sd * 2.0 * t / (1.0 + t * t * t * t).sqrt().sqrt()
    }

    /// The whitened coefficients.
    pub fn coefficients(&self) -> &[f64] {
        &self.coefficients
    }

    /// The coefficients as parameters named `prefix_0`, `prefix_1` and so on.
    pub fn named_parameters(&self, prefix: &str) -> Vec<Parameter> {
        let step = (0.5 / self.height).min(1.0);
        let parameter = |(index, &value)| {
            let parameter = Parameter::real(format!("{prefix}_{index}"), value);
            parameter
                .with_unit(Unit::Coefficient)
                .with_prior_sd(1.0)
                .with_step(step)
        };
        self.coefficients
            .iter()
            .enumerate()
            .map(parameter)
            .collect()
    }

    #[inline]
    fn visit(&self, x: f64, mut each: impl FnMut(usize, f64)) {
        if self.ramp_sd > 0.0 {
            each(0, self.ramp(x));
        }
        let last = (self.coefficients.len() - 2) as f64;
        let position = (x - self.center) / self.spacing + 0.5 * last;
        if !(-WINDOW..=last + WINDOW).contains(&position) {
            return;
        }
        let from = (position - WINDOW).max(0.0) as usize;
        let to = (position + WINDOW).min(last) as usize;
        // Neighbouring Gaussians differ by a ratio that itself changes by a constant factor.
        let decay = SPACING * SPACING;
        let offset = position - from as f64;
        let mut bump = self.height * (-decay * offset * offset).exp();
        let mut ratio = (decay * (2.0 * offset - 1.0)).exp();
        for index in from..=to {
            each(index + 1, bump);
            bump *= ratio;
            ratio *= (-2.0 * decay).exp();
        }
    }
}

impl Trainable for Curve {
    fn parameters(&self) -> Vec<Parameter> {
        self.named_parameters("coefficient")
    }

    fn set_raw_values(&mut self, raw: &[f64]) {
        self.coefficients
            .iter_mut()
            .zip(raw)
            .for_each(|(coefficient, raw)| *coefficient = *raw);
    }
}

crate::deserialize_checked!(Curve {
    center: f64, half_width: f64, spacing: f64, height: f64, ramp_sd: f64, coefficients: Vec<f64>
} if |curve| {
    curve.coefficients.len() >= 2 && curve.half_width > 0.0 && curve.spacing > 0.0 && curve.height > 0.0
});

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{halton, linspace};

    #[test]
    fn many_points_at_once_agree_with_each_alone() {
        for (lengthscale, points) in [3.0, 0.2, 0.11, 0.03, 0.005]
            .into_iter()
            .zip([1, 127, 129, 3, 700])
        {
            let mut curve = Curve::new(1.0..=2.0, lengthscale, 0.7)
                .unwrap()
                .with_ramp(0.4)
                .unwrap();
            let count = curve.coefficients.len();
            curve.set_raw_values(&Vec::from_iter((0..count).map(|own| halton(own, 1) - 0.5)));
            let x = [linspace(0.3, 2.9, points), vec![-1e200, 1.5, 1e9]].concat();
            let weights: Vec<f64> = (0..x.len()).map(|own| halton(own, 0)).collect();
            let (mut together, mut alone) = (vec![0.0; count], vec![0.0; count]);
            curve.add_gradients(&x, &weights, &mut together);
            for (i, value) in curve.values(&x).into_iter().enumerate() {
                assert!((value - curve.eval(x[i])).abs() < 1e-13);
                curve.add_gradient(x[i], weights[i], &mut alone);
            }
            assert!(
                together
                    .iter()
                    .zip(alone)
                    .all(|(a, b)| (a - b).abs() < 1e-11)
            );
        }
    }
}
