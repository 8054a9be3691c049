//! From an estimate and the rows to one member of a model, which predicts.

mod drawing;
mod draws;
mod intervals;
mod member;
mod parts;
mod predict;
mod record;
mod scored;
mod scores;
mod sums;
mod update;

pub use drawing::Drawing;
pub(crate) use member::{Member, quickest};
pub use parts::Typical;
pub(crate) use predict::CEILING;
pub use predict::Prediction;
pub(crate) use record::Record;
pub use scored::Scored;
pub(crate) use scored::pooled;
pub use scores::MAX_JOINT_ROWS;
