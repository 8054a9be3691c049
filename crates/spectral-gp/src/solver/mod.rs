//! The second layer of inference: linear algebra with Σ = K + diag(noise). It never knows what y means, nor any
//! concrete kernel.
//!
//! | step | depends on | gives |
//! |---|---|---|
//! | [`LinearSolver::plan`] | the points x | a [`Plan`] |
//! | [`Plan::solve`] | a prior, a noise variance for each row, and columns Y | a [`Solution`] |
//! | [`Solution`] | | YᵀΣ⁻¹Y and log\|Σ\|, their gradient, and answers to a [`Query`] |
//!
//! The built-in solvers are ordinary implementations, and [`Solver`](crate::Solver) chooses among them. Give your own
//! to [`Gp::custom_solver`](crate::Gp::custom_solver). The `testing` feature has a conformance check for it.

mod automatic;
mod blocks;
mod exact;
mod far_queries;
mod fourier;
mod grid;
mod interface;
mod iterative;
mod kronecker;
mod neighbours;
mod query;
mod rows;
mod state_space;
mod system;
mod toeplitz;
mod tree;
mod weight_space;
mod weights;

pub(crate) use automatic::plan_for_summary;
pub(crate) use blocks::Blocks;
pub(crate) use grid::AxisKernel;
pub use interface::{
    AtRows, Capabilities, Draws, Gradient, LinearSolver, Lookup, Means, Moments, Plan, Precision,
    Problem, Solution, Steps, Whitening,
};
pub(crate) use neighbours::{NEIGHBOUR_DIM, Simulation};
pub use query::{Answer, Combination, Query, Slope};
pub(crate) use rows::at_rows;
pub use state_space::MAX_STATES;
pub(crate) use state_space::simulate as simulate_states;
pub use system::{Column, Inputs, Noise, System, Targets, Values};
pub use toeplitz::{MAX_CELLS, MAX_HOLE_ENTRIES};
pub(crate) use weight_space::weighted_features;
