use std::cell::RefCell;
use std::convert::Infallible;

use basin::{BoxBounds, ConstraintSet, Executor, Lbfgsb, StepOutcome};
use spectral_core::checks::{check_equal, invalid};
use spectral_core::linalg::max_abs;
use spectral_core::{Observer, Parameter, Progress, Result};

use crate::report::Stop;

/// Above this many rows each step is dear, and a gain of the second number moves no parameter by a seventh of its
/// uncertainty.
const MANY_ROWS: usize = 100_000;
const MANY_ROWS_GAIN: f64 = 0.01;
/// The gain is measured over this many iterations, and cannot be told below the second share of the objective.
const GAIN_ITERATIONS: usize = 3;
const RELATIVE_GAIN: f64 = 1e-11;
/// The past steps from which curvature is estimated.
const MEMORY: usize = 20;
/// A slope below this, in nats for each step of a parameter, is none.
const FLAT_SLOPE: f64 = 1e-7;
/// A search that fails has stalled if a slope above this, and above the second share of the objective, remains. A lesser
/// one moves no parameter by its uncertainty.
const STALLED_SLOPE: f64 = 0.1;
const STALLED_SHARE: f64 = 1e-4;
/// A family's bound comes from an iteration of its own, so gains below this and slopes below the second are its error.
const FAMILY_GAIN: f64 = 1e-3;
const FAMILY_SLOPE: f64 = 1.0;

/// The bounded quasi-Newton optimiser L-BFGS-B. By default it takes up to 300 iterations, and stops when three in a row
/// gain less than 1e-7 nats together. Above 100,000 rows, that bar is at least 0.01 nats.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Lbfgs {
    max_iterations: usize,
    min_gain: f64,
    stalled_slope: f64,
}

impl Default for Lbfgs {
    fn default() -> Self {
        Self {
            max_iterations: 300,
            min_gain: 1e-7,
            stalled_slope: STALLED_SLOPE,
        }
    }
}

/// The best point that an optimiser found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Optimum {
    /// The parameters' raw values.
    pub raw: Vec<f64>,
    /// The objective there, less half the squares of the parameters that have priors, in their standard deviations.
    pub value: f64,
    /// Why it stopped.
    pub stop: Stop,
    /// How often it called the objective.
    pub evaluations: usize,
}

type Objective<'a> = &'a dyn Fn(&[f64]) -> Result<(f64, Vec<f64>)>;

/// The problem as the optimiser sees it: free parameters only, each measured from its start in its own steps.
struct ScaledProblem<'a> {
    objective: Objective<'a>,
    parameters: &'a [Parameter],
    start: Vec<f64>,
    free: Vec<usize>,
    bounds: [Vec<f64>; 2],
    /// Divides the objective, so that the first step is no longer than one.
    scale: f64,
    best: RefCell<Optimum>,
    last: RefCell<Evaluation>,
}

/// The negated objective and its slopes at one point.
#[derive(Default)]
struct Evaluation {
    at: Vec<f64>,
    cost: f64,
    slopes: Vec<f64>,
}

impl ScaledProblem<'_> {
    /// Evaluates at `at` unless that was the last point, and keeps the negated value and gradient.
    fn visit(&self, at: &[f64]) -> Result<()> {
        if self.best.borrow().evaluations > 0 && self.last.borrow().at == at {
            return Ok(());
        }
        let mut raw = self.start.clone();
        self.free
            .iter()
            .zip(at)
            .for_each(|(&i, at)| raw[i] += at * self.parameters[i].step());
        let mut best = self.best.borrow_mut();
        best.evaluations += 1;
        // Where the objective fails, a high plateau sends the line search back.
        *self.last.borrow_mut() = Evaluation {
            at: at.to_vec(),
            cost: 10.0 * self.scale - best.value,
            slopes: vec![0.0; at.len()],
        };
        let (value, gradient) = (self.objective)(&raw)?;
        check_equal("entries of the gradient", raw.len(), gradient.len())?;
        let value = spectral_core::checks::finite(
            "the objective",
            value + Parameter::log_prior(self.parameters, &raw),
        )?;
        let slope = |&i: &usize| {
            (self.parameters[i]
                .prior_sd()
                .map_or(0.0, |sd| raw[i] / (sd * sd))
                - gradient[i])
                * self.parameters[i].step()
        };
        let slopes: Vec<f64> = self.free.iter().map(slope).collect();
        spectral_core::checks::check_finite("the gradient", &slopes, 1)?;
        *self.last.borrow_mut() = Evaluation {
            at: at.to_vec(),
            cost: -value,
            slopes,
        };
        if value > best.value {
            (best.raw, best.value) = (raw, value);
        }
        Ok(())
    }
}

impl ScaledProblem<'_> {
    /// Whether every slope at the best point is slight, or is held back by a bound.
    fn is_level_at_best(&self, slight: f64) -> bool {
        let (at, value) = {
            let best = self.best.borrow();
            let scaled = |&i: &usize| (best.raw[i] - self.start[i]) / self.parameters[i].step();
            (
                self.free.iter().map(scaled).collect::<Vec<f64>>(),
                best.value,
            )
        };
        if self.visit(&at).is_err() {
            return false;
        }
        let last = self.last.borrow();
        let projected = |i: usize| {
            (at[i] - last.slopes[i])
                .max(self.bounds[0][i])
                .min(self.bounds[1][i])
                - at[i]
        };
        max_abs((0..at.len()).map(projected)) <= slight.max(STALLED_SHARE * value.abs())
    }
}

impl basin::CostFunction for &ScaledProblem<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Infallible;

    fn cost(&self, at: &Vec<f64>) -> std::result::Result<f64, Infallible> {
        let _ = self.visit(at);
        Ok(self.last.borrow().cost / self.scale)
    }
}

impl basin::Gradient for &ScaledProblem<'_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, at: &Vec<f64>) -> std::result::Result<Vec<f64>, Infallible> {
        let _ = self.visit(at);
        Ok(self
            .last
            .borrow()
            .slopes
            .iter()
            .map(|slope| slope / self.scale)
            .collect())
    }
}

impl basin::Constraints for &ScaledProblem<'_> {
    type Set = ConstraintSet<BoxBounds<Vec<f64>>>;

    fn constraints(&self) -> <Self::Set as basin::ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new()
            .with_bounds(BoxBounds::new(Some(&self.bounds[0]), Some(&self.bounds[1])))
    }
}

impl Lbfgs {
    /// The most iterations from one starting point.
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self {
            max_iterations,
            ..self
        }
    }

    /// The gain over three iterations, in nats, below which it stops.
    pub fn min_gain(self, min_gain: f64) -> Self {
        Self { min_gain, ..self }
    }

    pub(crate) fn for_family(self) -> Self {
        Self {
            min_gain: self.min_gain.max(FAMILY_GAIN),
            stalled_slope: FAMILY_SLOPE,
            ..self
        }
    }

    pub(crate) fn least_gain(self) -> f64 {
        self.min_gain
    }

    pub(crate) fn for_rows(self, rows: usize) -> Self {
        if rows > MANY_ROWS {
            self.min_gain(self.min_gain.max(MANY_ROWS_GAIN))
        } else {
            self
        }
    }

    /// Maximises `objective` plus the parameters' log priors, from their values and within their bounds.
    ///
    /// The objective maps raw values to its value and gradient. It must succeed at the start; later failures only
    /// turn the search back.
    ///
    /// # Errors
    /// If the objective fails at the start, or its gradient has another length.
    pub fn maximize(
        &self,
        parameters: &[Parameter],
        objective: impl Fn(&[f64]) -> Result<(f64, Vec<f64>)>,
        mut observer: Option<Observer>,
    ) -> Result<Optimum> {
        let ends = |i: usize| parameters[i].raw_bounds().into_inner();
        let start: Vec<f64> = (0..parameters.len())
            .map(|i| parameters[i].raw().max(ends(i).0).min(ends(i).1))
            .collect();
        let free: Vec<usize> = (0..parameters.len())
            .filter(|&i| ends(i).0 < ends(i).1)
            .collect();
        let bounds = [0, 1].map(|side| {
            free.iter()
                .map(|&i| (<[f64; 2]>::from(ends(i))[side] - start[i]) / parameters[i].step())
                .collect()
        });
        let best = Optimum {
            raw: start.clone(),
            value: f64::NEG_INFINITY,
            stop: Stop::Converged,
            evaluations: 0,
        }
        .into();
        let origin = vec![0.0; free.len()];
        let mut problem = ScaledProblem {
            objective: &objective,
            parameters,
            start,
            free,
            bounds,
            scale: 1.0,
            best,
            last: RefCell::default(),
        };
        problem.visit(&origin)?;
        problem.scale = max_abs(problem.last.borrow().slopes.iter().copied()).max(1.0);
        let mut history = vec![problem.best.borrow().value];
        let mut stop = Stop::Converged;
        if !origin.is_empty() {
            let solver = Lbfgsb::new()
                .with_m_capacity(MEMORY)
                .with_absolute_projected_gradient_tolerance(FLAT_SLOPE / problem.scale);
            let stepper = Executor::from_start(&problem, solver, origin)
                .max_iter(u64::MAX)
                .into_stepper();
            let mut stepper =
                stepper.map_err(|error| invalid("optimisation problem", format!("{error:?}")))?;
            stop = loop {
                if history.len() > self.max_iterations {
                    break Stop::IterationLimit;
                }
                let outcome = stepper.step();
                let value = problem.best.borrow().value;
                history.push(value);
                if observer.as_mut().is_some_and(|observer| {
                    observer(Progress::new("optimising", history.len() - 1, value)).is_break()
                }) {
                    break Stop::Observer;
                }
                let gain = history
                    .iter()
                    .nth_back(GAIN_ITERATIONS)
                    .map_or(f64::INFINITY, |earlier| value - earlier);
                let is_flat = gain < self.min_gain.max(RELATIVE_GAIN * value.abs());
                match outcome {
                    Ok(StepOutcome::Continue) if !is_flat => {}
                    Ok(StepOutcome::Continue) if gain > 0.0 => break Stop::Converged,
                    // Rounding makes a line search fail at the top too.
                    _ if problem.is_level_at_best(self.stalled_slope) => break Stop::Converged,
                    _ => break Stop::Stalled,
                }
            };
        }
        Ok(Optimum {
            stop,
            ..problem.best.into_inner()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stop(objective: impl Fn(f64) -> Result<(f64, f64)>) -> Stop {
        let objective = |raw: &[f64]| objective(raw[0]).map(|(value, slope)| (value, vec![slope]));
        Lbfgs::default()
            .maximize(&[Parameter::real("x", 0.0)], objective, None)
            .unwrap()
            .stop
    }

    #[test]
    fn only_a_search_that_reaches_the_top_has_converged() {
        let hill = |x: f64| (-(x - 3.0).powi(2), -2.0 * (x - 3.0));
        assert_eq!(stop(|x| Ok(hill(x))), Stop::Converged);
        assert_eq!(stop(|x| Ok((hill(x).0, -hill(x).1))), Stop::Stalled);
        let beyond_a_wall = spectral_core::Error::NotPositiveDefinite;
        assert_eq!(
            stop(|x| if x == 0.0 {
                Ok(hill(x))
            } else {
                Err(beyond_a_wall.clone())
            }),
            Stop::Stalled
        );
    }
}
