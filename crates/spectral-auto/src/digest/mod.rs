//! Fits of rows that no one machine holds, or that a model must not keep.

mod fit;
mod passes;

pub use passes::{Digest, Extent};
