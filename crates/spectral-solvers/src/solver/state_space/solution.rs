use faer::{Mat, MatRef};
use spectral_core::linalg::column;
use spectral_core::{Result, StateSpaceWeights};

use super::algebra::{add, dot};
use super::filter::{Chain, Smoother};
use super::queries::{joint_covariance, marginals};
use super::sweeps::Filtered;
use crate::solver::interface::{
    Capabilities, Gradient, Moments, Precision, Solution, Steps, Whitening,
};
use crate::solver::query::{Answer, Query};

/// A batch of queries sweeps all the rows, so it is made as large as this many numbers allow.
pub(super) const BATCH_ENTRIES: usize = 1 << 23;

impl<const N: usize> Solution for Filtered<N> {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let processes = &self.dynamics.processes;
        let columns = mix.ncols();
        let mut smoother = Smoother::new(columns);
        self.backwards(mix, &mut |rows, block, innovations, means| {
            let mut loading_weights = Mat::zeros(block.steps.len(), processes.len());
            let mut noise_weights = vec![0.0; block.steps.len()];
            let mut rate_weights = [0.0; N];
            smoother.run(&block.steps, innovations, &mut |row, smoother| {
                noise_weights[row] = 0.5
                    * (smoother.solution.iter().map(|z| z * z).sum::<f64>() - smoother.precision);
                let step = (&block.steps[row], &block.explained[row]);
                let by_state = smoother.gradients(
                    &self.dynamics,
                    step,
                    &means[row * columns..],
                    &mut rate_weights,
                );
                for (j, &Chain { first, .. }) in processes.iter().enumerate() {
                    loading_weights[(row, j)] = by_state[first];
                }
            });
            let by_lengthscale = |&Chain { process, first }: &Chain| {
                -process.rate()
                    * rate_weights[first..first + process.order()]
                        .iter()
                        .sum::<f64>()
            };
            let weights = StateSpaceWeights {
                x: &self.x()[rows.clone()],
                loadings: block.loadings.as_ref(),
                loading_weights: loading_weights.as_ref(),
                lengthscale_weights: &processes.iter().map(by_lengthscale).collect::<Vec<_>>(),
            };
            if let Ok(form) = self.form() {
                form.add_state_space_gradient(&weights, &mut gradient.prior);
            }
            gradient.add_noise(rows.start, noise_weights);
        })
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let answer = marginals(self, query)?;
        if query.joint {
            Ok(Answer {
                covariance: joint_covariance(self, query)?,
                ..answer
            })
        } else {
            Ok(answer)
        }
    }

    fn batch_size(&self) -> usize {
        // Each query holds a state, and about a dozen other numbers.
        BATCH_ENTRIES / (N + 12)
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            precision: Some(self),
            whitening: Some(self),
            steps: Some(self),
            ..Capabilities::default()
        }
    }
}

impl<const N: usize> Precision for Filtered<N> {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let mut solution = Mat::zeros(self.x().len(), self.columns());
        let mut diagonal = vec![0.0; self.x().len()];
        self.smooth(&mut |row, smoother| {
            smoother
                .solution
                .iter()
                .enumerate()
                .for_each(|(j, &value)| solution[(row, j)] = value);
            diagonal[row] = smoother.precision;
        })?;
        Ok((solution, diagonal))
    }
}

impl<const N: usize> Whitening for Filtered<N> {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        let mut all = Vec::with_capacity(self.x().len());
        for checkpoint in &self.checkpoints {
            let block = self.block(checkpoint)?;
            let (innovations, _) = self.innovations(checkpoint, &block, column(mix));
            let pairs = innovations.col_as_slice(0).iter().zip(&block.steps);
            all.extend(pairs.map(|(innovation, step)| innovation / step.variance.sqrt()));
        }
        Ok(all)
    }
}

impl<const N: usize> Steps for Filtered<N> {
    /// A step that starts at a row meets a filter whose mean is still zero. So its scores follow from those of the step
    /// that starts one row later, and one pass back gives them all.
    fn step_precisions(&self) -> Result<Vec<f64>> {
        let mut precisions = vec![0.0; self.x().len()];
        let mut smoother = Smoother::new(0);
        let mut score = [0.0; N];
        let mut total = 0.0;
        for checkpoint in self.checkpoints.iter().rev() {
            let block = self.block(checkpoint)?;
            smoother.run(&block.steps, &Mat::new(), &mut |row, smoother| {
                let step = &block.steps[row];
                let row_sum = smoother.precision - dot(&step.gain, &score);
                total += 2.0 * row_sum - smoother.precision;
                precisions[checkpoint.rows.start + row] = total;
                add(&mut score, -1.0, &smoother.weighted_gain);
                add(&mut score, row_sum, &step.loading);
                score = step.transition.back(&score);
            });
        }
        Ok(precisions)
    }
}
