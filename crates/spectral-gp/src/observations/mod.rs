//! The third layer of inference: y, its family, the trend and the covariates. It turns them into systems for a solver,
//! and solutions into likelihoods, without knowing how a solve is done.

mod bounds;
mod censored;
mod data;
pub mod family;
mod matching;
mod noise;
mod queries;
mod regression;
mod side;
mod sites;
mod source;
mod transform;
mod trend;
mod warping;

pub use bounds::{Approach, Bounds};
pub use data::Data;
pub(crate) use matching::Matcher;
pub(crate) use noise::NoiseModel;
pub use queries::Queries;
pub(crate) use regression::{Fit, Regression};
pub use side::Side;
pub(crate) use sites::Sites;
pub(crate) use source::{Observations, Source};
pub(crate) use transform::Resolved;
pub use transform::Transform;
pub use trend::Trend;
pub use warping::{PointMass, Warping};
