use std::f64::consts::TAU;

/// Below this standard deviation three Gauss-Hermite nodes are right to about ten digits. Below the second, the
/// difference that gives the derivative by the variance would be lost in rounding.
const NARROW: f64 = 0.04;
const NARROWEST: f64 = 1e-4;
/// The trapezoid rule converges geometrically. Its step is at most this in standard deviations, for the Gaussian's sake,
/// and the second number in f, for the function's. The third bounds its cost.
const WIDEST_STEP: f64 = 0.85;
const STEP_IN_F: f64 = 0.5;
const FINEST_STEP: f64 = 0.04;
/// The nodes reach this many standard deviations.
const REACH: f64 = 6.8;

/// The mean of a log density over a Gaussian f, with its derivatives.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Expected {
    /// The mean.
    pub value: f64,
    /// Its derivative with respect to the Gaussian's mean.
    pub by_mean: f64,
    /// Its derivative with respect to the Gaussian's variance.
    pub by_variance: f64,
}

impl Expected {
    /// From a function's value and slope at each f, to about seven digits if it is smooth over distances of 1.
    #[inline]
    pub fn by_quadrature(mean: f64, variance: f64, at: impl Fn(f64) -> (f64, f64)) -> Self {
        let sd = variance.sqrt().max(NARROWEST);
        let mut sum = Self::default();
        let mut add = |z: f64, weight: f64| {
            let (value, slope) = at(mean + sd * z);
            sum.value += weight * value;
            sum.by_mean += weight * slope;
            sum.by_variance += weight * slope * z;
        };
        if sd < NARROW {
            add(0.0, 2.0 / 3.0);
            add(3f64.sqrt(), 1.0 / 6.0);
            add(-3f64.sqrt(), 1.0 / 6.0);
        } else {
            let step = (STEP_IN_F / sd).clamp(FINEST_STEP, WIDEST_STEP);
            add(0.0, step / TAU.sqrt());
            for node in 1..=(REACH / step) as u32 {
                let z = step * f64::from(node);
                let weight = step / TAU.sqrt() * (-0.5 * z * z).exp();
                add(z, weight);
                add(-z, weight);
            }
        }
        sum.by_variance /= 2.0 * sd;
        sum
    }
}
