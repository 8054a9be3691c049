use spectral_core::internal::{exp, vectorized};
use spectral_core::{
    MarkovProcess, Mat, Parameter, Result, StateSpaceForm, StateSpaceWeights, Unit,
};

use crate::lags::AtLags;
use crate::parameters::positive;

/// A slope's persistence is kept this share away from the level's memory, where their formula is 0/0.
const LEAST_SEPARATION: f64 = 1e-4;

/// A level that wanders, on a line: the local linear trend of structural time series (Harvey, 1989).
///
/// | term | parameters | over a distance of `step` |
/// |---|---|---|
/// | a random walk | `walk_sd` | the level moves by `walk_sd` |
/// | [a slope that comes and goes](Self::with_slope) | `slope_sd`, `persistence` | it adds about `slope_sd` |
/// | [a steady slope](Self::with_drift) | `drift_sd` | it adds about `drift_sd` |
///
/// Each term forgets its level over the distance `memory`. That makes the kernel stationary, so the Toeplitz solver
/// takes it on even steps, and the state-space solver at any spacing. With a memory of some tens of the data's range and a constant trend, no forecast can tell.
///
/// ```
/// use spectral_core::Kernel;
///
/// let walk = spectral_kernels::Wander::new(2.0, 1.0, 1e5)?;
/// let change_over_9_steps = 2.0 * (walk.eval(&[0.0], &[0.0]) - walk.eval(&[0.0], &[9.0]));
/// assert!((change_over_9_steps.sqrt() - 6.0).abs() < 1e-3);
/// # Ok::<(), spectral_core::Error>(())
/// ```
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
pub struct Wander {
    step: f64,
    memory: f64,
    /// The walk's, then two for a slope if there is one, and one for a drift if there is one.
    parameters: Vec<Parameter>,
}

/// A Matérn-1/2 slope, integrated into a level that forgets.
struct Integrated {
    scale: f64,
    persistence: f64,
    memory: f64,
}

impl Integrated {
    fn new(slope_sd: f64, persistence: f64, memory: f64) -> Self {
        let is_near = (persistence / memory - 1.0).abs() < LEAST_SEPARATION;
        let persistence = if is_near {
            memory * (1.0 - LEAST_SEPARATION)
        } else {
            persistence
        };
        Self {
            scale: slope_sd * slope_sd * persistence * memory / (memory - persistence),
            persistence,
            memory,
        }
    }

    /// The covariance, and its derivative in the log persistence. `kept` is exp(−lag / memory).
    #[inline(always)]
    fn at(&self, lag: f64, kept: f64) -> (f64, f64) {
        let Self {
            scale,
            persistence,
            memory,
        } = *self;
        let persisting = exp(lag * (-1.0 / persistence));
        let value = scale * (memory * kept - persistence * persisting);
        (
            value,
            value * (memory / (memory - persistence)) - scale * (persistence + lag) * persisting,
        )
    }
}

impl Wander {
    /// A random walk.
    ///
    /// # Errors
    /// If a value is not positive and finite.
    pub fn new(walk_sd: f64, step: f64, memory: f64) -> Result<Self> {
        Ok(Self {
            step: spectral_core::checks::positive("step", step)?,
            memory: spectral_core::checks::positive("memory", memory)?,
            parameters: vec![positive("walk_sd", walk_sd, Unit::Deviation)?],
        })
    }

    /// Adds a slope that lasts for about the distance `persistence`, as in a damped trend.
    ///
    /// # Errors
    /// If a value is not positive and finite.
    pub fn with_slope(mut self, slope_sd: f64, persistence: f64) -> Result<Self> {
        let own = [
            positive("slope_sd", slope_sd, Unit::Deviation)?,
            positive("persistence", persistence, Unit::Length(0))?,
        ];
        let replaced = if self.has_slope() { 1..3 } else { 1..1 };
        self.parameters.splice(replaced, own);
        Ok(self)
    }

    /// Adds a slope that lasts for half the memory. Unlike a linear trend's, it is shrunk towards zero.
    ///
    /// # Errors
    /// If `drift_sd` is not positive and finite.
    pub fn with_drift(mut self, drift_sd: f64) -> Result<Self> {
        self.parameters
            .truncate(if self.has_slope() { 3 } else { 1 });
        self.parameters
            .push(positive("drift_sd", drift_sd, Unit::Deviation)?);
        Ok(self)
    }

    fn has_slope(&self) -> bool {
        self.parameters.len() > 2
    }

    fn has_drift(&self) -> bool {
        self.parameters.len().is_multiple_of(2)
    }

    /// The walk's variance, the slope and the drift. A term that is absent has no size.
    fn terms(&self) -> (f64, Integrated, Integrated) {
        let value = |index: usize| self.parameters[index].value();
        let half = 0.5 * self.memory;
        let (slope_sd, persistence) = if self.has_slope() {
            (value(1), value(2))
        } else {
            (0.0, half)
        };
        let drift_sd = if self.has_drift() {
            value(self.parameters.len() - 1)
        } else {
            0.0
        };
        (
            value(0).powi(2) * half / self.step,
            Integrated::new(slope_sd / self.step, persistence, self.memory),
            Integrated::new(drift_sd / self.step, half, self.memory),
        )
    }
}

impl AtLags for Wander {
    fn fill(&self, lags: &[f64], values: &mut [f64]) {
        let (walk, slope, drift) = self.terms();
        let rate = -1.0 / self.memory;
        vectorized(
            #[inline(always)]
            || {
                for (value, &lag) in values.iter_mut().zip(lags) {
                    let kept = exp(rate * lag);
                    *value = walk * kept + slope.at(lag, kept).0 + drift.at(lag, kept).0;
                }
            },
        );
    }

    fn pull_back(&self, lags: &[f64], weights: &[f64], gradient: &mut [f64]) {
        let (walk, slope, drift) = self.terms();
        let rate = -1.0 / self.memory;
        let mut terms = vec![[0.0; 4]; lags.len()];
        vectorized(
            #[inline(always)]
            || {
                for (term, &lag) in terms.iter_mut().zip(lags) {
                    let kept = exp(rate * lag);
                    let (value, by_persistence) = slope.at(lag, kept);
                    *term = [
                        2.0 * walk * kept,
                        2.0 * value,
                        by_persistence,
                        2.0 * drift.at(lag, kept).0,
                    ];
                }
            },
        );
        let present = [true, self.has_slope(), self.has_slope(), self.has_drift()];
        for (out, index) in gradient
            .iter_mut()
            .zip((0..4).filter(|&index| present[index]))
        {
            *out += terms
                .iter()
                .zip(weights)
                .map(|(term, weight)| term[index] * weight)
                .sum::<f64>();
        }
    }
}

/// One exponential of the kernel.
struct Exponential {
    /// This may be negative.
    variance: f64,
    lengthscale: f64,
}

impl Wander {
    /// The level's own, and then one for each slope that there is.
    fn exponentials(&self) -> Vec<Exponential> {
        let (walk, slope, drift) = self.terms();
        let mut all = vec![Exponential {
            variance: walk + (slope.scale + drift.scale) * self.memory,
            lengthscale: self.memory,
        }];
        let slopes = [
            self.has_slope().then_some(slope),
            self.has_drift().then_some(drift),
        ];
        all.extend(slopes.iter().flatten().map(|own| Exponential {
            variance: -own.scale * own.persistence,
            lengthscale: own.persistence,
        }));
        all
    }
}

impl StateSpaceForm for Wander {
    fn processes(&self) -> Vec<MarkovProcess> {
        let process = |own: &Exponential| {
            let process = MarkovProcess::matern12(own.lengthscale);
            if own.variance < 0.0 {
                process.subtracted()
            } else {
                process
            }
        };
        self.exponentials().iter().map(process).collect()
    }

    fn loadings(&self, x: &[f64]) -> Mat<f64> {
        let sds: Vec<f64> = self
            .exponentials()
            .iter()
            .map(|own| own.variance.abs().sqrt())
            .collect();
        Mat::from_fn(x.len(), sds.len(), |_, j| sds[j])
    }

    fn add_state_space_gradient(&self, weights: &StateSpaceWeights, gradient: &mut [f64]) {
        let by_variance = |(j, own): (usize, &Exponential)| match own.variance {
            0.0 => 0.0,
            variance => {
                0.5 * weights.loading_weights.col(j).sum() * variance.abs().sqrt() / variance
            }
        };
        let by_variance: Vec<f64> = self
            .exponentials()
            .iter()
            .enumerate()
            .map(by_variance)
            .collect();
        let by_log_scale = |own: &Integrated, j: usize| {
            own.scale * (self.memory * by_variance[0] - own.persistence * by_variance[j])
        };
        let (walk, slope, drift) = self.terms();
        gradient[0] += 2.0 * walk * by_variance[0];
        if self.has_slope() {
            gradient[1] += 2.0 * by_log_scale(&slope, 1);
            gradient[2] += by_log_scale(&slope, 1) * self.memory
                / (self.memory - slope.persistence)
                - slope.scale * slope.persistence * by_variance[1]
                + weights.lengthscale_weights[1];
        }
        if self.has_drift() {
            gradient[self.parameters.len() - 1] +=
                2.0 * by_log_scale(&drift, by_variance.len() - 1);
        }
    }
}

trainable_from_list!(Wander);
kernel_from_lags!(Wander);
stored_kernel!(Wander { step: f64, memory: f64, parameters: Vec<Parameter> } if |kernel| {
    kernel.step > 0.0 && kernel.memory > 0.0 && (1..=4).contains(&kernel.parameters.len())
});
