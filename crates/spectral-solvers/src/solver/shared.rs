//! The exact solver for records that share their points: one matrix of the kernel, and one factor for each pattern.

use faer::{Mat, MatRef};
use rayon::prelude::*;
use spectral_core::checks::{check_memory, check_size};
use spectral_core::linalg::{Cholesky, add_product, add_scaled, dot};
use spectral_core::{Error, Result};

use super::exact::MAX_ROWS;
use super::interface::{Capabilities, Gradient, Moments, Plan, Precision, Solution, Whitening};
use super::query::{Answer, Query};
use super::system::{Inputs, System};
use crate::report::Solver;

/// Fewer patterns are not worth a thread.
const THREAD_PATTERNS: usize = 32;

/// Records with the same points, whose rows follow one another in the system.
#[derive(Clone)]
struct Run {
    start: usize,
    /// The node of each of a record's rows.
    nodes: Vec<usize>,
    records: usize,
}

impl Run {
    /// The system's row for each record's each point.
    fn row(&self, record: usize, point: usize) -> usize {
        self.start + record * self.nodes.len() + point
    }
}

pub(super) struct Shared {
    /// The distinct points.
    nodes: Inputs,
    runs: Vec<Run>,
}

impl Shared {
    /// From each pattern's points and its number of records.
    pub fn new(patterns: &[(&Inputs, usize)]) -> Result<Self> {
        let dim = patterns[0].0.domain().dim();
        let all = patterns.iter().flat_map(|own| own.0.points().as_slice());
        let all = Inputs::new(all.copied().collect(), dim)?;
        let (x, mut firsts) = (all.points(), Vec::new());
        let mut node_of = vec![0; all.rows()];
        for equal in all.order().chunk_by(|&a, &b| x.point(a) == x.point(b)) {
            equal.iter().for_each(|&own| node_of[own] = firsts.len());
            firsts.push(equal[0]);
        }
        let (mut runs, mut start, mut rest) = (Vec::new(), 0, &node_of[..]);
        for &(inputs, records) in patterns {
            let (rows, remedy) = (inputs.rows(), "let the solver be chosen automatically");
            check_size("a record's rows", rows as f64, MAX_ROWS, remedy)?;
            check_memory("a record's matrix", 3 * rows * rows, remedy)?;
            let nodes;
            (nodes, rest) = rest.split_at(rows);
            runs.push(Run {
                start,
                nodes: nodes.to_vec(),
                records,
            });
            start += records * rows;
        }
        Ok(Self {
            nodes: all.select(&firsts)?,
            runs,
        })
    }
}

struct SolvedRun {
    run: Run,
    factor: Cholesky,
    /// L⁻¹Y of one record after another, side by side.
    whitened: Mat<f64>,
}

impl SolvedRun {
    fn new(run: &Run, kernel: &Mat<f64>, system: &System, y: &Mat<f64>) -> Result<Self> {
        let (rows, width) = (run.nodes.len(), y.ncols());
        let mut covariance = Mat::from_fn(rows, rows, |i, j| kernel[(run.nodes[i], run.nodes[j])]);
        (0..rows).for_each(|i| covariance[(i, i)] += system.noise.at(run.start + i));
        let factor = Cholesky::new(covariance)?;
        let entry = |i: usize, j: usize| y[(run.row(j / width, i), j % width)];
        Ok(Self {
            whitened: factor.forward(Mat::from_fn(rows, run.records * width, entry)),
            run: run.clone(),
            factor,
        })
    }

    /// Each record's L⁻¹Y times `mix`, side by side.
    fn mixed(&self, mix: MatRef<f64>) -> Mat<f64> {
        let (from, to) = mix.shape();
        let mut mixed = Mat::zeros(self.run.nodes.len(), self.run.records * to);
        for j in 0..mixed.ncols() {
            for k in 0..from {
                let source = self.whitened.col_as_slice(j / to * from + k);
                add_scaled(mixed.col_as_slice_mut(j), mix[(k, j % to)], source);
            }
        }
        mixed
    }

    /// ∂L/∂Σ, summed over its records.
    fn weights(&self, mix: MatRef<f64>) -> Mat<f64> {
        let z = self.factor.backward(self.mixed(mix));
        let mut weights = self.factor.inverse() * (-0.5 * self.run.records as f64);
        add_product(weights.as_mut(), 0.5, z.as_ref(), z.transpose());
        weights
    }
}

struct Solved {
    system: System,
    nodes: Inputs,
    runs: Vec<SolvedRun>,
    moments: Moments,
}

impl Plan for Shared {
    fn solve(&self, system: &System) -> Result<Box<dyn Solution>> {
        let x = self.nodes.points();
        let kernel = system.prior.kernel().matrix(x, x);
        let y = system.targets_at(0..system.rows());
        let each = self.runs.par_iter().with_min_len(THREAD_PATTERNS);
        let runs: Vec<SolvedRun> = each
            .map(|run| SolvedRun::new(run, &kernel, system, &y))
            .collect::<Result<_>>()?;
        let width = y.ncols();
        let mut moments = Moments {
            quadratic: Mat::zeros(width, width),
            log_det: 0.0,
            rows: system.rows(),
        };
        for own in &runs {
            moments.log_det += own.run.records as f64 * own.factor.log_det();
            for j in 0..own.whitened.ncols() {
                for k in 0..width {
                    let other = own.whitened.col_as_slice(j - j % width + k);
                    moments.quadratic[(k, j % width)] += dot(own.whitened.col_as_slice(j), other);
                }
            }
        }
        Ok(Box::new(Solved {
            system: system.clone(),
            nodes: self.nodes.clone(),
            runs,
            moments,
        }))
    }

    fn solver(&self) -> Solver {
        Solver::Exact
    }
}

impl Solved {
    /// A matrix with the system's rows, from one for each run that has its records side by side.
    fn stacked(&self, width: usize, of_run: impl Fn(&SolvedRun) -> Mat<f64>) -> Mat<f64> {
        let mut all = Mat::zeros(self.moments.rows, width);
        for own in &self.runs {
            for (j, values) in of_run(own).col_iter().enumerate() {
                let first = own.run.row(j / width, 0);
                let mut column = all.col_mut(j % width).subrows_mut(first, values.nrows());
                column.copy_from(values);
            }
        }
        all
    }
}

impl Solution for Solved {
    fn moments(&self) -> &Moments {
        &self.moments
    }

    fn add_gradient(&self, mix: MatRef<f64>, gradient: &mut Gradient) -> Result<()> {
        let each = self.runs.par_iter().with_min_len(THREAD_PATTERNS);
        let shares: Vec<Mat<f64>> = each.map(|own| own.weights(mix)).collect();
        let mut weights = Mat::zeros(self.nodes.rows(), self.nodes.rows());
        for (SolvedRun { run, .. }, own) in self.runs.iter().zip(shares) {
            for (j, &column) in run.nodes.iter().enumerate() {
                let pairs = run.nodes.iter().zip(own.col_as_slice(j));
                pairs.for_each(|(&row, weight)| weights[(row, column)] += weight);
            }
            // The records have the same noise, so only the sum of their weights matters.
            let share = |i: usize| own[(i, i)] / run.records as f64;
            for record in 0..run.records {
                gradient.add_noise(run.row(record, 0), (0..run.nodes.len()).map(share));
            }
        }
        let (kernel, x) = (self.system.prior.kernel(), self.nodes.points());
        kernel.add_gradient(x, x, weights.as_ref(), &mut gradient.prior);
        Ok(())
    }

    fn answer(&self, _: &Query) -> Result<Answer> {
        Err(Error::Unsupported("a query must say which record it is in"))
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
        let diagonals = |own: &SolvedRun| {
            let inverse = own.factor.inverse();
            Mat::from_fn(inverse.nrows(), own.run.records, |i, _| inverse[(i, i)])
        };
        let solved = |own: &SolvedRun| own.factor.backward(own.whitened.clone());
        Ok((
            self.stacked(self.moments.quadratic.ncols(), solved),
            self.stacked(1, diagonals).col_as_slice(0).to_vec(),
        ))
    }
}

impl Whitening for Solved {
    fn whiten(&self, mix: &[f64]) -> Result<Vec<f64>> {
        let all = self.stacked(1, |own| own.mixed(spectral_core::linalg::column(mix)));
        Ok(all.col_as_slice(0).to_vec())
    }
}
