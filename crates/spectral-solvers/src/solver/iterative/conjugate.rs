//! Preconditioned conjugate gradients, on several right-hand sides at once.

use faer::Mat;
use rayon::prelude::*;
use spectral_core::linalg::{Eigen, add_scaled, dot, eigen};
use spectral_core::{Error, Result};

use super::preconditioner::Preconditioner;

/// One system on its way to a solution.
pub(super) struct Run {
    pub solution: Vec<f64>,
    /// The residual's size, relative to the right-hand side.
    pub residual_size: f64,
    residual: Vec<f64>,
    direction: Vec<f64>,
    energy: f64,
    start: f64,
    /// The relative residual at which it stops.
    tolerance: f64,
    pub steps: Vec<Step>,
}

/// One iteration.
pub(super) struct Step {
    length: f64,
    /// The weight of the old direction in the next.
    carry: f64,
}

/// A right-hand side, and the relative residual that is wanted for it.
pub(super) struct Goal {
    pub values: Vec<f64>,
    pub tolerance: f64,
}

impl Run {
    /// For a right-hand side that is the preconditioner's colouring of ±1 noise, an unbiased estimate of the log
    /// determinant that the preconditioner misses, by Lanczos quadrature.
    pub fn missing_log_det(&self) -> Result<f64> {
        let steps = &self.steps[..self.steps.len().min(600)];
        let tridiagonal = Mat::from_fn(steps.len(), steps.len(), |i, j| {
            match (i.abs_diff(j), i.min(j)) {
                (0, 0) => steps[0].length.recip(),
                (0, k) => steps[k].length.recip() + steps[k - 1].carry / steps[k - 1].length,
                (1, k) => steps[k].carry.sqrt() / steps[k].length,
                _ => 0.0,
            }
        });
        let Eigen { values, vectors } = eigen(tridiagonal.as_ref())?;
        Ok(self.solution.len() as f64
            * values
                .iter()
                .enumerate()
                .map(|(j, value)| vectors[(0, j)].powi(2) * value.ln())
                .sum::<f64>())
    }
}

/// Solves each system to its own relative tolerance.
pub(super) fn solve(
    systems: Vec<Goal>,
    max_iterations: usize,
    preconditioner: &Preconditioner,
    multiply: impl Fn(&[&[f64]]) -> Vec<Vec<f64>>,
) -> Result<Vec<Run>> {
    let begin = |Goal {
                     values: residual,
                     tolerance,
                 }| {
        let direction = preconditioner.apply(&residual);
        let start = dot(&residual, &residual).sqrt();
        let solution = vec![0.0; residual.len()];
        let energy = dot(&residual, &direction);
        Run {
            solution,
            residual_size: f64::from(start > 0.0),
            residual,
            direction,
            energy,
            start,
            tolerance,
            steps: Vec::new(),
        }
    };
    let mut runs: Vec<Run> = systems.into_par_iter().map(begin).collect();
    for iteration in 0.. {
        let open: Vec<&mut Run> = runs
            .iter_mut()
            .filter(|run| run.residual_size > run.tolerance)
            .collect();
        match open
            .iter()
            .map(|run| run.residual_size)
            .max_by(f64::total_cmp)
        {
            None => break,
            Some(residual) if iteration == max_iterations => {
                return Err(Error::NotConverged {
                    iterations: iteration,
                    residual,
                });
            }
            Some(_) => {}
        }
        let products = multiply(
            &open
                .iter()
                .map(|run| &run.direction[..])
                .collect::<Vec<_>>(),
        );
        open.into_par_iter()
            .zip(products)
            .try_for_each(|(run, product)| {
                let length = run.energy / dot(&run.direction, &product);
                if !(length > 0.0 && length.is_finite()) {
                    return Err(Error::NotPositiveDefinite);
                }
                add_scaled(&mut run.solution, length, &run.direction);
                add_scaled(&mut run.residual, -length, &product);
                let mut direction = preconditioner.apply(&run.residual);
                let energy = dot(&run.residual, &direction);
                add_scaled(&mut direction, energy / run.energy, &run.direction);
                run.steps.push(Step {
                    length,
                    carry: energy / run.energy,
                });
                (run.direction, run.energy, run.residual_size) = (
                    direction,
                    energy,
                    dot(&run.residual, &run.residual).sqrt() / run.start,
                );
                Ok(())
            })?;
    }
    Ok(runs)
}
