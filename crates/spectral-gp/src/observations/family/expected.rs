use std::f64::consts::TAU;

use spectral_core::internal::{exp, vectorized};
use spectral_core::linalg::add_scaled;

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
/// Nodes are taken in batches of whole vectors, so that a function without branches or calls becomes vector code.
const LANES: usize = 4;
const BATCH: usize = 24;

/// Nodes at even steps of z, `side` of them on each side of zero, whose weights are `height` exp(−`fall` z²).
struct Rule {
    step: f64,
    side: f64,
    height: f64,
    fall: f64,
}

impl Rule {
    #[inline]
    fn for_deviation(sd: f64) -> Self {
        if sd < NARROW {
            return Self {
                step: 3f64.sqrt(),
                side: 1.0,
                height: 2.0 / 3.0,
                fall: 4f64.ln() / 3.0,
            };
        }
        let step = (STEP_IN_F / sd).clamp(FINEST_STEP, WIDEST_STEP);
        Self {
            step,
            side: (REACH / step).floor(),
            height: step / TAU.sqrt(),
            fall: 0.5,
        }
    }
}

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
        let Rule {
            step,
            side,
            height,
            fall,
        } = Rule::for_deviation(sd);
        let reach = step * side;
        let count = (2 * side as usize + 1).next_multiple_of(LANES);
        vectorized(
            #[inline(always)]
            move || {
                let (mut terms, mut sums) = ([[0.0; BATCH]; 3], [[0.0; LANES]; 3]);
                for first in (0..count).step_by(BATCH) {
                    let size = BATCH.min(count - first);
                    let [values, slopes, moments] = &mut terms;
                    for i in 0..size {
                        let z = step * (f64::from((first + i) as i32) - side);
                        // Beyond the last node the batch is filled up with the first, at no weight.
                        let is_node = z <= reach;
                        let (value, slope) = at(mean + sd * if is_node { z } else { -reach });
                        let weight = exp(-fall * z * z) * if is_node { height } else { 0.0 };
                        values[i] = weight * value;
                        slopes[i] = weight * slope;
                        moments[i] = weight * slope * z;
                    }
                    for (sums, terms) in sums.iter_mut().zip(&terms) {
                        for terms in terms[..size].as_chunks::<LANES>().0 {
                            add_scaled(sums, 1.0, terms);
                        }
                    }
                }
                let [value, by_mean, by_sd] = sums.map(|own| own.iter().sum());
                Self {
                    value,
                    by_mean,
                    by_variance: by_sd / (2.0 * sd),
                }
            },
        )
    }
}
