//! What the exact solvers cost. The formulas are fitted to the times of a likelihood with its gradient.

use spectral_core::Kernel;

use super::state_space::{
    MAX_STATES, filter_operations, panel_operations, state_size, time_in_lanes,
};
use super::toeplitz::Lattice;
use crate::report::Solver;

/// A solver, and its work for one likelihood with its gradient.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Cost {
    /// The quickest solver.
    pub solver: Solver,
    /// The work. An operation takes about a nanosecond, but vector lanes do several at once.
    pub operations: f64,
}

impl Cost {
    /// That of the dense solver, for a kernel of so many parts.
    pub fn dense(rows: f64, parts: f64) -> Self {
        Self {
            solver: Solver::Exact,
            operations: rows * rows * (25.0 * parts + 0.04 * rows),
        }
    }
}

/// Whether so many rows on a line are filtered in vector lanes quicker than their matrix is factored.
pub(super) fn lanes_beat_dense(kernel: &dyn Kernel, rows: usize) -> bool {
    let time = state_size(kernel).and_then(|states| time_in_lanes(rows, states));
    time.is_some_and(|time| time < Cost::dense(rows as f64, 1.0).operations)
}

/// The costs of solving exactly at some points on a line: by the Kalman filter, and on a lattice by Levinson's recursion.
#[derive(Clone, Copy, Debug)]
pub struct LineCosts {
    rows: usize,
    levinson: Option<f64>,
}

fn levinson_operations(cells: usize, holes: usize) -> f64 {
    let (cells, holes) = (cells as f64, holes as f64);
    cells * (200.0 + 0.16 * cells + holes * (12.0 + 0.005 * cells + 0.02 * holes))
}

impl LineCosts {
    /// For points in rising order.
    pub fn new(x: &[f64]) -> Self {
        let lattice = (!x.is_empty()).then(|| Lattice::find(x).ok()).flatten();
        Self {
            rows: x.len(),
            levinson: lattice.map(|own| levinson_operations(own.size(), own.holes.len())),
        }
    }

    /// The same for noise that differs from row to row, which only the filter takes.
    #[must_use]
    pub fn with_uneven_noise(self) -> Self {
        Self {
            levinson: None,
            ..self
        }
    }

    /// The cheaper of the two for this kernel, if either takes it.
    pub fn least(&self, kernel: &dyn Kernel) -> Option<Cost> {
        let states = state_size(kernel).filter(|&states| states <= MAX_STATES);
        let levinson = self.levinson.filter(|_| kernel.is_stationary());
        let filter = states.map(|states| filter_operations(self.rows, states));
        let operations = filter.into_iter().chain(levinson).reduce(f64::min)?;
        let filter_time = states
            .map(|own| time_in_lanes(self.rows, own).unwrap_or(panel_operations(self.rows, own)));
        let is_filtered =
            filter_time.is_some_and(|time| levinson.is_none_or(|other| time <= other));
        Some(Cost {
            solver: if is_filtered {
                Solver::StateSpace
            } else {
                Solver::Toeplitz
            },
            operations,
        })
    }
}
