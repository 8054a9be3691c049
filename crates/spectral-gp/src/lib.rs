//! Gaussian process regression: several solvers behind one interface, with training, posteriors and scores.
//!
//! A [`Gp`] describes a model. Fitting it to [`Data`], or to a one-pass summary, gives a [`Posterior`]. The [`Solver`]
//! is chosen from the prior and the data unless you name one.
//!
//! | the prior is | start from |
//! |---|---|
//! | a spectral density | [`Gp::from_density`], [`Gp::from_density_on_grid`] |
//! | a feature map | [`Gp::from_features`], [`Gp::from_trainable_features`] |
//! | a kernel, with or without a state-space form | [`Gp::new`] |
//!
//! Inference has three layers: the [`prior`], the [`solver`], and the observations with their [`family`]. The `testing`
//! feature adds conformance checks for your own of each, and the `serde` feature a way to save any model.
//!
//! ```
//! use spectral_gp::{Data, Gp, Trend};
//! use spectral_kernels::Rbf;
//!
//! let x: Vec<f64> = (0..60).map(|i| f64::from(i) / 10.0).collect();
//! let y: Vec<f64> = x.iter().map(|x| 5.0 + x.sin() + 0.05 * (97.0 * x * x).cos()).collect();
//!
//! let posterior = Gp::new(Rbf::new(1.0, 1.0)?).trend(Trend::Constant).fit(&Data::new(&x, &y)?)?;
//! let prediction = posterior.predict(&[2.05])?;
//! assert!((prediction.mean[0] - 5.887).abs() < 0.05);
//! # Ok::<(), spectral_core::Error>(())
//! ```

mod assemble;
mod fit;
mod gp;
mod intervals;
mod kernel_fit;
mod likelihood;
mod observations;
mod optimize;
mod posterior;
mod report;
#[cfg(feature = "testing")]
pub mod testing;
mod train;

pub use spectral_core;

pub use gp::Gp;
pub use intervals::Interval;
pub use kernel_fit::fit_kernel;
pub use likelihood::Likelihood;
pub use observations::{
    Approach, Bounds, Data, PointMass, Queries, Side, Transform, Trend, Warping, family,
};
pub use optimize::{Lbfgs, Optimum};
#[cfg(feature = "serde")]
pub use posterior::SavedGp;
pub use posterior::{
    Component, EXACT_SUM_POINTS, Effects, Posterior, Prediction, Predictive, Scores, joint_nlpd,
    kl_divergence, relative_error, variance_of_sum,
};
pub use report::{Report, Stop, Warning};
pub use spectral_solvers::{Accuracy, Convergence, Purpose, Solver};
pub use train::{Trained, Variational, VariationalFit};

/// The first layer of inference, from `spectral-solvers`: the covariance of f and its parameters. It never sees y.
///
/// Most priors need none of this. Write a [`Kernel`](spectral_core::Kernel), a
/// [`SpectralDensity`](spectral_core::SpectralDensity) or a [`FeatureMap`](spectral_core::FeatureMap), and the
/// constructors of [`Gp`] make a [`Prior`](prior::Prior) of it.
pub mod prior {
    pub use spectral_solvers::prior::{FeatureForm, Prior, Request, WaveForm};
}

/// The second layer of inference, from `spectral-solvers`: linear algebra with Σ = K + diag(noise).
///
/// Give a solver of your own to [`Gp::custom_solver`]. The `testing` feature has a conformance check for it.
pub mod solver {
    pub use spectral_solvers::{
        Answer, AtRows, Capabilities, Column, Combination, Cost, Draws, Gradient, Inputs,
        LineCosts, LinearSolver, Lookup, MAX_CELLS, MAX_HOLE_ENTRIES, MAX_STATES, Means, Moments,
        Noise, Pattern, Patterns, Plan, Precision, Problem, Query, Slope, Solution, Steps, System,
        Targets, Values, Whitening,
    };
}
