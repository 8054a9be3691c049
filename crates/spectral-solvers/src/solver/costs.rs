//! What the exact solvers cost. The formulas are fitted to the times of a likelihood with its gradient.

use spectral_core::Kernel;

use super::state_space::{MAX_STATES, ROW_BY_ROW_STATES, state_size};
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

/// The costs of solving exactly at some points on a line: by the Kalman filter, and on a lattice by Levinson's recursion.
#[derive(Clone, Copy, Debug)]
pub struct LineCosts {
    rows: usize,
    levinson: Option<f64>,
}

fn panel_operations(rows: usize, states: usize) -> f64 {
    let (rows, size) = (rows as f64, states as f64);
    // Few rows make one dense panel, whatever the state.
    rows * (2000.0 + size * (25.0 + 0.6 * size.min(0.5 * rows)))
}

/// The work of a filter that takes the rows in their order.
pub(super) fn filter_operations(rows: usize, states: usize) -> f64 {
    match states {
        ..=ROW_BY_ROW_STATES => rows as f64 * (250.0 + 4.0 * (states * states) as f64),
        _ => panel_operations(rows, states),
    }
}

/// The nanoseconds of the filter in vector lanes, if it is quicker than that by panels. Its joins are cubic in the states.
pub(super) fn time_in_lanes(rows: usize, states: usize) -> Option<f64> {
    let size = states as f64;
    let time = 15_000.0 + 6.0 * size.powi(3) + rows as f64 * (40.0 + 1.1 * size * size);
    (states > 0 && time < 0.85 * panel_operations(rows, states)).then_some(time)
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
