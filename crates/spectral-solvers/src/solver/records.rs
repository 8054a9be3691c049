//! Rows that come in independent records of one process, so that Σ has a block for each.

use std::collections::HashMap;

use spectral_core::checks::check_equal;
use spectral_core::{Kernel, Result};

use super::blocks::{Blocks, Group};
use super::costs::LineCosts;
use super::interface::{LinearSolver, Plan, Problem};
use super::shared::Shared;
use super::system::Inputs;
use crate::report::Solver;

/// If all records together have at most so many distinct points, the kernel is worked out once for them all.
const MOST_NODES: usize = 400;
/// Where no solver for a line applies, a record of up to so many rows is factored.
const MOST_FACTORED_ROWS: usize = 2500;
/// The operations of a factor and its gradient: for each pair of points and part of the kernel, for each triple of rows,
/// and for each pair of rows in each record.
const KERNEL_OPERATIONS: f64 = 25.0;
const FACTOR_OPERATIONS: f64 = 0.1;
const RECORD_OPERATIONS: f64 = 0.2;
/// Those that any solve takes, however small.
const SETUP_OPERATIONS: f64 = 4000.0;

/// The records that have the same points and the same known errors, and so the same covariance.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Pattern {
    /// Those points, in rising order.
    pub inputs: Inputs,
    /// Each record's rows, in the order of the points.
    pub records: Vec<Vec<usize>>,
    line: Option<LineCosts>,
}

impl Pattern {
    /// The cheapest exact solver for all its records, and its operations, of which the kernel's matrix takes `matrix`.
    fn cheapest(&self, kernel: &dyn Kernel, matrix: f64) -> (Solver, f64) {
        let (rows, count) = (self.inputs.rows() as f64, self.records.len() as f64);
        let factor = rows * rows * (FACTOR_OPERATIONS * rows + RECORD_OPERATIONS * count);
        let dense = SETUP_OPERATIONS + matrix + factor;
        let line = self.line.and_then(|own| own.least(kernel));
        match line.map(|own| (own.solver, count * (SETUP_OPERATIONS + own.operations))) {
            Some(line) if line.1 < dense => line,
            None if self.inputs.rows() > MOST_FACTORED_ROWS => (Solver::Auto, dense),
            _ => (Solver::Exact, dense),
        }
    }

    /// The cheapest exact solver for all its records, or the automatic one where none is affordable.
    pub fn solver(&self, kernel: &dyn Kernel) -> Solver {
        let matrix = matrix_operations(kernel, self.inputs.rows());
        self.cheapest(kernel, matrix).0
    }
}

fn matrix_operations(kernel: &dyn Kernel, points: usize) -> f64 {
    KERNEL_OPERATIONS * (kernel.parts().len().max(1) * points * points) as f64
}

/// Some rows' records, sorted into [`Pattern`]s.
#[derive(Clone, Debug)]
pub struct Patterns {
    inputs: Inputs,
    patterns: Vec<Pattern>,
    /// The number of distinct points.
    nodes: usize,
}

impl Patterns {
    /// From each row's record, by any numbers, and any known errors.
    ///
    /// # Errors
    /// Unless each row has a record and, if any has, an error.
    pub fn new(inputs: &Inputs, records: &[usize], errors: Option<&[f64]>) -> Result<Self> {
        let (x, rows) = (inputs.points(), inputs.rows());
        check_equal("records, one for each row", rows, records.len())?;
        check_equal(
            "errors, one for each row",
            rows,
            errors.map_or(rows, <[f64]>::len),
        )?;
        let mut order = inputs.order();
        let nodes = order.chunk_by(|&a, &b| x.point(a) == x.point(b)).count();
        order.sort_by_key(|&row| records[row]);
        let mut patterns: Vec<Pattern> = Vec::new();
        let mut known: HashMap<Vec<u64>, usize> = HashMap::new();
        for own in order.chunk_by(|&a, &b| records[a] == records[b]) {
            let setting = |&row: &usize| x.point(row).iter().chain(errors.map(|all| &all[row]));
            let key = own.iter().flat_map(setting).map(|own| own.to_bits());
            let index = *known.entry(key.collect()).or_insert(patterns.len());
            if index == patterns.len() {
                let inputs = inputs.select(own)?;
                let line = (x.dim() == 1).then(|| LineCosts::new(inputs.points().as_slice()));
                patterns.push(Pattern {
                    line: line.map(LineCosts::with_uneven_noise),
                    inputs,
                    records: Vec::new(),
                });
            }
            patterns[index].records.push(own.to_vec());
        }
        Ok(Self {
            inputs: inputs.clone(),
            patterns,
            nodes,
        })
    }

    /// The patterns, by their first record's number.
    pub fn all(&self) -> &[Pattern] {
        &self.patterns
    }

    fn cheapest(&self, pattern: &Pattern, kernel: &dyn Kernel) -> (Solver, f64) {
        let matrix = match self.nodes {
            ..=MOST_NODES => matrix_operations(kernel, self.nodes) / self.patterns.len() as f64,
            _ => matrix_operations(kernel, pattern.inputs.rows()),
        };
        pattern.cheapest(kernel, matrix)
    }

    /// The work of one likelihood with its gradient. An operation takes about a nanosecond.
    pub fn operations(&self, kernel: &dyn Kernel) -> f64 {
        let each = self.patterns.iter();
        each.map(|own| self.cheapest(own, kernel).1).sum()
    }

    /// Plans a problem whose inputs are these rows'. Under the exact solver, the records of a pattern share one
    /// factorisation. Any other solves each by itself, and the automatic one takes the cheapest for each pattern.
    ///
    /// The solution answers for a new record, of which the rows say nothing.
    ///
    /// # Errors
    /// If the solver does not suit a record.
    pub fn plan(&self, solver: Solver, problem: &Problem) -> Result<Box<dyn Plan>> {
        let (mut groups, mut factored) = (Vec::new(), Vec::new());
        for pattern in &self.patterns {
            let solver = match solver {
                Solver::Auto => self.cheapest(pattern, problem.prior.kernel()).0,
                given => given,
            };
            if solver == Solver::Exact {
                factored.push(pattern);
                continue;
            }
            let mut own = problem.clone();
            own.inputs = pattern.inputs.clone();
            for rows in &pattern.records {
                groups.push(Group {
                    rows: rows.clone(),
                    plan: solver.plan(&own)?,
                });
            }
        }
        let together = match self.nodes {
            ..=MOST_NODES => factored.len().max(1),
            _ => 1,
        };
        for own in factored.chunks(together) {
            let records = own.iter().flat_map(|own| &own.records);
            let sizes = own.iter().map(|own| (&own.inputs, own.records.len()));
            groups.push(Group {
                rows: records.flatten().copied().collect(),
                plan: Box::new(Shared::new(&sizes.collect::<Vec<_>>())?),
            });
        }
        let name = groups[0].plan.solver();
        let blocks = Blocks::new(&self.inputs, groups, name, None)?;
        Ok(Box::new(blocks.of_records()))
    }
}
