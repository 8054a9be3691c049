//! The solver for maps with any kernel: rows are taken given their neighbours only.
//!
//! The rows are put in an order that runs from a thin sample of the whole map to its finest detail. The likelihood is a
//! product over small blocks, each given the nearest rows before it (Vecchia, 1988; Stein et al., 2004).

mod layout;
mod local;
mod simulation;
mod solution;

pub(crate) use simulation::Simulation;
pub(super) use solution::Neighbours;

/// In more dimensions, a few hundred rows are no neighbourhood.
pub(crate) const NEIGHBOUR_DIM: usize = 4;
