//! Learning the parameters, from several starts and with a plan that is renewed whenever they outgrow it.

mod mean_field;
mod newton;
mod optimizer;
mod scales;
mod trainer;
mod variational;

pub use trainer::Trained;
pub(crate) use trainer::train;
pub use variational::{Variational, VariationalFit};
