//! A model conditioned on data: predictions, residuals, draws and scores.

mod circle;
mod effects;
mod marginal;
mod moments;
mod observed;
mod predict;
mod predictive;
mod residuals;
mod response;
mod sample;
#[cfg(feature = "serde")]
mod saved;
mod scores;
mod scoring;
mod sums;

pub use effects::Effects;
pub use predict::{Component, Posterior, Prediction};
pub use predictive::Predictive;
pub(crate) use sample::sample_prior;
#[cfg(feature = "serde")]
pub use saved::SavedGp;
pub use scores::{Scores, joint_nlpd, kl_divergence, relative_error};
pub use sums::{EXACT_SUM_POINTS, variance_of_sum};
