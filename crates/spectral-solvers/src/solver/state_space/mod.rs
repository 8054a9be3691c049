//! The exact solver in linear time, for kernels with a state-space form.
//!
//! Only the filter's state at the start of each block is kept. The backward pass filters each block again, so memory
//! does not grow with the rows.

mod algebra;
mod dual;
mod filter;
mod lanes;
mod plan;
mod queries;
mod solution;
mod stretches;
mod sweeps;

pub use plan::MAX_STATES;
pub(crate) use plan::simulate;
pub(super) use plan::{StateSpace, state_size};
pub(super) use stretches::lone_process;
