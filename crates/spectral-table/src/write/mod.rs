//! Columns to a file.

mod csv;
mod geotiff;

pub use csv::CsvWriter;

pub use geotiff::{Band, Raster, Reference};
