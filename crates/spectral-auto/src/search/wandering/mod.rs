//! The default model's route for evenly spaced rows: a level that wanders, a short background, seasons and noise.
//!
//! Short series say little about so many sizes. So each has a prior, and predictions average over their posterior.

mod fit;
mod prior;
mod seasons;

pub(crate) use fit::{Series, TRAINING_ROWS, fixed_periods};
pub(crate) use prior::{Season, first_estimate, with_season, with_strongest_first};
pub(crate) use seasons::{is_conventional, strongest_tone, whole_periods};
