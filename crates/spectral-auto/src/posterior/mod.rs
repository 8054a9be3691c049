//! From an estimate and the rows to a model that predicts.

mod draws;
mod model;
mod parts;
mod predict;
mod record;
mod scores;
mod update;

pub use model::Model;
pub use parts::Typical;
pub use predict::Prediction;
pub(crate) use record::Record;
pub use scores::MAX_JOINT_ROWS;
