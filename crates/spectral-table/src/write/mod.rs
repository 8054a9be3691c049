//! Columns to a file.

mod arrays;
mod csv;
mod geotiff;

pub use arrays::{NpyWriter, Sound};
pub use csv::CsvWriter;
pub use geotiff::{Band, Raster, Reference};
