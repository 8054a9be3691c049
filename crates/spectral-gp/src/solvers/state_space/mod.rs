//! The exact solver in linear time, for kernels with a state-space form.
//!
//! Only the filter's state at the start of each block is kept. The backward pass filters each block again, so memory
//! does not grow with the rows.

mod algebra;
mod filter;
mod queries;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use faer::{Mat, MatRef};
use spectral_core::internal::Markov;
use spectral_core::internal::{Generator, add_product, check_size, column, gather, normal, product, ranges};
use spectral_core::{Error, Kernel, Result};

use self::algebra::{Matrix, Vector, add};
use self::filter::{Block, Smoother, Step, System, innovate};
use super::{Engine, Gradient, Moments, Rows, Solved, State};
use crate::query::{Answer, Query};
use crate::trend::TrendFit;

/// The largest state that the filter takes.
pub const MAX_STATES: usize = 64;

/// The size of a kernel's state, if it has a state-space form.
pub(crate) fn state_size(kernel: &dyn Kernel) -> Option<usize> {
    let processes = kernel.markov()?.processes();
    processes.iter().all(|process| (1..=3).contains(&process.order)).then(|| processes.iter().map(|p| p.order).sum())
}

fn markov(kernel: &dyn Kernel) -> Result<&dyn Markov> {
    let markov = kernel.markov().filter(|_| state_size(kernel).is_some());
    markov.ok_or(Error::Unsupported("the state-space solver needs a Matérn kernel or a sum of bands, in one dimension"))
}

/// A draw from the prior of a kernel with a state-space form.
pub(crate) fn simulate(kernel: &dyn Kernel, x: &[f64], rng: &mut Generator) -> Result<Vec<f64>> {
    let (markov, mut order) = (markov(kernel)?, (0..x.len()).collect::<Vec<_>>());
    order.sort_by(|&a, &b| x[a].total_cmp(&x[b]));
    let (sorted, mut values) = (gather(x.into(), &order), vec![0.0; x.len()]);
    let drawn = filter::simulate(&markov.processes(), &sorted, &markov.loadings(&sorted), || normal(rng));
    order.iter().zip(drawn).for_each(|(&row, value)| values[row] = value);
    Ok(values)
}

#[derive(Clone)]
pub(crate) struct StateSpace {
    /// In rising order of x.
    rows: Rows,
    /// Where each came from, unless they were in order already.
    order: Option<Arc<Vec<usize>>>,
}

impl StateSpace {
    pub fn new(rows: &Rows, kernel: &dyn Kernel) -> Result<Self> {
        markov(kernel)?;
        if rows.data.dim() != 1 {
            return Err(Error::Unsupported("the state-space solver works in one dimension only"));
        }
        check_size("the state's size", state_size(kernel).unwrap_or(0) as f64, MAX_STATES, "use another solver")?;
        if rows.data.x().as_slice().is_sorted() {
            return Ok(Self { rows: rows.clone(), order: None });
        }
        let order = rows.data.order();
        Ok(Self { rows: rows.select(&order)?, order: Some(Arc::new(order)) })
    }

    fn original(&self, row: usize) -> usize {
        self.order.as_ref().map_or(row, |order| order[row])
    }
}

impl Engine for StateSpace {
    fn solve(&self, state: &State) -> Result<Box<dyn Solved>> {
        match state_size(&*state.kernel).unwrap_or(0) {
            0..=2 => Filtered::<2>::boxed(self, state),
            3..=4 => Filtered::<4>::boxed(self, state),
            5..=8 => Filtered::<8>::boxed(self, state),
            9..=12 => Filtered::<12>::boxed(self, state),
            13..=16 => Filtered::<16>::boxed(self, state),
            17..=24 => Filtered::<24>::boxed(self, state),
            25..=32 => Filtered::<32>::boxed(self, state),
            33..=48 => Filtered::<48>::boxed(self, state),
            _ => Filtered::<MAX_STATES>::boxed(self, state),
        }
    }
}

/// The filter's state at the start of a block.
struct Checkpoint<const N: usize> {
    rows: Range<usize>,
    explained: Matrix<N>,
    means: Vec<Vector<N>>,
}

struct Filtered<const N: usize> {
    engine: StateSpace,
    state: State,
    system: System<N>,
    checkpoints: Vec<Checkpoint<N>>,
    last: Option<Block<N>>,
    moments: Moments,
}

impl<const N: usize> Filtered<N> {
    fn boxed(engine: &StateSpace, state: &State) -> Result<Box<dyn Solved>> {
        let (rows, columns) = (engine.rows.len(), engine.rows.basis.columns);
        let (system, moments) = (
            System::new(&markov(&*state.kernel)?.processes()),
            Moments { quadratic: Mat::zeros(columns, columns), log_det: 0.0, rows },
        );
        let mut filtered =
            Self { engine: engine.clone(), state: state.clone(), system, checkpoints: Vec::new(), last: None, moments };
        let (mut explained, mut means) = ([[0.0; N]; N], vec![[0.0; N]; columns]);
        // A block fits the cache, unless the checkpoints would then take too much memory.
        let length = ((1 << 15) / (N * N)).clamp(48, 2048).max((rows * N * N) >> 22);
        for rows in ranges(rows, if rows * N * N <= 1 << 18 { rows } else { length }) {
            filtered.checkpoints.push(Checkpoint { rows: rows.clone(), explained, means: means.clone() });
            let block = filtered.filter(rows.clone(), &mut explained)?;
            let whitened = whiten(&block.steps, engine.rows.targets(rows), &mut means);
            add_product(filtered.moments.quadratic.as_mut(), 1.0, whitened.transpose(), whitened.as_ref());
            filtered.moments.log_det += log_product(block.steps.iter().map(|step| step.variance));
            filtered.last = Some(block);
        }
        Ok(Box::new(filtered))
    }

    fn x(&self) -> &[f64] {
        self.engine.rows.data.x().as_slice()
    }

    fn filter(&self, rows: Range<usize>, explained: &mut Matrix<N>) -> Result<Block<N>> {
        let (x, noise) = (&self.x()[rows.clone()], self.state.noise.variances(&self.engine.rows.data, rows.clone()));
        let loadings = markov(&*self.state.kernel)?.loadings(x);
        self.system.filter(x, self.x()[rows.start.saturating_sub(1)], loadings, &noise, explained)
    }

    fn block(&self, checkpoint: &Checkpoint<N>) -> Result<Cow<'_, Block<N>>> {
        match &self.last {
            Some(last) if checkpoint.rows.end == self.x().len() => Ok(Cow::Borrowed(last)),
            _ => self.filter(checkpoint.rows.clone(), &mut { checkpoint.explained }).map(Cow::Owned),
        }
    }

    /// The innovations of the columns Y·mix in one block, and the state means before each row.
    fn innovations(
        &self,
        checkpoint: &Checkpoint<N>,
        block: &Block<N>,
        mix: MatRef<f64>,
    ) -> (Mat<f64>, Vec<Vector<N>>) {
        let mut values = product(self.engine.rows.targets(checkpoint.rows.clone()).as_ref(), mix);
        let mut means = vec![[0.0; N]; mix.ncols()];
        for (column, mean) in means.iter_mut().enumerate() {
            checkpoint.means.iter().enumerate().for_each(|(row, source)| add(mean, mix[(row, column)], source));
        }
        let history = innovate(&block.steps, &mut values, &mut means, true);
        (values, history)
    }

    fn identity(&self) -> Mat<f64> {
        Mat::identity(self.engine.rows.basis.columns, self.engine.rows.basis.columns)
    }

    /// Runs the smoother for the columns of Y over all rows.
    fn smooth(&self, visit: &mut dyn FnMut(usize, &Smoother<N>)) -> Result<()> {
        let mut smoother = Smoother::new(self.engine.rows.basis.columns);
        for checkpoint in self.checkpoints.iter().rev() {
            let block = self.block(checkpoint)?;
            let innovations = self.innovations(checkpoint, &block, self.identity().as_ref()).0;
            smoother.run(&block.steps, &innovations, &mut |row, smoother| visit(checkpoint.rows.start + row, smoother));
        }
        Ok(())
    }

    /// The covariance, by filtering the queries' covariance with the rows as if it were data.
    fn joint_covariance(&self, query: &Query) -> Result<Mat<f64>> {
        let (mut covariance, mut means) = (query.prior()?, vec![[0.0; N]; query.x.len()]);
        for checkpoint in &self.checkpoints {
            let block = self.block(checkpoint)?;
            for (steps, x) in block.steps.chunks(1024).zip(self.x()[checkpoint.rows.clone()].chunks(1024)) {
                query.add_gram(&mut covariance, -1.0, &whiten(steps, query.cross(x.into())?, &mut means));
            }
        }
        Ok(covariance)
    }
}

/// The sum of the logarithms of positive numbers, with far fewer logarithms taken.
fn log_product(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, product) = values.fold((0.0, 1.0), |(sum, product): (f64, f64), value| match product * value {
        next @ 1e-150..1e150 => (sum, next),
        _ => (sum + product.ln() + value.ln(), 1.0),
    });
    sum + product.ln()
}

fn whiten<const N: usize>(steps: &[Step<N>], mut values: Mat<f64>, means: &mut [Vector<N>]) -> Mat<f64> {
    innovate(steps, &mut values, means, false);
    let scales: Vec<f64> = steps.iter().map(|step| step.variance.sqrt().recip()).collect();
    (0..values.ncols())
        .for_each(|j| values.col_as_slice_mut(j).iter_mut().zip(&scales).for_each(|(value, scale)| *value *= scale));
    values
}

impl<const N: usize> Solved for Filtered<N> {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, trend: &TrendFit, gradient: &mut Gradient) -> Result<()> {
        let (markov, columns) = (markov(&*self.state.kernel)?, trend.mix.ncols());
        let mut smoother = Smoother::new(columns);
        for checkpoint in self.checkpoints.iter().rev() {
            let block = self.block(checkpoint)?;
            let (innovations, means) = self.innovations(checkpoint, &block, trend.mix.as_ref());
            let mut loadings = Mat::zeros(block.steps.len(), self.system.processes.len());
            let (mut noise, mut rates) = (vec![0.0; block.steps.len()], [0.0; N]);
            smoother.run(&block.steps, &innovations, &mut |row, smoother| {
                noise[row] = 0.5 * (smoother.solution.iter().map(|u| u * u).sum::<f64>() - smoother.precision);
                let loading = smoother.gradients(
                    &self.system,
                    (&block.steps[row], &block.explained[row]),
                    &means[row * columns..],
                    &mut rates,
                );
                self.system
                    .processes
                    .iter()
                    .enumerate()
                    .for_each(|(j, process)| loadings[(row, j)] = loading[process.1]);
            });
            let rate = |&(process, first): &(spectral_core::internal::MarkovProcess, usize)| {
                process.rate * rates[first..first + process.order].iter().sum::<f64>()
            };
            let (x, rates) =
                (&self.x()[checkpoint.rows.clone()], self.system.processes.iter().map(rate).collect::<Vec<_>>());
            markov.add_markov_gradient(x, block.loadings.as_ref(), loadings.as_ref(), &rates, &mut gradient.kernel);
            self.state.noise.add_gradient(
                &self.engine.rows.data,
                checkpoint.rows.start,
                noise.into_iter(),
                &mut gradient.noise,
            );
        }
        Ok(())
    }

    fn answer(&self, query: &Query) -> Result<Answer> {
        let answer = self.marginals(query)?;
        if query.joint { Ok(Answer { covariance: self.joint_covariance(query)?, ..answer }) } else { Ok(answer) }
    }

    fn batch(&self) -> usize {
        (1 << 23) / (N + 12)
    }

    fn precision(&self) -> Option<(Mat<f64>, Vec<f64>)> {
        let (mut solution, mut diagonal) =
            (Mat::zeros(self.x().len(), self.engine.rows.basis.columns), vec![0.0; self.x().len()]);
        let mut record = |row: usize, smoother: &Smoother<N>| {
            smoother
                .solution
                .iter()
                .enumerate()
                .for_each(|(j, &value)| solution[(self.engine.original(row), j)] = value);
            diagonal[self.engine.original(row)] = smoother.precision;
        };
        self.smooth(&mut record).ok()?;
        Some((solution, diagonal))
    }

    fn whitened(&self, mix: &[f64]) -> Option<Vec<f64>> {
        let mut all = vec![0.0; self.x().len()];
        for checkpoint in &self.checkpoints {
            let block = self.block(checkpoint).ok()?;
            let innovations = self.innovations(checkpoint, &block, column(mix)).0;
            for (i, (row, step)) in checkpoint.rows.clone().zip(&block.steps).enumerate() {
                all[self.engine.original(row)] = innovations[(i, 0)] / step.variance.sqrt();
            }
        }
        Some(all)
    }
}
