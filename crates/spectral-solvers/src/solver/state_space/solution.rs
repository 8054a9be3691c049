use faer::Mat;
use spectral_core::Result;
use spectral_core::linalg::column;

use super::algebra::{add, dot};
use super::filter::Smoother;
use super::queries::{joint_covariance, marginals};
use super::sequential::{BATCH_ENTRIES, Sequential};
use super::sweeps::Filtered;
use crate::solver::interface::{Steps, Whitening};
use crate::solver::query::{Answer, Query};

impl<const N: usize> Sequential for Filtered<N> {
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
