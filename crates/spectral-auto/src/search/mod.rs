//! From scaled rows to an estimate, for the named models. The default is `spectral-search`'s.

mod bandwidth;
mod evolutionary;
mod held;
mod named;
mod networks;
mod noise;
mod sketch;
mod task;
mod written;

pub(crate) use evolutionary::rival as learned_density;
pub(crate) use held::HeldValues;
pub(crate) use named::{PARAMETER_COST, find};
pub(crate) use task::{Reporter, Task};
