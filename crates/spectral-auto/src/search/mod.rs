//! From scaled rows to an estimate: the structure of a model and its parameters.

mod bands;
mod bandwidth;
mod evolutionary;
mod held;
mod line;
pub(crate) mod maps;
mod named;
mod networks;
mod noise;
mod spatial;
mod task;
pub(crate) mod wandering;
mod written;

pub(crate) use bands::{PARAMETER_COST, SCANNED_ROWS, SEARCH_ROWS};
pub(crate) use held::HeldValues;
pub(crate) use named::find;
pub(crate) use spatial::MANY_ROWS as MANY_SPATIAL_ROWS;
pub(crate) use task::{KnownCycle, Reporter, Task};
