//! The model file.

mod format;
mod replace;

pub use replace::{check_replaceable, replace_file};
