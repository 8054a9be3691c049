use std::sync::Arc;

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::linalg::{add_product, add_scaled, column, product};
use spectral_core::{Error, Points, Result};

use super::layout::{Block, Layout, factor};
use super::local::Local;
use crate::planning::Purpose;
use crate::report::Solver;
use crate::solver::interface::{
    Capabilities, Gradient, Moments, Plan, Precision, Problem, Solution, Whitening,
};
use crate::solver::query::{Answer, Query};
use crate::solver::system::System;

/// A thread's share of a gradient, in blocks. It is fixed, so that the sums do not depend on the threads.
const SHARE: usize = 32;
const QUERY_BATCH: usize = 1 << 19;

pub(in crate::solver) struct Neighbours {
    layout: Arc<Layout>,
    purpose: Purpose,
}

impl Neighbours {
    pub fn plan(problem: &Problem) -> Result<Box<dyn Plan>> {
        let layout = Layout::new(
            problem.prior.kernel(),
            problem.inputs.points(),
            problem.inputs.domain(),
        );
        Ok(Box::new(Self {
            layout: layout.into(),
            purpose: problem.purpose,
        }))
    }
}

struct SolvedBlock {
    /// Its own rows' errors given those before them, in their deviations, for each column.
    errors: Mat<f64>,
    /// What it adds to Σ⁻¹Y and to the diagonal of Σ⁻¹, at all its rows.
    solved: Mat<f64>,
    precisions: Vec<f64>,
    log_det: f64,
    kept: Option<ForGradient>,
}

struct ForGradient {
    filters: Mat<f64>,
    /// Σ⁻¹Y of the given rows alone.
    given: Mat<f64>,
}

struct Solved {
    layout: Arc<Layout>,
    system: System,
    targets: Mat<f64>,
    blocks: Vec<SolvedBlock>,
    moments: Moments,
}

impl Plan for Neighbours {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let targets = system.targets_at(0..system.rows());
        let solve = |block: &Block| {
            let factor = factor(system.prior.kernel(), system.x(), &block.rows, |row, _| {
                system.noise.at(row)
            })?;
            let filters = block.filters(&factor);
            let mut whitened =
                factor.forward(Mat::from_fn(block.rows.len(), targets.ncols(), |i, j| {
                    targets[(block.rows[i], j)]
                }));
            let errors = whitened.get(block.given.., ..).to_owned();
            whitened.get_mut(block.given.., ..).fill(0.0);
            let mut precisions = vec![0.0; block.rows.len()];
            for j in 0..filters.ncols() {
                precisions
                    .iter_mut()
                    .zip(filters.col_as_slice(j))
                    .for_each(|(sum, tap)| *sum += tap * tap);
            }
            Ok(SolvedBlock {
                solved: product(filters.as_ref(), errors.as_ref()),
                errors,
                precisions,
                log_det: (0..filters.ncols())
                    .map(|j| -2.0 * filters[(block.given + j, j)].ln())
                    .sum(),
                kept: (self.purpose != Purpose::Prediction).then(|| ForGradient {
                    filters,
                    given: factor.backward(whitened),
                }),
            })
        };
        let blocks: Vec<SolvedBlock> = self
            .layout
            .blocks
            .par_iter()
            .map(solve)
            .collect::<Result<_>>()?;
        let mut moments = Moments {
            quadratic: Mat::zeros(targets.ncols(), targets.ncols()),
            log_det: 0.0,
            rows: system.rows(),
        };
        for block in &blocks {
            add_product(
                moments.quadratic.as_mut(),
                1.0,
                block.errors.transpose(),
                block.errors.as_ref(),
            );
            moments.log_det += block.log_det;
        }
        Ok(Box::new(Solved {
            layout: self.layout.clone(),
            system: system.clone(),
            targets,
            blocks,
            moments,
        }))
    }

    fn solver(&self) -> Solver {
        Solver::Neighbours
    }
}

impl Solved {
    fn pairs(&self) -> impl Iterator<Item = (&Block, &SolvedBlock)> {
        self.layout.blocks.iter().zip(&self.blocks)
    }

    /// Adds a block's part of the prior's gradient, and returns that of its rows' noise.
    fn block_gradient(
        &self,
        block: &Block,
        solved: &SolvedBlock,
        mix: MatRef<f64>,
        gradient: &mut [f64],
    ) -> Result<Vec<f64>> {
        let ForGradient { filters, given } = solved.kept.as_ref().ok_or(Error::Unsupported(
            "the neighbours solver has a gradient only when it is planned for training",
        ))?;
        // The weights of all its rows, less those of the given rows alone.
        let own = product(solved.solved.as_ref(), mix);
        let given = product(given.as_ref(), mix);
        let mut weights = Mat::zeros(block.rows.len(), block.rows.len());
        add_product(
            weights.as_mut(),
            0.5,
            own.as_ref(),
            (&own + &given).transpose(),
        );
        add_product(weights.as_mut(), 0.5, given.as_ref(), own.transpose());
        add_product(
            weights.as_mut(),
            -0.5,
            filters.as_ref(),
            filters.transpose(),
        );
        let near = self.system.x().select(&block.rows);
        let near = Points::whole(&near, self.system.x().dim());
        self.system
            .prior
            .kernel()
            .add_gradient(near, near, weights.as_ref(), gradient);
        Ok(weights.diagonal().column_vector().iter().copied().collect())
    }
}

impl Solution for Solved {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let share = |(blocks, solved): (&[Block], &[SolvedBlock])| {
            let mut prior = vec![0.0; gradient.prior.len()];
            let noise = blocks
                .iter()
                .zip(solved)
                .map(|(block, solved)| self.block_gradient(block, solved, mix, &mut prior))
                .collect::<Result<Vec<_>>>()?;
            Ok(Gradient {
                prior,
                noise: noise.concat(),
            })
        };
        let shares: Vec<_> = self
            .layout
            .blocks
            .par_chunks(SHARE)
            .zip(self.blocks.par_chunks(SHARE))
            .map(share)
            .collect::<Result<_>>()?;
        shares
            .iter()
            .for_each(|share| add_scaled(&mut gradient.prior, 1.0, &share.prior));
        let rows = self.layout.blocks.iter().flat_map(|block| &block.rows);
        rows.zip(shares.iter().flat_map(|share| &share.noise))
            .for_each(|(&row, &weight)| gradient.add_noise(row, [weight]));
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        Local {
            layout: &self.layout,
            system: &self.system,
            targets: &self.targets,
        }
        .answer(query)
    }

    fn batch_size(&self) -> usize {
        QUERY_BATCH
    }

    fn capabilities(&self) -> Capabilities<'_> {
        Capabilities {
            precision: Some(self),
            whitening: Some(self),
            ..Capabilities::default()
        }
    }
}

impl Precision for Solved {
    fn solve_with_diagonal(&self) -> Result<(Mat<f64>, Vec<f64>)> {
        let mut solution = Mat::zeros(self.moments.rows, self.targets.ncols());
        let mut diagonal = vec![0.0; self.moments.rows];
        for (block, own) in self.pairs() {
            for (i, &row) in block.rows.iter().enumerate() {
                diagonal[row] += own.precisions[i];
                (0..solution.ncols()).for_each(|j| solution[(row, j)] += own.solved[(i, j)]);
            }
        }
        Ok((solution, diagonal))
    }
}

impl Whitening for Solved {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        let mut all = vec![0.0; self.moments.rows];
        for (block, own) in self.pairs() {
            let errors = product(own.errors.as_ref(), column(mix));
            block.rows[block.given..]
                .iter()
                .zip(errors.col_as_slice(0))
                .for_each(|(&row, &error)| all[row] = error);
        }
        Ok(all)
    }
}
