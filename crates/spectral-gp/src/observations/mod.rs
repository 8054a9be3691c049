//! The third layer of inference: y, the trend and the noise. It turns them into systems for a solver, and solutions
//! into likelihoods, without knowing how a solve is done.

mod data;
mod noise;
mod regression;
mod source;
mod trend;

pub use data::Data;
pub(crate) use noise::NoiseModel;
pub(crate) use regression::{Fit, Regression};
pub(crate) use source::{Observations, Source};
pub use trend::Trend;
