//! Arithmetic and argument checks, which know nothing of Gaussian processes.

mod adam;
mod arrays;
mod cache;
mod checks;
mod cholesky;
mod exponential;
mod linalg;
mod sampling;
#[cfg(feature = "serde")]
pub mod serial;

pub use adam::*;
pub use arrays::*;
pub use cache::*;
pub use checks::*;
pub use cholesky::*;
pub use exponential::*;
pub use linalg::*;
pub use sampling::*;
