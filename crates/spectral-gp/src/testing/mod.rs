//! Conformance checks, to call from the tests of your own solver, prior or family.
//!
//! Each returns [`Error::Invalid`](spectral_core::Error::Invalid) with the first rule that is broken.

mod family;
mod solver;

pub use family::check_family;
pub use solver::{check_prior, check_solver};
