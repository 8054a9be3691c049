//! The filter's pass over all the rows, and passes back over it.

use std::borrow::Cow;
use std::ops::Range;

use faer::{Mat, MatRef};
use spectral_core::checks::check_equal;
use spectral_core::internal::ranges;
use spectral_core::linalg::product;
use spectral_core::{Error, Kernel, Result, StateSpaceForm};

use super::algebra::{Matrix, Vector, add};
use super::filter::{Block, Dynamics, Smoother, Step, innovate};

use crate::solver::system::System;

/// A series is kept whole while its states' covariances have up to this many entries.
const WHOLE_ENTRIES: usize = 1 << 18;
/// A block with this many fits the cache.
const BLOCK_ENTRIES: usize = 1 << 15;
/// Blocks grow if their checkpoints would have more than this many.
const CHECKPOINT_ENTRIES: usize = 1 << 22;
/// From this many rows on, a second thread filters this many blocks again while the first smooths those after them.
const PIPELINED_ROWS: usize = 250_000;
const PIPELINED_BLOCKS: usize = 2;

type BlockVisitor<'a, const N: usize> =
    dyn FnMut(Range<usize>, &Block<N>, &Mat<f64>, &[Vector<N>]) + Send + 'a;

pub(super) fn form_of(kernel: &dyn Kernel) -> Result<&dyn StateSpaceForm> {
    let reason = "the state-space solver needs a kernel with that form, such as a Matérn or a sum of bands, in one dimension";
    kernel.state_space_form().ok_or(Error::Unsupported(reason))
}

/// Which of a kernel's processes make up one of its parts, or the whole.
pub(super) fn processes_of(kernel: &dyn Kernel, part: Option<usize>) -> Result<Range<usize>> {
    let count = |kernel: &dyn Kernel| Ok(form_of(kernel)?.processes().len());
    let Some(part) = part else {
        return Ok(0..count(kernel)?);
    };
    let counts = kernel
        .parts()
        .iter()
        .map(|part| count(part))
        .collect::<Result<Vec<_>>>()?;
    Ok(counts[..part].iter().sum()..counts[..=part].iter().sum())
}

/// The filter's state at the start of a block.
pub(super) struct Checkpoint<const N: usize> {
    pub rows: Range<usize>,
    explained: Matrix<N>,
    means: Vec<Vector<N>>,
}

pub(super) struct Filtered<const N: usize> {
    /// In rising order of x.
    pub system: System,
    pub dynamics: Dynamics<N>,
    pub checkpoints: Vec<Checkpoint<N>>,
    last: Option<Block<N>>,
}

fn block_length(rows: usize, states: usize) -> usize {
    let entries = states * states;
    if rows * entries <= WHOLE_ENTRIES {
        return rows;
    }
    (BLOCK_ENTRIES / entries)
        .clamp(48, 2048)
        .max(rows * entries / CHECKPOINT_ENTRIES)
}

impl<const N: usize> Filtered<N> {
    pub fn new(system: &System) -> Result<Self> {
        let columns = system.targets.columns().len();
        let mut filtered = Self {
            system: system.clone(),
            dynamics: Dynamics::new(&form_of(system.prior.kernel())?.processes()),
            checkpoints: Vec::new(),
            last: None,
        };
        let mut explained = [[0.0; N]; N];
        let mut means = vec![[0.0; N]; columns];
        for rows in ranges(system.rows(), block_length(system.rows(), N)) {
            filtered.checkpoints.push(Checkpoint {
                rows: rows.clone(),
                explained,
                means: means.clone(),
            });
            let block = filtered.filter(rows.clone(), &mut explained)?;
            innovate(
                &block.steps,
                &mut system.targets_at(rows),
                &mut means,
                false,
            );
            filtered.last = Some(block);
        }
        Ok(filtered)
    }

    pub fn x(&self) -> &[f64] {
        self.system.x().as_slice()
    }

    /// The columns of Y.
    pub fn columns(&self) -> usize {
        self.system.targets.columns().len()
    }

    pub fn form(&self) -> Result<&dyn StateSpaceForm> {
        form_of(self.system.prior.kernel())
    }

    fn filter(&self, rows: Range<usize>, explained: &mut Matrix<N>) -> Result<Block<N>> {
        let x = &self.x()[rows.clone()];
        let loadings = self.form()?.loadings(x);
        check_equal("loadings, one for each point", x.len(), loadings.nrows())?;
        check_equal(
            "loadings, one for each process",
            self.dynamics.processes.len(),
            loadings.ncols(),
        )?;
        let previous = self.x()[rows.start.saturating_sub(1)];
        self.dynamics.filter(
            x,
            previous,
            loadings,
            &self.system.noise.variances(rows),
            explained,
        )
    }

    pub fn block(&self, checkpoint: &Checkpoint<N>) -> Result<Cow<'_, Block<N>>> {
        match &self.last {
            Some(last) if checkpoint.rows.end == self.x().len() => Ok(Cow::Borrowed(last)),
            _ => self
                .filter(checkpoint.rows.clone(), &mut { checkpoint.explained })
                .map(Cow::Owned),
        }
    }

    /// The innovations of the columns Y·mix in one block, and the state means before each row.
    pub fn innovations(
        &self,
        checkpoint: &Checkpoint<N>,
        block: &Block<N>,
        mix: MatRef<f64>,
    ) -> (Mat<f64>, Vec<Vector<N>>) {
        let mut values = product(
            self.system.targets_at(checkpoint.rows.clone()).as_ref(),
            mix,
        );
        let mut means = vec![[0.0; N]; mix.ncols()];
        for (column, mean) in means.iter_mut().enumerate() {
            checkpoint
                .means
                .iter()
                .enumerate()
                .for_each(|(row, source)| add(mean, mix[(row, column)], source));
        }
        let history = innovate(&block.steps, &mut values, &mut means, true);
        (values, history)
    }

    pub fn identity(&self) -> Mat<f64> {
        Mat::identity(self.columns(), self.columns())
    }

    /// Runs the smoother for the columns of Y over all rows.
    pub fn smooth(&self, visit: &mut (dyn FnMut(usize, &Smoother<N>) + Send)) -> Result<()> {
        let mut smoother = Smoother::new(self.columns());
        self.backwards(
            self.identity().as_ref(),
            &mut |rows, block, innovations, _| {
                smoother.run(&block.steps, innovations, &mut |row, smoother| {
                    visit(rows.start + row, smoother)
                });
            },
        )
    }

    /// Visits each block from the last, with its rows and its [`innovations`](Self::innovations).
    pub fn backwards(&self, mix: MatRef<f64>, visit: &mut BlockVisitor<N>) -> Result<()> {
        let filter = |checkpoint: &Checkpoint<N>| {
            let block = self.block(checkpoint)?;
            let (innovations, means) = self.innovations(checkpoint, &block, mix);
            Ok((checkpoint.rows.clone(), block, innovations, means))
        };
        let is_long = self.x().len() >= PIPELINED_ROWS;
        let mut ready = Vec::new();
        for group in self
            .checkpoints
            .rchunks(if is_long { PIPELINED_BLOCKS } else { 1 })
            .chain([&[][..]])
        {
            let mut finish = || {
                for (rows, block, innovations, means) in ready.drain(..) {
                    let block: Cow<Block<N>> = block;
                    let means: Vec<Vector<N>> = means;
                    visit(rows, &block, &innovations, &means);
                }
            };
            let start = || group.iter().rev().map(filter).collect::<Result<Vec<_>>>();
            ready = if is_long {
                rayon::join(finish, start).1?
            } else {
                finish();
                start()?
            };
        }
        Ok(())
    }
}

pub(super) fn whiten<const N: usize>(
    steps: &[Step<N>],
    mut values: Mat<f64>,
    means: &mut [Vector<N>],
) -> Mat<f64> {
    innovate(steps, &mut values, means, false);
    let scales: Vec<f64> = steps
        .iter()
        .map(|step| step.variance.sqrt().recip())
        .collect();
    (0..values.ncols()).for_each(|j| {
        values
            .col_as_slice_mut(j)
            .iter_mut()
            .zip(&scales)
            .for_each(|(value, scale)| *value *= scale)
    });
    values
}
