//! The model file.

pub(crate) mod arrays;
mod format;
mod io;
mod outputs;
mod records;
mod replace;

pub use replace::{check_replaceable, replace_file};
