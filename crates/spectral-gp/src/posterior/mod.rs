//! A model conditioned on data: predictions, residuals, draws and scores.

mod predict;
mod residuals;
mod sample;
#[cfg(feature = "serde")]
mod saved;
mod scores;

pub use predict::{Component, Posterior, Prediction};
pub(crate) use sample::sample_prior;
#[cfg(feature = "serde")]
pub use saved::SavedGp;
pub use scores::{Scores, joint_nlpd, kl_divergence, relative_error};
