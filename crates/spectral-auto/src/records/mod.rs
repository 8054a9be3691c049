//! Many records of one process: a mean curve that is a default model, and a population about it.

mod cohort;
mod describe;
mod fit;
mod methods;
mod nodes;
mod rows;
mod scores;
mod stage;
mod update;
mod view;

pub(crate) use cohort::{Cohort, Frame};
pub use describe::ModeShapes;
pub use rows::Records;

pub use scores::{RecordScores, Unusual};
pub(crate) use view::View;
