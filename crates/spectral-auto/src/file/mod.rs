//! The model file.

mod format;
mod replace;

pub use replace::replace_file;
