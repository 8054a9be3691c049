//! Linear algebra with Σ = K + diag(noise), for any kernel K: exact, Fourier, state-space, Toeplitz, Kronecker, iterative
//! and nearest-neighbour solvers behind one interface. It never knows what the values mean, nor any concrete kernel.
//!
//! | step | depends on | gives |
//! |---|---|---|
//! | [`LinearSolver::plan`] | the points x | a [`Plan`] |
//! | [`Plan::solve`] | a [`prior`], a noise variance for each row, and columns Y | a [`Solution`] |
//! | [`Solution`] | | YᵀΣ⁻¹Y and log\|Σ\|, their gradient, and answers to a [`Query`] |
//!
//! [`Solver`] names the built-in solvers, and chooses among them by cost. [`solve`] takes the first two steps at once.
//! For trends, training and scores, use `spectral-gp`, which stands on this crate.
//!
//! ```
//! use spectral_kernels::{Matern, Smoothness};
//! use spectral_solvers::{Inputs, Noise, Purpose, Query, Solver, System, Targets, prior, solve};
//!
//! let x: Vec<f64> = (0..5000).map(|i| f64::from(i) / 10.0).collect();
//! let y: Vec<f64> = x.iter().map(|x| x.sin()).collect();
//! let kernel = Matern::new(Smoothness::ThreeHalves, 1.0, 2.0)?;
//!
//! let targets = Targets::new(y.into(), 0.0);
//! let system = System::new(Inputs::new(x, 1)?, prior::from_kernel(kernel.clone()), Noise::Even(1e-4), targets)?;
//! let solution = solve(&Solver::Auto, &system, Purpose::Prediction)?;
//!
//! println!("log|Σ| = {}", solution.moments().log_det);
//! let answer = solution.answer(&Query::values(&kernel, (&[7.77]).into()))?;
//! assert!((answer.means[(0, 0)] - 7.77_f64.sin()).abs() < 1e-3);
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod draws;
mod planning;
pub mod prior;
mod report;
mod solver;

pub use spectral_core;

pub use draws::Sampler;
pub use planning::{Accuracy, Purpose, largest_variance};
pub use report::{Convergence, Solver};
pub use solver::{
    Answer, AtRows, Capabilities, Column, Combination, Cost, Draws, Gradient, Inputs, LineCosts,
    LinearSolver, Lookup, MAX_CELLS, MAX_HOLE_ENTRIES, MAX_STATES, Means, Moments, Noise, Pattern,
    Patterns, Plan, Precision, Problem, Query, Slope, Solution, Steps, System, Targets, Values,
    Whitening, at_rows, plan_composite, plan_for_summaries, plan_for_summary, solve,
};
