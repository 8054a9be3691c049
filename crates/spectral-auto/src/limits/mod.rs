//! Values that keep within bounds or go round a circle. Any model takes them, once they are mapped to plain numbers.

mod angles;
mod kinds;
mod mapping;

pub use kinds::Limits;
pub(crate) use mapping::{Mapping, OnBounds};
