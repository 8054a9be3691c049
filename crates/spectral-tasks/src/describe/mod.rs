//! Reports, in words and as JSON.

mod description;
mod findings;
mod json;
mod lines;
mod text;
mod together;

pub use description::{Description, info};
pub(crate) use description::{Entry, warnings};
pub(crate) use json::row_json;
pub(crate) use text::exact_place;
