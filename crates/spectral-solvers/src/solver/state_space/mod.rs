//! The exact solver in linear time, for kernels with a state-space form.
//!
//! Only the filter's state at the start of each block is kept. The backward pass filters each block again, so memory
//! does not grow with the rows.

mod algebra;
mod filter;
mod lanes;
mod panels;
mod plan;
mod queries;
mod sequential;
mod size;
mod solution;
mod sweeps;

pub(super) use plan::StateSpace;
pub(crate) use plan::{is_drawn_by_states, simulate};
pub use size::MAX_STATES;
pub(super) use size::{
    ROW_BY_ROW_STATES, filter_operations, panel_operations, state_size, time_in_lanes,
};
