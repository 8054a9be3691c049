//! From scaled rows to an estimate, for the named models and for maps. The default on a line is `spectral-search`'s.

mod bandwidth;
mod evolutionary;
mod held;
pub(crate) mod maps;
mod named;
mod networks;
mod noise;
mod sketch;
mod spatial;
mod task;
mod written;

pub(crate) use evolutionary::rival as learned_density;
pub(crate) use held::HeldValues;
pub(crate) use named::find;
pub(crate) use spatial::{MANY_ROWS as MANY_SPATIAL_ROWS, PARAMETER_COST};
pub(crate) use task::{Reporter, Task};
