//! Gaussian process regression: several solvers behind one interface, with training, posteriors and scores.
//!
//! A [`Gp`] describes a model. Fitting it to [`Data`], or to a one-pass summary, gives a [`Posterior`]. The [`Solver`]
//! is chosen from the kernel and the data unless you name one.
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

mod choose;
mod data;
mod factor_likelihood;
mod gp;
mod kernel_fit;
mod likelihood;
mod noise;
mod optimize;
mod posterior;
mod query;
mod report;
mod sample;
mod scores;
mod solvers;
mod train;
mod trend;

pub use spectral_core;

pub use data::Data;
pub use gp::Gp;
pub use kernel_fit::fit_kernel;
pub use likelihood::Likelihood;
pub use optimize::Lbfgs;
pub use posterior::{Component, Posterior, Prediction};
pub use report::{Convergence, Report, Solver, Stop, Warning};
pub use scores::{Scores, kl_divergence, relative_error};
pub use train::Trained;
pub use trend::Trend;

/// What the other crates of this workspace need. It is no part of the public interface and may change.
#[doc(hidden)]
pub mod internal {
    pub use crate::factor_likelihood::{FactorGradient, FactorLikelihood};
    pub use crate::likelihood::tame_rows;
    pub use crate::posterior::check_conflicts;
    pub use crate::solvers::state_space::MAX_STATES;
}
