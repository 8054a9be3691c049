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
mod solution;

mod sweeps;

pub use plan::MAX_STATES;
pub(super) use plan::{ROW_BY_ROW_STATES, StateSpace, state_size};
pub(crate) use plan::{is_drawn_by_states, simulate};
