//! Reports, in words and as JSON.

mod groups;
mod json;
mod text;

pub(crate) use groups::{report, reports};
pub(crate) use json::row_json;
