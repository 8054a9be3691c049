//! From an estimate and the rows to one member of a model, which predicts.

mod draws;
mod member;
mod parts;
mod predict;
mod record;
mod scores;
mod update;

pub(crate) use member::{Member, quickest};
pub use parts::Typical;
pub(crate) use predict::CEILING;
pub use predict::Prediction;
pub(crate) use record::Record;
pub use scores::MAX_JOINT_ROWS;
