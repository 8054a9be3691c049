//! Reports, in words and as JSON.

mod json;
mod text;

pub(crate) use json::{json, row_json};
pub(crate) use text::text;
