//! From an estimate and the rows to a model that predicts.

mod model;
mod record;
mod scores;

pub(crate) use model::Specification;
pub use model::{Model, Prediction};
pub(crate) use record::Record;
pub use scores::MAX_JOINT_ROWS;
