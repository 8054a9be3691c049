//! From an estimate and the rows to a model that predicts.

mod model;
mod record;

pub(crate) use model::Specification;
pub use model::{Model, Prediction};
pub(crate) use record::Record;
