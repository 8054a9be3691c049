//! The interface of a solver, and the built-in ones, which are ordinary implementations of it.

mod automatic;
mod blocks;
mod costs;
mod exact;
mod far_queries;
mod fourier;
mod grid;
mod interface;
mod iterative;
mod kronecker;
mod neighbours;
mod query;
mod records;
mod rows;
mod shared;
mod shuffle;
mod state_space;
mod system;
mod toeplitz;
mod tree;
mod weight_space;
mod weights;

pub use automatic::{plan_for_summaries, plan_for_summary};
pub use blocks::plan_composite;
pub use costs::{Cost, LineCosts};
pub(crate) use grid::AxisKernel;
pub use interface::{
    AtRows, Capabilities, Draws, Gradient, LinearSolver, Lookup, Means, Moments, Plan, Precision,
    Problem, Solution, Steps, Whitening, solve,
};
pub(crate) use neighbours::{NEIGHBOUR_DIM, Simulation};
pub use query::{Answer, Combination, Query, Slope};
pub use records::{Pattern, Patterns};
pub use rows::at_rows;
pub use state_space::MAX_STATES;
pub(crate) use state_space::{is_drawn_by_states, simulate as simulate_states};
pub use system::{Column, Inputs, Noise, System, Targets, Values};
pub use toeplitz::{MAX_CELLS, MAX_HOLE_ENTRIES};
pub(crate) use weight_space::weighted_features;
