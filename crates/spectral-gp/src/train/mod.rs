//! Learning the parameters, from several starts and with a plan that is renewed whenever they outgrow it.

mod newton;
mod optimizer;
mod scales;
mod trainer;

pub use trainer::Trained;
pub(crate) use trainer::train;
