//! The distribution of one observation, with the function integrated out.

use crate::observations::family::{
    Family, Guess, Support, normal_cumulative, normal_log_density, normal_quantile,
};

/// Integrals over f reach this many standard deviations, in steps of at most these: for a probability, and for a density,
/// whose integrand may be narrower than the Gaussian. Near the likelihood's peak, a step is at most the last, in its widths.
const REACH: f64 = 7.0;
const CUMULATIVE_STEP: f64 = 0.7;
const DENSITY_STEP: f64 = 0.3;
const PEAK_STEP: f64 = 0.3;
/// Where the function is known to this share of the likelihood's width, three nodes give a probability.
const NARROW: f64 = 0.05;
/// Nothing that lies this many standard deviations from the main peak of an integrand can matter.
const FAR: f64 = 40.0;
/// A function that is known to this share of the likelihood's width is known.
const LEAST_SD: f64 = 1e-7;
/// A continuous quantile is found to this share of its tail's probability.
const QUANTILE_TOLERANCE: f64 = 1e-7;
const MAX_ITERATIONS: usize = 100;
const LARGEST_COUNT: f64 = 1e15;

/// On the family's own scale: real values are in units of their noise, and measured from the function's mean.
#[derive(Clone, Copy)]
struct Mixture<'a> {
    family: &'a dyn Family,
    mean: f64,
    sd: f64,
}

impl Mixture<'_> {
    /// Visits f, its standard score and the length that it stands for, by the trapezoid rule in t, where
    /// f = peak + width · sinh t. The nodes are then fine at the likelihood's peak, however narrow that is.
    fn visit(self, peak: Guess, ends: [f64; 2], step: f64, mut visit: impl FnMut(f64, f64, f64)) {
        let width = peak.variance.sqrt();
        let [from, to] = ends.map(|end| (end - peak.mean) / width);
        let step = (step * self.sd / width / from.abs().max(to.abs()).hypot(1.0)).min(PEAK_STEP);
        let start = from.asinh();
        for node in 0..=((to.asinh() - start) / step).clamp(0.0, 1e5) as u32 {
            let t = start + step * f64::from(node);
            let f = peak.mean + width * t.sinh();
            visit(
                f,
                (f - self.mean) / self.sd,
                step * width * t.cosh() / self.sd,
            );
        }
    }

    fn cumulative(self, y: f64) -> f64 {
        let peak = self.family.guess(y);
        let at = |z: f64| self.family.cumulative(y, self.mean + self.sd * z);
        if self.sd < NARROW * peak.variance.sqrt() {
            return (4.0 * at(0.0) + at(3f64.sqrt()) + at(-3f64.sqrt())) / 6.0;
        }
        let mut sum = 0.0;
        let mut total = 0.0;
        let ends = [-REACH, REACH].map(|z| self.mean + self.sd * z);
        self.visit(peak, ends, CUMULATIVE_STEP, |_, z, length| {
            let weight = length * (-0.5 * z * z).exp();
            sum += weight * at(z);
            total += weight;
        });
        if total > 0.0 { sum / total } else { at(0.0) }
    }

    /// The standard score of the nearest peak of p(y | f) p(f), to within a half.
    fn mode(self, y: f64) -> f64 {
        let slope = |z: f64| self.sd * self.family.slope(y, self.mean + self.sd * z) - z;
        let sign = slope(0.0).signum();
        let mut near = 0.0;
        let mut far = 0.5;
        while sign * slope(sign * far) > 0.0 && far < 1e12 {
            near = far;
            far *= 2.0;
        }
        while far - near > 0.5 {
            let middle = 0.5 * (near + far);
            if sign * slope(sign * middle) > 0.0 {
                near = middle
            } else {
                far = middle
            }
        }
        sign * near
    }

    fn log_density(self, y: f64) -> f64 {
        let peak = self.family.guess(y);
        let width = peak.variance.sqrt();
        if self.sd < LEAST_SD * width {
            return self.family.log_density(y, self.mean);
        }
        let mode = self.mode(y);
        let own = (peak.mean - self.mean) / self.sd;
        // Heavy tails give a second peak, at the observation itself.
        let other = if 3.0 * self.sd > width && (own - mode).abs() < FAR {
            own
        } else {
            mode
        };
        let ends =
            [mode.min(other) - REACH, mode.max(other) + REACH].map(|z| self.mean + self.sd * z);
        let mut largest = f64::MIN;
        let mut sum = 0.0;
        self.visit(peak, ends, DENSITY_STEP, |f, z, length| {
            let term = self.family.log_density(y, f) + normal_log_density(z);
            if term > largest {
                sum *= (largest - term).exp();
                largest = term;
            }
            sum += length * (term - largest).exp();
        });
        largest + sum.ln()
    }

    /// The least count with at least this probability up to it.
    fn count_quantile(self, probability: f64) -> f64 {
        let is_enough = |count: f64| {
            count >= LARGEST_COUNT || (count >= 0.0 && self.cumulative(count) >= probability)
        };
        let start = self
            .family
            .mean(self.mean + self.sd * normal_quantile(probability))
            .min(LARGEST_COUNT)
            .round();
        let mut stride = (0.5 * start.sqrt()).ceil().max(1.0);
        let mut low = start - stride;
        let mut high = start;
        while !is_enough(high) {
            low = high;
            high += stride;
            stride *= 2.0;
        }
        while is_enough(low) {
            high = low;
            low -= stride;
            stride *= 2.0;
        }
        while high - low > 1.0 {
            let middle = (0.5 * (low + high)).floor();
            if is_enough(middle) {
                high = middle
            } else {
                low = middle
            }
        }
        high
    }

    /// The t at which the probability up to `value(t)` is as given, by the Illinois method on its standard score.
    fn solve(self, probability: f64, value: impl Fn(f64) -> f64) -> f64 {
        let target = normal_quantile(probability);
        let excess = |t: f64| normal_quantile(self.cumulative(value(t))).clamp(-FAR, FAR) - target;
        let mut last = (target, excess(target));
        let mut other = last;
        let mut stride = -1.5 * last.1;
        for _ in 0..MAX_ITERATIONS {
            if last.1.abs() < QUANTILE_TOLERANCE {
                break;
            }
            let is_bracketed = last.1 * other.1 < 0.0;
            let t = if is_bracketed {
                last.0 - last.1 * (last.0 - other.0) / (last.1 - other.1)
            } else {
                last.0 + stride
            };
            stride *= 2.0;
            let next = (t, excess(t));
            if is_bracketed && next.1 * last.1 > 0.0 {
                other.1 *= 0.5
            } else {
                other = last
            }
            last = next;
        }
        value(last.0)
    }
}

/// A Gaussian function, seen through a family or through Gaussian noise.
#[derive(Clone, Copy)]
pub(super) struct Marginal<'a> {
    pub family: Option<&'a dyn Family>,
    pub mean: f64,
    pub sd: f64,
    /// The scale of the noise of real values.
    pub noise: f64,
}

impl<'a> Marginal<'a> {
    pub fn support(self) -> Support {
        self.family.map_or(Support::Real, Family::support)
    }

    /// The mixture to integrate, with the origin and the unit of its values. There is none if the whole is Gaussian.
    fn mixture(self) -> Option<(Mixture<'a>, f64, f64)> {
        let family = self.family?;
        if self.support() != Support::Real {
            return Some((
                Mixture {
                    family,
                    mean: self.mean,
                    sd: self.sd,
                },
                0.0,
                1.0,
            ));
        }
        let standard = Mixture {
            family,
            mean: 0.0,
            sd: self.sd / self.noise,
        };
        (self.noise > 0.0).then_some((standard, self.mean, self.noise))
    }

    fn total_sd(self) -> f64 {
        self.sd.hypot(self.noise)
    }

    pub fn log_density(self, y: f64) -> f64 {
        match self.mixture() {
            Some((mixture, origin, unit)) => mixture.log_density((y - origin) / unit) - unit.ln(),
            None => normal_log_density((y - self.mean) / self.total_sd()) - self.total_sd().ln(),
        }
    }

    /// For any number, in the support or not.
    pub fn cumulative(self, y: f64) -> f64 {
        let y = if self.support().is_discrete() {
            y.floor()
        } else {
            y
        };
        match (self.mixture(), self.support()) {
            (_, Support::Counts | Support::Binary | Support::NonNegative) if y < 0.0 => 0.0,
            (_, Support::Positive) if y <= 0.0 => 0.0,
            (_, Support::Binary) if y >= 1.0 => 1.0,
            (Some((mixture, origin, unit)), _) => mixture.cumulative((y - origin) / unit),
            (None, _) => normal_cumulative((y - self.mean) / self.total_sd()),
        }
    }

    /// The probability of more than y. Noise is symmetric, so for real values that keeps its digits far out.
    pub fn above(self, y: f64) -> f64 {
        match self.support() {
            Support::Real => Self {
                mean: -self.mean,
                ..self
            }
            .cumulative(-y),
            _ => 1.0 - self.cumulative(y),
        }
    }

    pub fn quantile(self, probability: f64) -> f64 {
        let Some((mixture, origin, unit)) = self.mixture() else {
            return self.mean + self.total_sd() * normal_quantile(probability);
        };
        let spread = mixture.sd.hypot(1.0);
        match self.support() {
            Support::Binary => f64::from(mixture.cumulative(0.0) < probability),
            Support::Counts => mixture.count_quantile(probability),
            Support::NonNegative if mixture.cumulative(0.0) >= probability => 0.0,
            Support::Positive | Support::NonNegative => {
                let center = mixture.family.mean(mixture.mean).ln();
                mixture.solve(probability, |t| {
                    (center + spread * t).clamp(-700.0, 700.0).exp()
                })
            }
            Support::Real => origin + unit * mixture.solve(probability, |t| spread * t),
        }
    }
}
