//! Arithmetic and argument checks, which know nothing of Gaussian processes.

pub mod adam;
pub mod arrays;
pub mod cache;
pub mod checks;
pub mod cholesky;
pub mod elementary;
pub mod linalg;
pub mod sequences;
#[cfg(feature = "serde")]
pub mod serial;

pub(crate) use arrays::*;
pub(crate) use checks::*;
pub(crate) use cholesky::*;
pub(crate) use linalg::*;
pub(crate) use sequences::*;
